"""The co-simulation master: describe FMUs, check how they are wired, and step them together."""

import lazy_loader

# Lazily, so that an FMU's own process starts with no more than it needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
