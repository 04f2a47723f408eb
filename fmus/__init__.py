"""Everything that makes an FMU: from Modelica source, or from a live rig.

The names in `__all__` are the public API; every other module is private.
"""

from typing import TYPE_CHECKING

from fmus._common.errors import InputError, RunError
from fmus._lazy import lazy_names

if TYPE_CHECKING:
    from fmus._build import build
else:
    __getattr__ = lazy_names(__name__, {"_build": ["build"]})

__all__ = ["InputError", "RunError", "build"]
