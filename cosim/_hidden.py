"""Say so when another module of the same name hides one of our packages.

This runs before any of them is imported, so it uses the standard library alone.
"""

import importlib.util
import sys
from pathlib import Path

_PACKAGES = ("cosim", "fmus", "controllers")
_MARK = b"Part of plantloop."  # in each package's docstring


def refuse_hidden_packages() -> None:
    """Raise an ImportError that names the file in the way; the command line exits with 2."""
    for name in _PACKAGES:
        if fault := _fault(name):
            if _is_command_line():
                print(f"Error: {fault}", file=sys.stderr)
                sys.exit(2)
            raise ImportError(fault, name=name)


def _fault(name: str) -> str:
    ours = Path(__file__).resolve().parents[1] / name / "__init__.py"
    apart = "install plantloop in a virtual environment of its own"
    if not ours.is_file() or _MARK not in ours.read_bytes():
        return (
            f"Another distribution's '{name}' has replaced or removed plantloop's {ours}. "
            f"Uninstall that one and reinstall plantloop, or {apart}."
        )
    try:
        spec = importlib.util.find_spec(name)
    except ValueError:  # a stand-in that the program itself put into sys.modules
        return ""
    places = [spec.origin or "", *(spec.submodule_search_locations or [])] if spec else []
    found = next(filter(None, places), None)
    if found is None or Path(found).resolve() == ours.resolve():
        return ""
    return (
        f"{found} hides plantloop's own package '{name}'. If it is yours, rename it and start "
        f"Python again. If it came with another distribution, {apart}."
    )


def _is_command_line() -> bool:
    """Under `python -m`, the module's name is not in sys.argv while its package is imported."""
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":
        return sys.orig_argv[-len(sys.argv)] in ("plantloop", "cosim")
    return Path(program).name in ("plantloop", "plantloop.exe")
