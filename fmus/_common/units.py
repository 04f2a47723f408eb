"""Read a Modelica unit string, such as `kJ/(L.K)`, as a multiple of the SI base units."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")


@dataclass(frozen=True)
class Unit:
    """A value in this unit is `factor * value + offset` in SI base units."""

    exponents: tuple[int, ...]  # of BASE_UNITS
    factor: float = 1.0
    offset: float = 0.0


# Exact factors, so that mol/L comes out as 1000 and not as 999.9999999999999.
_Quantity = tuple[tuple[int, ...], Fraction]


def _si(factor: str | float = 1, **exponents: int) -> _Quantity:
    return tuple(exponents.get(base, 0) for base in BASE_UNITS), Fraction(factor)


_PREFIXABLE = {
    **{base: _si(1, **{base: 1}) for base in BASE_UNITS if base != "kg"},
    "g": _si("1e-3", kg=1),
    "t": _si(1000, kg=1),
    "L": _si("1e-3", m=3),
    "l": _si("1e-3", m=3),
    "sr": _si(rad=2),
    "Hz": _si(s=-1),
    "Bq": _si(s=-1),
    "N": _si(kg=1, m=1, s=-2),
    "Pa": _si(kg=1, m=-1, s=-2),
    "bar": _si("1e5", kg=1, m=-1, s=-2),
    "J": _si(kg=1, m=2, s=-2),
    "Wh": _si(3600, kg=1, m=2, s=-2),
    "cal": _si("4.184", kg=1, m=2, s=-2),
    "eV": _si("1.602176634e-19", kg=1, m=2, s=-2),
    "W": _si(kg=1, m=2, s=-3),
    "var": _si(kg=1, m=2, s=-3),
    "C": _si(s=1, A=1),
    "V": _si(kg=1, m=2, s=-3, A=-1),
    "F": _si(kg=-1, m=-2, s=4, A=2),
    "Ohm": _si(kg=1, m=2, s=-3, A=-2),
    "S": _si(kg=-1, m=-2, s=3, A=2),
    "Wb": _si(kg=1, m=2, s=-2, A=-1),
    "T": _si(kg=1, s=-2, A=-1),
    "H": _si(kg=1, m=2, s=-2, A=-2),
    "lm": _si(cd=1, rad=2),
    "lx": _si(m=-2, cd=1, rad=2),
    "Gy": _si(m=2, s=-2),
    "Sv": _si(m=2, s=-2),
    "kat": _si(s=-1, mol=1),
}
_PREFIXES = {
    "p": -12, "n": -9, "u": -6, "m": -3, "c": -2, "d": -1,
    "da": 1, "h": 2, "k": 3, "M": 6, "G": 9, "T": 12,
}  # fmt: skip
_SYMBOLS = {
    **{
        prefix + symbol: (exponents, factor * Fraction(10) ** power)
        for prefix, power in _PREFIXES.items()
        for symbol, (exponents, factor) in _PREFIXABLE.items()
        if prefix + symbol not in ("pt", "ct", "dt")  # better known as pint, carat and time step
    },
    **_PREFIXABLE,
    "1": _si(),
    "%": _si("1e-2"),
    "ppm": _si("1e-6"),
    "min": _si(60, s=1),
    "h": _si(3600, s=1),
    "d": _si(86400, s=1),
    "degC": _si(K=1),
    "degF": _si("5/9", K=1),
    "degRk": _si("5/9", K=1),
    "deg": _si(math.pi / 180, rad=1),
    "rev": _si(2 * math.pi, rad=1),
    "rpm": _si(math.pi / 30, s=-1, rad=1),
    "atm": _si(101325, kg=1, m=-1, s=-2),
    "psi": _si("6894.757293168", kg=1, m=-1, s=-2),
    "mmHg": _si("133.322387415", kg=1, m=-1, s=-2),
}
_OFFSETS = {"degC": 273.15, "degF": 459.67 * 5 / 9}

SECONDS_PER_UNIT = {name: float(_SYMBOLS[name][1]) for name in ("ms", "s", "min", "h", "d")}
"""The units in which a study or a tag map gives a time."""
SECONDS_PER_SPELLING = SECONDS_PER_UNIT | {
    word: SECONDS_PER_UNIT[unit]
    for unit, words in {
        "s": ("sec", "secs", "second", "seconds"),
        "min": ("mins", "minute", "minutes"),
        "h": ("hr", "hrs", "hour", "hours"),
        "d": ("day", "days"),
    }.items()
    for word in words
}
"""Those, and the words that a log's header may have for them."""

_SPELLINGS = str.maketrans(
    {
        **dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-", strict=True)),
        **dict.fromkeys("°º", "deg"),
        **dict.fromkeys("·⋅*", "."),
        **dict.fromkeys("µμ", "u"),
        **{"℃": "degC", "Ω": "Ohm", "^": ""},
    }
)
_TOKEN = re.compile(r"[A-Za-z]+|[+-]?\d+|\S")
_EXPONENT = re.compile(r"[+-]?\d")
_MOST_CHARACTERS = 80


def parse_unit(text: str) -> Unit | None:
    """Return the unit that `text` spells, or None if it is empty or not one that we know.

    A temperature scale has its offset only when it stands alone: in `degC/min` it is a difference.
    """
    spelling = text.translate(_SPELLINGS).strip()
    if len(spelling) > _MOST_CHARACTERS:
        return None
    tokens = _TOKEN.findall(spelling)[::-1]
    try:
        exponents, factor = _product(tokens)
        unit = Unit(exponents, float(factor), _OFFSETS.get(spelling, 0.0))
    except (LookupError, OverflowError):
        return None
    return None if tokens or unit.factor == 0 else unit


def _product(tokens: list[str]) -> _Quantity:
    exponents, factor = _power(tokens)
    is_denominator = False
    while tokens and tokens[-1] in "./":
        is_division = tokens.pop() == "/"
        if is_denominator and not is_division:
            raise LookupError("J/kg.K can be read in two ways")
        is_denominator = is_division
        sign = -1 if is_division else 1
        other_exponents, other_factor = _power(tokens)
        exponents = tuple(a + sign * b for a, b in zip(exponents, other_exponents, strict=True))
        factor *= other_factor**sign
    return exponents, factor


def _power(tokens: list[str]) -> _Quantity:
    token = tokens.pop()
    if token == "(":
        quantity = _product(tokens)
        if tokens.pop() != ")":
            raise LookupError("unclosed bracket")
        return quantity
    exponents, factor = _SYMBOLS[token]
    power = int(tokens.pop()) if tokens and _EXPONENT.fullmatch(tokens[-1]) else 1
    return tuple(power * exponent for exponent in exponents), factor**power
