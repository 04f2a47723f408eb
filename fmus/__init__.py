"""Everything that makes an FMU: from Modelica source, or from a live rig.

Part of plantloop. The names in `__all__` are the public API; every other module is private.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
