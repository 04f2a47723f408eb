"""What a column's heading says: its name, its unit, and the words that tell its role."""

import re
import unicodedata

TIME_WORDS = {
    "time", "timestamp", "stamp", "date", "datetime", "ts", "zeit", "zeitstempel", "uhrzeit",
    "datum", "tiempo", "fecha", "hora", "temps", "heure", "horodatage",
}  # fmt: skip
VALUE_WORDS = {
    "value", "values", "val", "pv", "reading", "wert", "messwert", "valor", "valeur", "valore",
}  # fmt: skip
QUALITY_WORDS = {
    "quality", "qual", "qualität", "qualitaet", "calidad", "qualité", "validity", "valid", "good",
    "questionable",
}  # fmt: skip
STATUS_WORDS = {"status", "flag", "qc", "q"}
"""These may head the quality of a reading, but as well the state of a pump."""
UNIT_NAMES = {
    "unit", "units", "uom", "eu", "engunit", "engunits", "engineeringunits", "einheit", "unidad",
}  # fmt: skip
_FILLERS = {"opc", "ua", "code", "is", "string", "var", "y"}  # as in OPCQuality and ValueY
_ROLE_WORDS = TIME_WORDS | VALUE_WORDS | QUALITY_WORDS | STATUS_WORDS | _FILLERS

_NAME_AND_UNIT = re.compile(r"(?P<name>.+?)\s*(?:\[(?P<square>.*)\]|\((?P<round>.*)\))")
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z\d])(?=[A-Z][a-z]{2})")


def normalised(cell: str) -> str:
    return unicodedata.normalize("NFC", " ".join(cell.removeprefix("#").split()))


def split_unit(cell: str) -> tuple[str, str]:
    match = _NAME_AND_UNIT.fullmatch(cell)
    if not match or re.fullmatch(r"[\d, ]+", match["square"] or ""):  # `x[1]` has a subscript
        return cell, ""
    return match["name"], bare_unit(match["square"] or match["round"] or "")


def bare_unit(unit: str) -> str:
    unit = unit.strip()
    unit = unit[1:-1].strip() if unit[:1] + unit[-1:] in ("[]", "()") else unit
    return "" if unit in ("-", "–") else unit


def words(name: str) -> list[str]:
    """`FI101.OPCQuality` has the words fi101, opc and quality."""
    return re.findall(r"[^\W_]+", _CAMEL_HUMP.sub(" ", name).lower())


def subject(name: str) -> str:
    """Return what `FI101.PV`, `FI101 Time` and `Quality of FI101` share; nothing of `Time.1`."""
    rest = " ".join(word for word in words(name) if word not in _ROLE_WORDS and word != "of")
    return "" if rest.isdecimal() else rest


def is_value_name(name: str) -> bool:
    rest = set(subject(name).split()) - {"tag", "numeric", "data", "double", "float"}
    return not rest and not VALUE_WORDS.isdisjoint(words(name))
