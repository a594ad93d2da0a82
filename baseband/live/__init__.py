"""The roles on sample streams: each node is a process with a radio, or sockets in its place."""
