"""Sample streams: SoapySDR radios, and ZeroMQ sockets in their place."""
