"""Numbers, times and units as people read them."""

import math
import re
from typing import NamedTuple

from fmus._common.units import SECONDS_PER_UNIT

MISSING = "–"
_UNIT_NAMES = {"": "unit not stated", "1": "dimensionless"}


class TimeUnit(NamedTuple):
    name: str
    seconds: float


def time_unit(span: float) -> TimeUnit:
    """Choose the unit in which a span of so many seconds reads best."""
    if span < 5 * SECONDS_PER_UNIT["min"]:
        name = "s"
    elif span <= 10 * SECONDS_PER_UNIT["h"]:
        name = "min"
    else:
        name = "h" if span <= 10 * SECONDS_PER_UNIT["d"] else "d"
    return TimeUnit(name, SECONDS_PER_UNIT[name])


def number(value: float | None, digits: int = 5) -> str:
    """Round to significant digits, but never the whole part of an everyday number."""
    if value is None or not math.isfinite(value):
        return MISSING
    if 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"  # adding zero drops the sign of −0


def percent(fraction: float | None) -> str:
    if fraction is None or not math.isfinite(fraction):
        return MISSING
    return f"{round(100 * fraction, 2) + 0.0:.2f} %"


def duration(seconds: float | None, unit: TimeUnit | None = None) -> str:
    if seconds is None or not math.isfinite(seconds):
        return MISSING
    unit = unit or (TimeUnit("ms", 1e-3) if 0 < seconds < 1 else time_unit(seconds))
    return f"{number(seconds / unit.seconds, 3)} {unit.name}"


def unit_symbol(unit: str) -> str:
    unit = re.sub(r"\((\w+)\)", r"\1", unit)  # (mol/L)/(s) reads better as (mol/L)/s
    return unit.replace("degC", "°C").replace("degF", "°F")


def axis_title(quantity: str, unit: str | None) -> str:
    """Return "quantity (unit)", which says so where there is no unit."""
    unit = unit or ""
    return f"{quantity} ({_UNIT_NAMES.get(unit, unit_symbol(unit))})"
