"""The OFDM receiver: synchronisation, channel and noise estimation, tracking and excision."""
