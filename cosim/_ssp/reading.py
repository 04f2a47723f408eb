"""Read a System Structure Description, with its subsystems flattened.

FMPy's reader would drop transformations, inline mappings and the experiment without a word.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import quote, unquote

from lxml import etree
from lxml.etree import _Element as Element

from cosim._master.archive import inside
from cosim._master.xml_file import read_xml
from cosim._ssp.package import ANNOTATION_TYPE, FMU_TYPE
from fmus._common.errors import InputError
from fmus._common.units import BASE_UNITS, Unit

_SETTINGS = f"{{*}}Annotations/*[@type='{ANNOTATION_TYPE}']/Settings"
_OMSIMULATOR_SETTINGS = "{*}Annotations//{*}FixedStepMaster"
_OSP_SETTINGS = "{*}DefaultExperiment/{*}Annotations//{*}FixedStepAlgorithm"
# Of a connection's two ends, the one that ranks higher is the source. Any other kind ranks 0.
_RANKS_OF_AN_ELEMENT = {"output": 2, "calculatedParameter": 2, "local": 2, "constant": 2}
_RANKS_OF_AN_ELEMENT |= {"parameter": -1, "structuralParameter": -1, "input": -2}


@dataclass(frozen=True)
class Line:
    """factor * value + offset."""

    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, value: float) -> float:
        return self.factor * value + self.offset

    def then(self, other: "Line") -> "Line":
        return Line(other.factor * self.factor, other(self.offset))


@dataclass(frozen=True)
class Binding:
    """A value as the file gives it."""

    text: str
    unit: str = ""
    transformation: Line = Line()


@dataclass(frozen=True)
class Feed:
    """The connection that ends at a connector."""

    source: str
    transformation: Line
    converts_units: bool


@dataclass(frozen=True)
class Part:
    """A component."""

    fmu: Path
    implementation: str
    step: float | None


@dataclass
class Structure:
    """Everything is named by its dotted path below the top system."""

    start_time: float | None
    stop_time: float | None
    step: float | None
    scheme: str | None
    repeats_steps: bool
    parts: dict[str, Part] = field(default_factory=dict)
    feeds: dict[str, Feed] = field(default_factory=dict)  # by destination
    values: dict[str, Binding] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)  # of connectors
    unit_definitions: dict[str, Unit] = field(default_factory=dict)


class Files:
    """The files that a description refers to. `slips` collects what they got wrong."""

    def __init__(self, description: Path, *, is_unpacked: bool) -> None:
        self.description, self._is_unpacked = description, is_unpacked
        self.slips: list[str] = []

    def find(self, uri: str) -> Path:
        """A description on the user's disk may refer to other folders; one from an archive not."""
        folder, name = self.description.parent, unquote(uri)
        path = inside(folder, name) if self._is_unpacked else folder / name.replace("\\", "/")
        if path is None or not path.is_file():
            if self._is_unpacked:
                raise InputError(
                    f"it does not hold '{uri}'. Export it again with all its resources."
                )
            raise InputError(f"it refers to '{uri}', which does not exist. Put that file there.")
        return path

    def parse(self, uri: str) -> Element:
        file = self.find(uri)
        try:
            root, slips = read_xml(file)
        except InputError as error:
            raise InputError(f"{error}. Export it again.") from None
        self.slips += [slip for slip in slips if slip not in self.slips]
        return root


def read_structure(files: Files) -> Structure:
    root = files.parse(quote(files.description.name))
    system = root.find("{*}System")
    if system is None:
        raise InputError(f"{files.description.name} describes no system. Export the file again.")
    times = {
        name: _number(experiment, name, 0.0)
        for name in ("startTime", "stopTime")
        for experiment in root.iterfind(f"{{*}}DefaultExperiment[@{name}]")
    }
    structure = Structure(
        start_time=times.get("startTime"),
        stop_time=times.get("stopTime"),
        step=_step(system),
        scheme=next((each.get("scheme") for each in system.iterfind(_SETTINGS)), None),
        repeats_steps=system.find(f"{_SETTINGS}[@repeatSteps='false']") is None,
    )
    for settings in root.iterfind(f"{_OSP_SETTINGS}[@baseStepSize]"):
        # The Open Simulation Platform steps all its FMUs at once, and never again.
        structure.step, structure.scheme = _number(settings, "baseStepSize", 0.0), "jacobi"
        structure.repeats_steps = False
    _read_element(system, "", files, structure)
    structure.unit_definitions |= _unit_definitions(root)
    return structure


def _read_element(element: Element, prefix: str, files: Files, structure: Structure) -> None:
    """Read a system or a component; `prefix` is its path and a dot."""
    for child in element.iterfind("{*}Elements/*"):
        name, kind = prefix + child.get("name", ""), etree.QName(child).localname
        if kind == "Component" and child.get("type", FMU_TYPE) == FMU_TYPE:
            fmu = files.find(child.get("source", ""))
            structure.parts[name] = Part(fmu, child.get("implementation", "any"), _step(child))
        elif kind != "System":
            raise _refusal(child, f"'{name}' is neither an FMU nor a subsystem")
        _read_element(child, f"{name}.", files, structure)
    for typed in element.iterfind("{*}Connectors/{*}Connector/*[@unit]"):
        structure.units[prefix + typed.getparent().get("name", "")] = typed.get("unit")
    for connection in element.iterfind("{*}Connections/{*}Connection"):
        source, destination = _ends(connection, element, prefix)
        if destination in structure.feeds:
            raise _refusal(connection, f"'{destination}' is connected twice")
        structure.feeds[destination] = Feed(
            source, _transformation(connection), not _flag(connection, "suppressUnitConversion")
        )
    # Read last, a system's values override those of its elements.
    for binding in element.iterfind("{*}ParameterBindings/{*}ParameterBinding"):
        structure.values |= {prefix + name: value for name, value in _bindings(binding, files)}
        structure.unit_definitions |= _unit_definitions(_content(binding, files))


def _ends(connection: Element, system: Element, prefix: str) -> tuple[str, str]:
    """Return source and destination; SSP allows them in either order."""
    names, ranks = [], []
    for end in ("start", "end"):
        owner, connector = connection.get(f"{end}Element"), connection.get(f"{end}Connector", "")
        holders = [system]
        if owner:
            holders = [
                each for each in system.iterfind("{*}Elements/*") if each.get("name") == owner
            ]
        kinds = {
            each.get("kind")
            for holder in holders
            for each in holder.iterfind("{*}Connectors/{*}Connector")
            if each.get("name") == connector
        }
        names.append(f"{prefix}{owner}.{connector}" if owner else prefix + connector)
        rank = max((_RANKS_OF_AN_ELEMENT.get(kind, 0) for kind in kinds), default=0)
        ranks.append(rank if owner else -rank)  # seen from inside, a system's input is a source
    return (names[1], names[0]) if ranks[1] > ranks[0] else (names[0], names[1])


def _bindings(binding: Element, files: Files) -> Iterator[tuple[str, Binding]]:
    """Yield each value with its target. Under a mapping, one that it leaves out has none."""
    has_mapping = binding.find("{*}ParameterMapping") is not None
    mappings = [
        entry
        for mapping in binding.iterfind("{*}ParameterMapping")
        for entry in _content(mapping, files).iter("{*}MappingEntry")
    ]
    for parameter in _content(binding, files).iter("{*}Parameter"):
        name = binding.get("prefix", "") + parameter.get("name", "")
        entries = [entry for entry in mappings if entry.get("source") == name]
        if has_mapping and not entries:
            continue
        typed = parameter.find("*[@value]")
        if typed is None:
            raise _refusal(parameter, f"'{name}' has no plain value")
        value = Binding(typed.get("value"), typed.get("unit", "").strip("[]"))
        if not has_mapping:
            yield name, value
        for entry in entries:
            unit = "" if _flag(entry, "suppressUnitConversion") else value.unit
            mapped = replace(value, unit=unit, transformation=_transformation(entry))
            yield entry.get("target", ""), mapped


def _content(element: Element, files: Files) -> Element:
    """Return what an element holds, inline or in a file of its own."""
    if element.get("sourceBase", "SSD") != "SSD":
        raise _refusal(element, "parameter files inside an FMU are not supported")
    return files.parse(element.get("source")) if element.get("source") else element


def _unit_definitions(element: Element) -> dict[str, Unit]:
    return {
        base.getparent().get("name"): Unit(
            tuple(int(_number(base, name, 0)) for name in BASE_UNITS),
            _number(base, "factor", 1.0),
            _number(base, "offset", 0.0),
        )
        for base in element.iterfind(".//{*}Unit/{*}BaseUnit")
    }


def _transformation(element: Element) -> Line:
    for child in element.iterfind("*"):
        kind = etree.QName(child).localname
        if kind == "LinearTransformation":
            return Line(_number(child, "factor", 1.0), _number(child, "offset", 0.0))
        if kind.endswith("Transformation"):
            raise _refusal(child, f"{kind} is not supported")
    return Line()


def _step(element: Element) -> float | None:
    """SSP has no step, so plantloop and OMSimulator each note theirs in an annotation."""
    for path, attribute in ((_SETTINGS, "step"), (_OMSIMULATOR_SETTINGS, "stepSize")):
        for settings in element.iterfind(f"{path}[@{attribute}]"):
            return _number(settings, attribute, 0.0)
    return None


def _number(element: Element, attribute: str, default: float) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(element.get(attribute, default))):
            return number
    raise _refusal(element, f"{attribute} is not a finite number")


def _flag(element: Element, attribute: str) -> bool:
    return element.get(attribute) in ("true", "1")


def _refusal(element: Element, reason: str) -> InputError:
    return InputError(
        f"{element.base}:{element.sourceline}: {reason}. Change it in the tool that made the file."
    )
