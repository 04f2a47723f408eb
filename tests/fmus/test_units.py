import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fmus._common.units import BASE_UNITS, parse_unit


@pytest.mark.parametrize(
    ("text", "factor", "powers"),
    [
        ("K", 1, {"K": 1}),
        ("m3/s", 1, {"m": 3, "s": -1}),
        ("m³/s", 1, {"m": 3, "s": -1}),
        ("m^3*s^-1", 1, {"m": 3, "s": -1}),
        ("L/min", 1e-3 / 60, {"m": 3, "s": -1}),
        ("mol/L", 1000, {"mol": 1, "m": -3}),
        ("kJ/(L.K)", 1e6, {"kg": 1, "m": -1, "s": -2, "K": -1}),
        ("(mol/L)/s", 1000, {"mol": 1, "m": -3, "s": -1}),
        ("1/min", 1 / 60, {"s": -1}),
        ("mbar", 100, {"kg": 1, "m": -1, "s": -2}),
        ("kW.h", 3.6e6, {"kg": 1, "m": 2, "s": -2}),
        ("t/h", 1 / 3.6, {"kg": 1, "s": -1}),
        ("cm2", 1e-4, {"m": 2}),
        ("µm", 1e-6, {"m": 1}),
        ("cd", 1, {"cd": 1}),
        ("%", 0.01, {}),
        ("rpm", math.tau / 60, {"rad": 1, "s": -1}),
        ("degC/min", 1 / 60, {"K": 1, "s": -1}),
    ],
)
def test_a_unit_is_a_multiple_of_si_units(text, factor, powers):
    unit = parse_unit(text)
    assert unit.exponents == tuple(powers.get(base, 0) for base in BASE_UNITS)
    assert (unit.factor, unit.offset) == (pytest.approx(factor, rel=1e-15), 0)


@pytest.mark.parametrize(("text", "boiling"), [("degC", 100), ("°C", 100), ("degF", 212)])
def test_a_temperature_scale_has_an_offset(text, boiling):
    unit = parse_unit(text)
    assert unit.factor * boiling + unit.offset == pytest.approx(373.15)


@pytest.mark.parametrize("text", ["", "EUR", "J/kg.K", "m/", "(m", "m)", "m s", "m99999", "2/s"])
def test_what_is_unknown_or_ambiguous_is_not_guessed(text):
    assert parse_unit(text) is None


@given(st.text("mskgL/.()-1239°C%", max_size=20))
def test_any_text_gives_a_usable_unit_or_none(text):
    unit = parse_unit(text)
    assert unit is None or 0 < unit.factor < math.inf
