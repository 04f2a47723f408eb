"""Mend the slips in a modelDescription.xml at which FMPy's reader would give up."""

from collections.abc import Iterator
from typing import Any

# By causality, the variabilities that FMI allows. The first stands in for a wrong one.
_VARIABILITIES = {
    "parameter": ("fixed", "tunable"),
    "structuralParameter": ("fixed", "tunable"),
    "calculatedParameter": ("fixed", "tunable"),
    "input": ("discrete", "continuous"),
    "output": ("discrete", "continuous", "constant"),
    "local": ("discrete", "continuous", "constant", "fixed", "tunable"),
    "independent": ("continuous",),
}
_OF_A_TYPE = {"name", "description", "quantity", "unit", "displayUnit", "relativeQuantity"}
_OF_A_TYPE |= {"min", "max", "nominal", "unbounded", "value"}
_NOT_NUMBERS = ("String", "Binary", "Clock")


def repair(root: Any) -> Iterator[str]:
    """Change the tree, and yield a sentence for each change of meaning."""
    is_fmi2 = root.get("fmiVersion") == "2.0"
    types = {each.get("name") for each in root.iterfind("TypeDefinitions/*")}
    for element in root.iterfind("TypeDefinitions//*"):
        for attribute in set(element.attrib) - _OF_A_TYPE:
            del element.attrib[attribute]
        yield from _repair_numbers(element, element.get("name") or element.getparent().get("name"))
    for variable in root.iterfind("ModelVariables/*[@name]"):
        name = variable.get("name")
        yield from _repair_role(variable, is_fmi2)
        for typed in variable if is_fmi2 else [variable]:
            if (declared := typed.get("declaredType")) is not None and declared not in types:
                del typed.attrib["declaredType"]
                yield f"'{name}' is of the type '{declared}', which is not defined and is ignored."
            if typed.tag not in _NOT_NUMBERS:
                yield from _repair_numbers(typed, name)
    for unknown in root.iterfind("ModelStructure//*[@dependencies]"):
        unknown.set("dependencies", " ".join(unknown.get("dependencies").split()))


def _repair_role(variable: Any, is_fmi2: bool) -> Iterator[str]:
    name, causality = variable.get("name"), variable.get("causality", "local")
    if causality not in _VARIABILITIES:
        yield f"'{name}' has the unknown causality '{causality}', and is taken as local."
        variable.set("causality", causality := "local")
    variability = variable.get("variability", "continuous" if is_fmi2 else None)
    if variability is None or variability in _VARIABILITIES[causality]:
        return
    if variability == "constant" and causality != "input" and variable.get("initial") is None:
        variable.set("causality", "local")
        meaning = "constant"
    else:
        variable.set("variability", _VARIABILITIES[causality][0])
        meaning = f"{_VARIABILITIES[causality][0]} {causality}"
    yield f"'{name}' is a {variability} {causality}, which FMI forbids; it counts as a {meaning}."


def _repair_numbers(element: Any, name: str) -> Iterator[str]:
    for attribute in ("start", "min", "max", "nominal"):
        if (text := element.get(attribute)) is None:
            continue
        element.set(attribute, text.strip().lower())
        words = text.lower().split()
        if not words or not all(_is_number(word, attribute == "start") for word in words):
            del element.attrib[attribute]
            yield f"'{name}' has {attribute}=\"{text}\", which is not a number and is ignored."


def _is_number(word: str, may_be_boolean: bool) -> bool:
    try:
        float(word)
    except ValueError:
        return may_be_boolean and word in ("true", "false")
    return True
