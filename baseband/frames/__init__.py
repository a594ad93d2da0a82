"""The frame formats: how each is built, found and demodulated."""
