"""The XML of a System Structure Description."""

import re
from collections.abc import Mapping
from urllib.parse import quote

from lxml import etree
from lxml.etree import _Element as Element

from cosim._master import VariableInfo, Wiring
from cosim._master.links import Link
from cosim._master.units import resolve
from cosim._master.variables import Value
from cosim._ssp.package import ANNOTATION_TYPE, FMU_TYPE, INTERFACES, unused_name
from fmus._common.units import BASE_UNITS, Unit

_STANDARD = "http://ssp-standard.org/SSP1"
_NAMESPACES = {
    "ssd": f"{_STANDARD}/SystemStructureDescription",
    "ssc": f"{_STANDARD}/SystemStructureCommon",
    "ssv": f"{_STANDARD}/SystemStructureParameterValues",
}


def resource_name(component: str) -> str:
    return f"resources/{component}.fmu"


def write_structure(name: str, duration: float, wiring: Wiring) -> bytes:
    """Return SystemStructure.ssd."""
    links = [link for link in wiring.links if link.source.owner in wiring.members]
    # FMI 3 came with SSP 2.0, and so did connectors for local variables.
    needs_second = any(member.info.fmi_version == 3 for member in wiring.members.values()) or any(
        link.source.variable.causality in ("local", "independent", "structuralParameter")
        for link in links
    )
    root = etree.Element(
        _tag("ssd:SystemStructureDescription"),
        {"version": "2.0" if needs_second else "1.0", "name": name, "generationTool": "plantloop"},
        nsmap=_NAMESPACES,
    )
    units = _units(wiring)
    inputs = _system_inputs(wiring, links)

    system = _add(root, "ssd:System", name="system")
    _add_connectors(system, {each: wiring.variables[to] for each, to in inputs.items()}, units)
    _add_values(system, _start_values(wiring, inputs))
    elements = _add(system, "ssd:Elements")
    for component in wiring.members:
        _add_component(elements, component, wiring, units)
    _add_connections(system, links, inputs)
    _annotate(
        system, step=wiring.step, scheme=wiring.scheme, repeatSteps=str(wiring.repeat_steps).lower()
    )
    _add_units(root, units)
    _add(
        root,
        "ssd:DefaultExperiment",
        startTime=wiring.start_time,
        stopTime=wiring.start_time + duration,
    )
    return bytes(etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True))


def _system_inputs(wiring: Wiring, links: list[Link]) -> dict[str, str]:
    """Name a system input for each input that no component feeds; a dot would mean a level."""
    fed = {str(link.destination) for link in links}
    inputs: dict[str, str] = {}
    for column in wiring.columns:
        if wiring.variables[column].causality == "input" and column not in fed:
            inputs[unused_name(re.sub(r"\W+", "_", column), inputs)] = column
    return inputs


def _start_values(
    wiring: Wiring, inputs: Mapping[str, str]
) -> dict[str, tuple[VariableInfo, Value]]:
    values: dict[str, tuple[VariableInfo, Value]] = {}
    for connector, column in inputs.items():
        variable = wiring.variables[column]
        value = wiring.members[column.partition(".")[0]].start.get(variable, variable.start)
        if value is not None:
            values[connector] = variable, value
    return values


def _units(wiring: Wiring) -> dict[str, Unit]:
    """Return the recorded variables' units, as far as they can be stated in SI."""
    found = {
        name: resolve(name, member.info.units)
        for member in wiring.members.values()
        for name in (member.info.variables[variable].unit for variable in member.recorded)
    }
    return {name: unit for name, unit in found.items() if unit is not None}


def _add_component(parent: Element, name: str, wiring: Wiring, units: Mapping[str, Unit]) -> None:
    member = wiring.members[name]
    component = _add(
        parent,
        "ssd:Component",
        name=name,
        type=FMU_TYPE,
        source=quote(resource_name(name)),
        implementation=INTERFACES[member.interface],
    )
    variables = member.info.variables
    connectors = {
        each: variables[each]
        for each in member.recorded
        if variables[each].causality in ("input", "output")
    } | {
        end.variable.name: end.variable
        for link in wiring.links
        for end in (link.source, link.destination)
        if end.owner == name
    }
    _add_connectors(component, connectors, units)
    values = {**member.parameters, **member.start}
    _add_values(component, {each.name: (each, value) for each, value in values.items()})
    if (step := wiring.components[name].step) is not None:
        _annotate(component, step=step)


def _add_connectors(
    parent: Element, variables: Mapping[str, VariableInfo], units: Mapping[str, Unit]
) -> None:
    if not variables:
        return
    connectors = _add(parent, "ssd:Connectors")
    for name, variable in variables.items():
        kind = "local" if variable.causality == "independent" else variable.causality
        connector = _add(connectors, "ssd:Connector", name=name, kind=kind)
        if variable.description:
            connector.set("description", variable.description)
        value_type = _add(connector, f"ssc:{variable.type.title()}")
        if variable.unit in units:
            value_type.set("unit", variable.unit)


def _add_values(parent: Element, values: Mapping[str, tuple[VariableInfo, Value]]) -> None:
    if not values:
        return
    for tag in ("ssd:ParameterBindings", "ssd:ParameterBinding", "ssd:ParameterValues"):
        parent = _add(parent, tag)
    parameter_set = _add(parent, "ssv:ParameterSet", version="1.0", name="values")
    parameters = _add(parameter_set, "ssv:Parameters")
    for name, (variable, value) in values.items():
        kind: str = variable.type
        if item := next((item for item, number in variable.items if number == value), None):
            kind, value = "enumeration", item
        elif kind == "boolean":
            value = "true" if value else "false"
        elif kind == "integer":
            value = int(value)
        _add(_add(parameters, "ssv:Parameter", name=name), f"ssv:{kind.title()}", value=value)


def _add_connections(system: Element, links: list[Link], inputs: Mapping[str, str]) -> None:
    if not links and not inputs:
        return
    connections = _add(system, "ssd:Connections")
    for connector, column in inputs.items():
        component, _, name = column.partition(".")
        _add(
            connections,
            "ssd:Connection",
            startConnector=connector,
            endElement=component,
            endConnector=name,
        )
    for link in links:
        connection = _add(
            connections,
            "ssd:Connection",
            startElement=link.source.owner,
            startConnector=link.source.variable.name,
            endElement=link.destination.owner,
            endConnector=link.destination.variable.name,
        )
        # Spelt out, the conversion is the same in a tool that knows no units.
        if link.source.variable.unit != link.destination.variable.unit:
            connection.set("suppressUnitConversion", "true")
        if (link.factor, link.offset) != (1, 0):
            _add(connection, "ssc:LinearTransformation", factor=link.factor, offset=link.offset)


def _add_units(root: Element, units: Mapping[str, Unit]) -> None:
    if not units:
        return
    definitions = _add(root, "ssd:Units")
    for name, unit in units.items():
        powers = {base: n for base, n in zip(BASE_UNITS, unit.exponents, strict=True) if n}
        definition = _add(definitions, "ssc:Unit", name=name)
        _add(definition, "ssc:BaseUnit", **powers, factor=unit.factor, offset=unit.offset)


def _annotate(parent: Element, **settings: object) -> None:
    """Keep the settings that SSP has no place for."""
    annotation = _add(_add(parent, "ssd:Annotations"), "ssc:Annotation", type=ANNOTATION_TYPE)
    etree.SubElement(annotation, "Settings", {key: str(each) for key, each in settings.items()})


def _add(parent: Element, tag: str, /, **attributes: object) -> Element:
    return etree.SubElement(parent, _tag(tag), {key: str(each) for key, each in attributes.items()})


def _tag(name: str) -> str:
    prefix, _, local = name.partition(":")
    return f"{{{_NAMESPACES[prefix]}}}{local}"
