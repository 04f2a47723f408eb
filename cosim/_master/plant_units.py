"""Units as plants spell them, such as `barg`, `M3/HR` or `DEG C`, and those that are ambiguous."""

import dataclasses
import math
import re
import unicodedata

from fmus._common.units import BASE_UNITS, SECONDS_PER_SPELLING, Unit, parse_unit

_ATMOSPHERE = 101_325  # Pa: the zero of a gauge pressure, and the pressure of a normal volume
_MOLES_PER_NORMAL_M3 = _ATMOSPHERE / (8.314462618 * 273.15)  # an ideal gas at 0 °C
_GRAVITY, _POUND, _INCH, _BTU = 9.80665, 0.45359237, 0.0254, 1055.05585262
_US_GALLON = 231 * _INCH**3
_MOST_CHARACTERS = 40

# Spellings in lower case, each with its value as a multiple of a Modelica unit.
_MEANINGS: dict[str, tuple[float, str]] = {
    **{word: (seconds, "s") for word, seconds in SECONDS_PER_SPELLING.items() if word != "ms"},
    "c degc oc celsius": (1, "degC"),
    "f degf of fahrenheit": (1, "degF"),
    "k degk kelvin": (1, "K"),
    "degr rankine": (1, "degRk"),
    "t te tonne tonnes": (1, "t"),
    "lb lbs lbm": (_POUND, "kg"),
    "klb": (1000 * _POUND, "kg"),
    "lbmol": (1000 * _POUND, "mol"),
    "kgmol kgmole": (1, "kmol"),
    "pph": (_POUND, "kg/h"),
    "kpph": (_POUND, "t/h"),
    "mtph": (1, "t/h"),
    "mtpd": (1, "t/d"),
    "in inch": (_INCH, "m"),
    "ft feet": (12 * _INCH, "m"),
    "l lt ltr litre litres liter liters": (1, "L"),
    "megalitre": (1, "ML"),
    "cc": (1, "mL"),
    "cbm": (1, "m3"),
    "gal usgal": (_US_GALLON, "m3"),
    "bbl": (42 * _US_GALLON, "m3"),
    "lps": (1, "L/s"),
    "lpm": (1, "L/min"),
    "lph": (1, "L/h"),
    "cmh": (1, "m3/h"),
    "gpm usgpm": (_US_GALLON, "m3/min"),
    "igpm": (4.54609, "L/min"),
    "gph": (_US_GALLON, "m3/h"),
    "bpd": (42 * _US_GALLON, "m3/d"),
    "cfm acfm": ((12 * _INCH) ** 3, "m3/min"),
    "normalm": (_MOLES_PER_NORMAL_M3, "mol"),
    "knormalm": (_MOLES_PER_NORMAL_M3, "kmol"),
    "nl": (_MOLES_PER_NORMAL_M3, "mmol"),
    "kgf": (_GRAVITY, "N"),
    "lbf": (_GRAVITY * _POUND, "N"),
    "mbar": (1, "mbar"),
    "torr": (1 / 760, "atm"),
    "inhg": (25.4, "mmHg"),
    "mmwc": (_GRAVITY, "Pa"),
    "cmwc": (10 * _GRAVITY, "Pa"),
    "mwc": (_GRAVITY, "kPa"),
    "inwc": (25.4 * _GRAVITY, "Pa"),
    "btu": (_BTU, "J"),
    "kbtu": (_BTU, "kJ"),
    "mmbtu": (_BTU, "MJ"),
    "hp": (550 * 12 * _INCH * _POUND * _GRAVITY, "W"),
    "amp amps": (1, "A"),
    "volt volts": (1, "V"),
    "megavolt": (1, "MV"),
    "cp": (1, "mPa.s"),
    "cst": (1, "mm2/s"),
    "pct percent": (1, "%"),
    "ppb": (1e-3, "ppm"),
    "frac fraction": (1, "1"),
    "rps": (1, "rev/s"),
}
_WORDS = {word: meaning for words, meaning in _MEANINGS.items() for word in words.split()}
# Control systems write in capitals. Of these symbols, a plant has no use for another case.
_SYMBOLS = (
    "kg g mg m mm cm km mL mol mmol kmol Pa hPa kPa MPa bar atm psi mmHg J kJ MJ GJ kcal Gcal "
    "W kW Wh kWh MWh V kV A kA Hz N kN rpm rev rad deg ppm"
)
_IN_ANY_CASE = {symbol.lower(): symbol for symbol in _SYMBOLS.split()}
_REWRITES = {
    r"°\s*": "deg",
    r"\bdeg(?:rees?)?[ ._]*(?=[cfkr]\b|celsius|fahrenheit)": "deg",
    r"deg(?=celsius|fahrenheit)": "",
    r"\b(k?)nm\^?3": r"\1normalm",
    r"\bkg/cm\^?2": "kgf/cm2",
    r"\bmpa[ .*·]?s\b": "cP",
    r"\b(mm|cm|m|in)\.? ?(?:h2o|w\.?c\b\.?|w\.?g\b\.?|ws\b)": r"\1wc",
    r"\b(mm|in) hg": r"\1Hg",
    r"\bu/min": "rpm",
    r"^r/min": "rpm",
    r"\s+per\s+": "/",
    r"[µμ]": "u",
    r"−": "-",
}
_PRESSURE = re.compile(r"(?P<unit>.+?)[ _-]*\(?(?:(?P<gauge>g|gauge|ü)|a|abs|d)\.?\)?", re.I)
_FACTOR = re.compile(r"(?P<word>[A-Za-z]+|%|1)\^?(?P<power>-?\d)?[\s.*·⋅]*")
_DOUBTS = {
    r"(?i)\b(?:[km]*sm\^?3|[km]*scf[mhd]?|scm[hd]|sl(?:pm)?|sccm)\b": (
        "a standard volume may be at 0 °C, 15 °C, 20 °C or 60 °F",
        "Nm3/h, if it is at 0 °C",
    ),
    r"(?i)\b(?:tons?|tp[hd])\b|\b(?:mt|MT|Mt)/": (
        "a ton may be metric or short, and MT a million of them",
        "t/h or klb/h",
    ),
    r"\b(?:M(?:lb|LB|Btu|BTU|m3)|km3|KM3)\b": (
        "its prefix may mean a thousand or a million",
        "klb, kBtu, MMBtu, or dam3 for 1000 m3",
    ),
    r"\b(?:MA|MV|ML|Ml|mw)\b": (
        "its M may be milli or mega",
        "mA, mV, mL, MW, megavolt or megalitre",
    ),
}


def parse_plant_unit(text: str) -> Unit | None:
    """Return the unit that a plant means by `text`, or None if that is not known."""
    text = _normalised(text)
    if len(text) > _MOST_CHARACTERS:
        return None
    for pattern, replacement in _REWRITES.items():
        text = re.sub(pattern, replacement, text, flags=re.I)
    if marked := _PRESSURE.fullmatch(text):
        unit, pascal = _quotient(marked["unit"]), _word("Pa")
        if unit and pascal and unit.exponents == pascal.exponents:
            return dataclasses.replace(unit, offset=_ATMOSPHERE if marked["gauge"] else 0.0)
    return _word(text) if text.isalpha() else _quotient(text)


def doubt_about(text: str) -> str | None:
    """Return why a log's unit has several meanings, and how to spell each; or None."""
    for pattern, (reason, choices) in _DOUBTS.items():
        if re.search(pattern, _normalised(text)):
            return f"'{text}' is ambiguous: {reason}. Spell it with {choices}"
    return None


def is_normal_volume(text: str) -> bool:
    return bool(re.match(r"k?nm\^?3|nl\b", _normalised(text), re.I))


def _normalised(text: str) -> str:
    return unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°")).strip()


def _word(text: str) -> Unit | None:
    if text.lower() in _WORDS:
        multiple, symbol = _WORDS[text.lower()]
        unit = parse_unit(symbol)
        return unit and dataclasses.replace(unit, factor=multiple * unit.factor)
    return parse_unit(text) or parse_unit(_IN_ANY_CASE.get(text.lower(), ""))


def _quotient(text: str) -> Unit | None:
    """All that follows a slash divides, as in `kJ/kg K`."""
    exponents, factor = [0] * len(BASE_UNITS), 1.0
    for index, part in enumerate(text.split("/")):
        part = part.strip()
        part = part[1:-1] if part[:1] + part[-1:] == "()" else part
        terms = list(_FACTOR.finditer(part))
        if not 0 < len(terms) < 6 or "".join(term[0] for term in terms) != part:
            return None
        for term in terms:
            unit = _word(term["word"])
            if unit is None or (term["word"] == "1" and term["power"]):
                return None
            power = int(term["power"] or 1) * (-1 if index else 1)
            exponents = [a + power * b for a, b in zip(exponents, unit.exponents, strict=True)]
            factor *= unit.factor**power
    return Unit(tuple(exponents), factor) if 0 < factor < math.inf else None
