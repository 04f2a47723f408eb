"""The first import of FMPy in a process."""

import contextlib
import importlib
import io
import sys
import types

_HELPERS = ("fmpy.model_description", "fmpy.simulation", "fmpy.util")


def import_fmpy(*, without_helpers: bool = False) -> None:
    """Keep it from printing that it has no logger on ARM Linux, where we bring our own.

    Its helpers import NumPy and more, which would be two thirds of the start of an FMU's process.
    """
    if "fmpy" in sys.modules:
        return
    if without_helpers:
        sys.modules.update({name: _EmptyModule(name) for name in _HELPERS})
    with contextlib.redirect_stdout(io.StringIO()):
        importlib.import_module("fmpy.fmi2")


class _EmptyModule(types.ModuleType):
    def __getattr__(self, name: str) -> None:
        if name.startswith("__"):
            raise AttributeError(name)
