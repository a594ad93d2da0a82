"""The `live` model: the simulated air, and every node as a process."""
