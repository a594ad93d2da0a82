"""The true channel of a simulation, drawn or read from a measurement."""
