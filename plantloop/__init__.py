"""Drive a process plant to its true economic optimum although the controller's model is wrong.

This package offers the public names of `cosim`, `fmus` and `controllers`, and defines none itself.
Each is imported on first use, so that the command line starts at once.
"""

import importlib
import runpy
from pathlib import Path

_PACKAGES = ("cosim", "fmus", "controllers")  # the last is the slowest to import

# By its path, because `cosim` may be the one that is hidden.
runpy.run_path(str(Path(__file__).parents[1] / "cosim" / "_hidden.py"))["refuse_hidden_packages"]()


def __getattr__(name: str) -> object:
    if name == "__all__":
        return __dir__()
    if not name.startswith("_"):
        for package in map(importlib.import_module, _PACKAGES):
            if name in package.__all__:
                return getattr(package, name)
    raise AttributeError(f"module 'plantloop' has no attribute '{name}'")


def __dir__() -> list[str]:
    packages = map(importlib.import_module, _PACKAGES)
    return sorted({name for package in packages for name in package.__all__})
