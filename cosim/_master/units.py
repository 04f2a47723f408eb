"""Convert between the units at the two ends of a connection."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from fmus._common.errors import InputError
from fmus._common.units import BASE_UNITS, Unit, parse_unit

_ANGLE = BASE_UNITS.index("rad")


def defined_units(definitions: Iterable[Any]) -> dict[str, Unit]:
    """Return the units that an FMU defines in terms of SI, from FMPy's `unitDefinitions`."""
    return {
        each.name: Unit(tuple(getattr(base, name) for name in BASE_UNITS), base.factor, base.offset)
        for each in definitions
        if (base := each.baseUnit) is not None
    }


def resolve(name: str, definitions: Mapping[str, Unit]) -> Unit | None:
    """Return the unit as it is defined, or else as its name spells it."""
    unit = definitions.get(name)
    # Some tools write an empty definition for each unit that they do not know.
    if unit and (any(unit.exponents) or unit.factor != 1) and 0 < abs(unit.factor) < math.inf:
        return unit
    return parse_unit(name)


def conversion(
    from_unit: str,
    to_unit: str,
    from_definitions: Mapping[str, Unit] | None = None,
    to_definitions: Mapping[str, Unit] | None = None,
) -> tuple[float, float]:
    """Return (factor, offset) such that the value in `to_unit` is factor * value + offset.

    A value passes unchanged if either end has no unit. An FMU's own definitions come first.
    """
    if not from_unit or not to_unit or from_unit == to_unit:
        return 1.0, 0.0
    source, target = (
        _look_up(name, definitions or {}, f"Cannot convert '{from_unit}' to '{to_unit}'")
        for name, definitions in ((from_unit, from_definitions), (to_unit, to_definitions))
    )
    # Radians count as 1, as the FMI standard has it for connections.
    if source.exponents[:_ANGLE] != target.exponents[:_ANGLE]:
        raise InputError(
            f"Cannot convert '{from_unit}' to '{to_unit}': they measure different things. "
            "Connect another variable, or correct the unit."
        )
    return source.factor / target.factor, (source.offset - target.offset) / target.factor


def _look_up(name: str, definitions: Mapping[str, Unit], refusal: str) -> Unit:
    unit = resolve(name, definitions)
    if unit is None:
        raise InputError(
            f"{refusal}: the unit '{name}' is unknown. "
            "Spell it as Modelica does, such as degC, L/min or kJ/(kg.K)."
        )
    return unit
