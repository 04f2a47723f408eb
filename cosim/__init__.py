"""Studies: co-simulation, closed loops, reports, sweeps and fitting.

Part of plantloop. The names in `__all__` are the public API; every other module is private.
"""

import lazy_loader

from cosim._hidden import refuse_hidden_packages

refuse_hidden_packages()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
