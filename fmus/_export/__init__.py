"""From translated equations to an FMU: generated C, a shared C runtime, and their description."""
