"""The bytes that a node holds, on disk when they are many."""
