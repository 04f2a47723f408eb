"""Modelica's String()."""

import re
from collections.abc import Mapping

import casadi as ca

from fmus._modelica.errors import ModelError
from fmus._modelica.evaluate.values import Value, Wording, number
from fmus._modelica.syntax import Expression, Index, Name

_C_FORMAT = re.compile(r"[-+ #0]*\d{0,3}(\.\d{0,3})?[deEfgG]")
_LONGEST = 999


def as_text(written: Expression, value: ca.SX, options: Mapping[str, Value]) -> str:
    """Return a number as text or, if it is not known yet, its name between < and >."""
    if not value.is_constant():
        named = written.base if isinstance(written, Index) else written
        name = named.name if isinstance(named, Name) else "value"
        return Wording(f"<{name.rpartition('.')[2] if name.startswith('.') else name}>")

    def option(name: str, default: int) -> int:
        return min(round(number(options[name], name)), _LONGEST) if name in options else default

    if "format" in options:
        if not _C_FORMAT.fullmatch(form := options["format"].item()):
            raise ModelError(f'String() does not know the format "{form}". Try "8.3f".')
        return str(f"%{form}" % float(value))
    if "words" in options:
        text = str(options["words"][int(value)])
    elif options["kind"].item() == "Integer":
        text = f"{float(value):.0f}"
    else:
        text = f"{float(value):.{max(option('significantDigits', 6), 0)}g}"
    width = option("minimumLength", 0)
    return text.ljust(width) if option("leftJustified", 1) else text.rjust(width)
