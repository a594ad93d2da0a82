"""The roles on sample streams."""
