"""The hardware FMU: a C shim, and the Python process that guards and talks to the rig."""
