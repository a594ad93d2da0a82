"""The roles on IQ files."""
