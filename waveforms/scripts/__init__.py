"""Programs that play and record IQ files. Each runs by its path, in a Python without cmir."""
