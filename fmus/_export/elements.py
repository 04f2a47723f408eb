"""XML for FMI's description files."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from fmus._common.units import BASE_UNITS, parse_unit

Attribute = str | float | bool | None

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def element(tag: str, *children: Element, **attributes: Attribute) -> Element:
    """Make an element; an attribute that is None is left out."""
    made = Element(
        tag, {key: _text(value) for key, value in attributes.items() if value is not None}
    )
    made.extend(children)
    return made


def group(tag: str, children: Iterable[Element]) -> list[Element]:
    """Return a list of one element that holds `children`, or of none: FMI forbids empty groups."""
    made = element(tag, *children)
    return [made] if len(made) else []


def unit_definitions(units: Iterable[str]) -> list[Element]:
    """Define each unit, in SI base units where we can read it."""
    names = sorted(set(units) - {""})
    return group("UnitDefinitions", (element("Unit", *_base(name), name=name) for name in names))


def write_xml(root: Element, path: Path) -> None:
    ElementTree.indent(root)
    path.write_bytes(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True) + b"\n")


def _base(name: str) -> list[Element]:
    unit = parse_unit(name)
    if unit is None:
        return []
    powers = {base: power or None for base, power in zip(BASE_UNITS, unit.exponents, strict=True)}
    factor = None if unit.factor == 1 else unit.factor
    return [element("BaseUnit", **powers, factor=factor, offset=unit.offset or None)]


def _text(value: str | float | bool) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, str):
        return _NOT_XML.sub("\ufffd", value)
    if math.isinf(value):
        return "INF" if value > 0 else "-INF"
    return str(value)
