import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants as c

from cosim import InputError
from cosim._master import conversion
from cosim._master.plant_units import doubt_about, parse_plant_unit
from fmus._common import units

NORMAL = 1 / c.value("molar volume of ideal gas (273.15 K, 101.325 kPa)")


@pytest.mark.parametrize(
    ("spellings", "wanted", "two_of_them"),
    [
        ("barg|BARG|bar(g)|bar g|bar (g)|barü", "Pa", 2e5 + c.atm),
        ("bara|bar(a)|BAR|bar abs", "Pa", 2e5),
        ("psig|PSIG", "Pa", 2 * c.psi + c.atm),
        ("psia|PSI|psid", "Pa", 2 * c.psi),
        ("kPag|KPA(G)", "Pa", 2e3 + c.atm),
        ("MPA|Mpa|MPa", "Pa", 2e6),
        ("MBAR|Mbar|mbar|hPa", "Pa", 200),
        ("kg/cm2g|kgf/cm²(g)", "Pa", 2e4 * c.g + c.atm),
        ("mmH2O|mm WC|mmH₂O", "Pa", 2 * c.g),
        ("inH2O|in w.c.", "Pa", 2e3 * c.inch * c.g),
        ("torr|mmHg|MMHG|mm Hg", "Pa", 2 * c.torr),
        ("barg", "psig", 2e5 / c.psi),
        ("DEG C|deg C|DegC|degc|C|°c|° C|ºC|℃|oC|Deg. C|degrees Celsius", "K", 275.15),
        ("DEG F|F|°F|degf", "degC", -30 / 1.8),
        ("DEG C/MIN|C/min", "K/s", 2 / 60),
        ("kg/hr|KG/HR|Kg/h|kg / hour|kg per hour|kg h-1", "kg/s", 2 / 3600),
        ("T/H|t/hr|tonnes/h|te/h", "kg/s", 2 / 3.6),
        ("lb/h|lbs/hr|LB/HR|pph", "kg/s", 2 * c.pound / 3600),
        ("m3/hr|M3/H|m³/hr|m^3/hr|cmh", "m3/s", 2 / 3600),
        ("gpm|GPM|USGPM|gal/min", "m3/s", 2 * c.gallon_US / 60),
        ("igpm", "m3/s", 2 * c.gallon_imp / 60),
        ("bpd|bbl/day", "m3/s", 2 * c.barrel / c.day),
        ("cfm|ft3/min", "m3/s", 2 * c.foot**3 / 60),
        ("lpm|L/MIN|ltr/min", "L/min", 2),
        ("Nm3/h|Nm³/hr|NM3/H|nm3/h", "mol/s", 2 * NORMAL / 3600),
        ("Nm3/hr", "Nm3/min", 2 / 60),
        ("Nl/min", "Nm3/h", 0.12),
        ("KW|kw|Kw", "W", 2e3),
        ("MMBtu/hr", "W", 2e6 * c.Btu / 3600),
        ("HP", "W", 2 * c.hp),
        ("kJ/kg K|kJ/kg.K|KJ/KG/K|kJ/(kg °C)", "J/(kg.K)", 2e3),
        ("W/m2K", "W/(m2.K)", 2),
        ("MG/L|mg/l", "kg/m3", 2e-3),
        ("cP|mPas|MPA.S", "Pa.s", 2e-3),
        ("RPM|U/min|r/min|rev/min", "rad/s", 2 * math.tau / 60),
        ("PCT|%", "1", 0.02),
        ("1/min", "1/s", 2 / 60),
        ("C", "A.s", 2),
    ],
)
def test_a_plants_spelling_is_converted(spellings, wanted, two_of_them):
    for spelling in spellings.split("|"):
        factor, offset = conversion(spelling, wanted, is_logged=True)
        assert 2 * factor + offset == pytest.approx(two_of_them, rel=1e-6), spelling


@pytest.mark.parametrize(
    ("given", "wanted", "reason"),
    [
        *((count, "rad/s", "revolutions") for count in ("1/min", "min-1", "Hz", "1/s")),
        ("rpm", "1/s", "revolutions"),
        *((gas, "m3/s", "amount of gas") for gas in ("Nm3/h", "nm3/h", "nl/min")),
        ("m3/h", "Nm3/h", "amount of gas"),
        *((gas, "mol/s", "standard volume") for gas in ("Sm3/h", "SCFM", "MMSCFD")),
        *((mass, "kg/s", "metric or short") for mass in ("tons/hr", "TPH", "mt/h")),
        ("km3/h", "m3/s", "thousand"),
        ("MA", "A", "milli or mega"),
        ("ML/MIN", "L/min", "milli or mega"),
        ("FI101", "kg/s", "unknown"),
        ("1000 kg/h", "kg/s", "unknown"),
    ],
)
def test_an_ambiguous_unit_is_asked_about(given, wanted, reason):
    with pytest.raises(InputError, match=f"{reason}.*`units`"):
        conversion(given, wanted, is_logged=True)


def test_between_models_modelicas_spelling_comes_first():
    assert conversion("MV", "V") == (1e6, 0)
    assert conversion("1/s", "rad/s") == (1, 0)
    assert conversion("barg", "bar") == pytest.approx((1, 1.01325))
    for given_unit, wanted in (("C", "K"), ("1/min", "rad/s")):
        with pytest.raises(InputError):
            conversion(given_unit, wanted)


def test_no_modelica_symbol_changes_its_size_in_a_log():
    for symbol in units._SYMBOLS.keys() - {"Mbar"}:
        if not doubt_about(symbol):
            exact, plant = units.parse_unit(symbol), parse_plant_unit(symbol)
            assert plant.exponents != exact.exponents or plant == exact, symbol


@given(st.text("mskgNLHRbarT/.()-1239°C% ", max_size=40))
def test_any_text_gives_a_usable_unit_or_none(text):
    unit = parse_plant_unit(text)
    assert unit is None or 0 < unit.factor < math.inf
