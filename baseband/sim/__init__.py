"""The true world, and the two simulated links through it."""
