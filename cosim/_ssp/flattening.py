"""Turn an SSP structure into the components and connections of a study."""

import math
import re
from dataclasses import replace
from typing import Any

from cosim._master import VariableInfo, conversion, describe
from cosim._master.component import table_of
from cosim._master.variables import Value, find, item_number
from cosim._ssp.package import INTERFACES, unused_name
from cosim._ssp.reading import Binding, Line, Structure
from cosim._study.loading import blame
from fmus._common.errors import InputError

SCALE_FILE = "Scale.mo"
SCALE_MODEL = """model Scale "A linear transformation on a connection"
  parameter Real factor = 1;
  parameter Real offset = 0;
  input Real u;
  output Real y;
equation
  y = factor*u + offset;
end Scale;
"""


class FlatSystem:
    """`components` and `connections` as a study holds them; `fmu` is still a Path."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self.infos = {path: describe(part.fmu) for path, part in structure.parts.items()}
        self._fmu_units = {
            name: unit for info in self.infos.values() for name, unit in info.units.items()
        }
        self._units = structure.unit_definitions | self._fmu_units
        self._names: dict[str, str] = {}
        self.components: dict[str, dict[str, Any]] = {}
        self.connections: dict[str, str] = {}
        self.unused_values: list[str] = []
        for path in structure.parts:
            self._add_component(path)
        for name, binding in structure.values.items():
            if self._locate(name):
                self._assign(name, binding)
            elif not any(feed.source == name for feed in structure.feeds.values()):
                self.unused_values.append(name)
        for destination in structure.feeds:
            if self._locate(destination):
                with blame(f"the connection to '{destination}'"):
                    self._follow(destination)

    def _add_component(self, path: str) -> None:
        part = self._structure.parts[path]
        section: dict[str, Any] = {"fmu": part.fmu}
        if part.step is not None:
            section["step"] = part.step
        for interface, implementation in INTERFACES.items():
            if part.implementation == implementation and len(self.infos[path].interfaces) > 1:
                section["interface"] = interface
        self._names[path] = self._add(path, section)

    def _add(self, path: str, section: dict[str, Any]) -> str:
        name = re.sub(r"^(?=\d|$)|\W+", "_", path)
        name = unused_name(name, {"controller", *self.components})
        self.components[name] = section
        return name

    def _locate(self, name: str) -> tuple[str, list[VariableInfo]] | None:
        """Return the component's path and the scalars that a dotted name means, if any."""
        for path, info in self.infos.items():
            if name.startswith(f"{path}."):
                try:
                    return path, list(find(info.variables, name[len(path) + 1 :], name).values())
                except InputError:
                    if name in self._structure.feeds:
                        raise
        return None

    def _follow(self, destination: str) -> None:
        """Trace a connector back through the subsystems, to a component or to a value."""
        chain = [destination]
        while chain[-1] in self._structure.feeds and not (chain[1:] and self._locate(chain[-1])):
            source = self._structure.feeds[chain[-1]].source
            if source in chain:
                raise InputError("it leads in a circle. Connect it to an output.")
            chain.append(source)
        if self._locate(chain[-1]):
            self._connect(chain[-1], destination, self._along(chain, self._unit(chain[-1])))
            return
        if chain[-1].startswith(tuple(f"{path}." for path in self.infos)):
            raise InputError(f"the FMU has no variable '{chain[-1]}'. Export the file again.")
        # The outermost value wins.
        while chain[1:] and chain[-1] not in self._structure.values:
            chain.pop()
        if chain[1:]:
            binding = self._structure.values[chain[-1]]
            unit = self._unit(chain[-1]) or binding.unit
            line = self._conversion(binding.unit, unit).then(binding.transformation)
            self._assign(
                destination, Binding(binding.text, "", line.then(self._along(chain, unit)))
            )

    def _along(self, chain: list[str], unit: str) -> Line:
        """Compose the unit conversions and transformations from the chain's end to its start."""
        line = Line()
        for connector in reversed(chain[:-1]):
            feed = self._structure.feeds[connector]
            next_unit = self._unit(connector) or unit
            if feed.converts_units:
                line = line.then(self._conversion(unit, next_unit))
            line, unit = line.then(feed.transformation), next_unit
        return line

    def _unit(self, connector: str) -> str:
        located = self._locate(connector)
        return self._structure.units.get(connector) or (located[1][0].unit if located else "")

    def _conversion(self, from_unit: str, to_unit: str) -> Line:
        return Line(*conversion(from_unit, to_unit, self._units, self._units))

    def _connect(self, source: str, destination: str, line: Line) -> None:
        sources, destinations = self._scalars(source), self._scalars(destination)
        if len(sources) != len(destinations):
            raise InputError(f"'{source}' has another size. Connect arrays of equal size.")
        for given, wanted in zip(sources, destinations, strict=True):
            is_parameter = wanted.causality != "input"
            if is_parameter and wanted.causality != "parameter":
                raise InputError(f"it is of the kind {wanted.causality}. Set its value instead.")
            if self._converts_by_itself(given, wanted, line):
                self.connections[wanted.name] = given.name
                continue
            if is_parameter:
                raise InputError(
                    "a parameter cannot be fed through a transformation. Set its value."
                )
            parameters = {"factor": line.factor, "offset": line.offset}
            section = {"source": SCALE_FILE, "model": "Scale", "parameters": parameters}
            scale = self._add(f"scale_{wanted.name}", section)
            self.connections |= {f"{scale}.u": given.name, wanted.name: f"{scale}.y"}

    def _scalars(self, connector: str) -> list[VariableInfo]:
        """Return a component connector's scalars under their names in the study."""
        path, variables = self._locate(connector) or ("", [])
        return [replace(each, name=f"{self._names[path]}.{each.name}") for each in variables]

    def _converts_by_itself(self, source: VariableInfo, to: VariableInfo, line: Line) -> bool:
        """Whether the master's own unit conversion is all that `line` does."""
        try:
            own = Line(*conversion(source.unit, to.unit, self._fmu_units, self._fmu_units))
        except InputError:
            return False
        offset = 0.0 if source.is_difference or to.is_difference else own.offset
        return math.isclose(own.factor, line.factor) and math.isclose(offset, line.offset)

    def _assign(self, name: str, binding: Binding) -> None:
        path, variables = self._locate(name) or ("", [])
        texts = binding.text.split() if len(variables) > 1 else [binding.text]
        if len(texts) != len(variables):
            raise InputError(f"'{name}' needs {len(variables)} values. Export the file again.")
        for variable, text in zip(variables, texts, strict=True):
            table = table_of(variable, self.infos[path])
            if table is None:
                self.unused_values.append(name)
                return
            with blame(f"the value of '{name}'"):
                value = self._value(variable, replace(binding, text=text))
            values = self.components[self._names[path]].setdefault(table, {})
            values[variable.name] = value

    def _value(self, variable: VariableInfo, binding: Binding) -> Value:
        if variable.type == "string":
            return binding.text
        if variable.items and not binding.text.lstrip("-").isdecimal():
            item_number(variable.name, dict(variable.items), binding.text, "it cannot be set")
            return binding.text
        try:
            number = float({"true": 1, "false": 0}.get(binding.text, binding.text))
        except ValueError:
            raise InputError(f"'{binding.text}' is not a number. Give the number.") from None
        number = binding.transformation(self._conversion(binding.unit, variable.unit)(number))
        if variable.type == "boolean":
            return bool(number)
        return int(number) if variable.type == "integer" and number.is_integer() else number
