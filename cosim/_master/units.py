"""Convert between the units at the two ends of a connection."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from cosim._master.plant_units import doubt_about, is_normal_volume, parse_plant_unit
from fmus._common.errors import InputError
from fmus._common.units import BASE_UNITS, Unit, parse_unit

_ANGLE = BASE_UNITS.index("rad")
_RATES = {unit.exponents for unit in map(parse_unit, ("1/s", "rad/s")) if unit}
_SAME_IN_FMI = {"1/s", "s-1", "rad/s", "rad.s-1"}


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
    return parse_unit(name) or parse_plant_unit(name)


def conversion(
    from_unit: str,
    to_unit: str,
    from_definitions: Mapping[str, Unit] | None = None,
    to_definitions: Mapping[str, Unit] | None = None,
    *,
    is_logged: bool = False,
) -> tuple[float, float]:
    """Return (factor, offset) such that the value in `to_unit` is factor * value + offset.

    A value passes unchanged if either end has no unit. An FMU's own definitions come first. With
    `is_logged`, `from_unit` is that of a table, which spells it as the plant does.
    """
    if not from_unit or not to_unit or from_unit == to_unit:
        return 1.0, 0.0

    def refusal(problem: str) -> InputError:
        where = " A column's unit is set under its table's `units`." if is_logged else ""
        return InputError(f"Cannot convert '{from_unit}' to '{to_unit}': {problem}.{where}")

    if is_logged and (doubt := doubt_about(from_unit)):
        raise refusal(doubt)
    # To a plant, C is a temperature and T/H a flow. To Modelica they are electrical.
    readings = [parse_plant_unit(from_unit) if is_logged else None]
    readings.append(resolve(from_unit, from_definitions or {}))
    target = resolve(to_unit, to_definitions or {})
    if target is None or not any(readings):
        raise refusal(
            f"the unit '{to_unit if any(readings) else from_unit}' is unknown. "
            "Spell it as Modelica does, such as degC, L/min or kJ/(kg.K)"
        )
    is_normal = is_normal_volume(from_unit) and is_logged
    for source in filter(None, readings[: 1 if is_normal else None]):
        # Radians count as 1, as the FMI standard has it for connections.
        if source.exponents[:_ANGLE] == target.exponents[:_ANGLE]:
            is_standard = not is_logged and {from_unit, to_unit} <= _SAME_IN_FMI
            if {source.exponents, target.exponents} == _RATES and not is_standard:
                raise refusal(
                    "this is ambiguous, as a count per time may be of revolutions or of radians. "
                    "Spell both with the angle, as rpm, rev/s or rad/s, or neither"
                )
            return source.factor / target.factor, (source.offset - target.offset) / target.factor
    if is_normal_volume(from_unit) != is_normal_volume(to_unit):
        raise refusal(
            "a normal volume is an amount of gas, whose real volume and mass depend on the gas and "
            "its state. Give the other end mol/s or Nm3/h, or spell this one as a plain volume"
        )
    raise refusal("they measure different things. Connect another variable, or correct the unit")
