"""The public plan, grants, and the library."""
