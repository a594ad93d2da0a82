"""The protocol: state machines for sounding, grants, ARQ and polling. None does any I/O."""
