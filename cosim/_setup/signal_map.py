"""Where the controller meets the plant: each of its variables, and the plant's signal for it."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controllers._internal import Array
from cosim._master import VariableInfo
from cosim._master.links import Port, owner_of, port_conversion
from cosim._setup.control_problem import ControlDesign
from cosim._setup.plant import Plant, hardware_names
from cosim._study.loading import blame
from fmus._common.errors import InputError, suggest
from fmus._common.schema import Table

Values = Sequence[float] | Array


@dataclass(frozen=True)
class SignalGroup:
    """Signals of the plant, with model value = factor·signal + offset."""

    signals: dict[str, str]  # by the model's name
    factor: Array
    offset: Array

    def to_plant(self, values: Array) -> Array:
        return (values - self.offset) / self.factor


class LoopPorts:
    """The controller's inputs, disturbances, and those of its outputs that the plant has too.

    The methods take the values of `signals`. Several rows of values give as many rows of results.
    """

    def __init__(self, design: ControlDesign, plant: Plant) -> None:
        section = design.section
        self._design, self._plant = design, plant
        self.units = {name: variable.unit for name, variable in design.variables.items()}
        """Of each variable: the model's, or else that of its signal."""
        self._absent_truths: dict[str, str] = {}
        targets = _links("inputs", section.inputs, "to")
        self._check_targets(targets)
        self.inputs = self.group(targets)
        self.disturbances = self.group(_links("disturbances", section.disturbances, "from"))
        unmeasured = {k: v for k, v in section.constraints.items() if k not in section.measurements}
        self.outputs = self.group(
            _links("measurements", section.measurements, "from")
            | _links("constraints", unmeasured, "from")
        )
        self.readbacks = self.group(_links("inputs", section.inputs, "readback"))
        self.truths = self.group(self._truth_links())
        for name in section.feeds.keys() - section.prices.keys():
            self.units[name] = self.units.get(name.rpartition(".")[0], "")
        self.fed = self.group({f"{k}.from": (n, e.source) for n, (k, e) in section.feeds.items()})
        groups = [self.outputs, self.inputs, self.disturbances, self.readbacks, self.truths]
        groups.append(self.fed)
        self.signals = [signal for group in groups for signal in group.signals.values()]
        self.factor = np.concatenate([group.factor for group in groups])
        self.offset = np.concatenate([group.offset for group in groups])

        counter = itertools.count()
        y, u, d, readbacks, truths, fed = ({n: next(counter) for n in g.signals} for g in groups)
        outputs = [item.name for item in design.outputs]
        names = (outputs, list(section.inputs), list(section.disturbances))

        def places(*found: Mapping[str, int]) -> list[list[int]]:
            return [[at.get(n, -1) for n in group] for at, group in zip(found, names, strict=True)]

        self._as_read = places(y, u, d)
        self.true_places = places(y | truths, u | readbacks, d | truths)
        """For the true y, u and d, each entry's index in `signals`, or -1."""
        self.is_scored = design.formulas.known_from(np.array(self.true_places[0]) >= 0)
        """For each output, whether its true value is known."""
        self._as_fed = list(fed.values())
        self._as_read_back = [readbacks.get(name, -1) for name in section.inputs]

    def split(self, values: Values) -> tuple[Array, Array, Array]:
        """Return y, u and d as the controller reads them; an output that the plant lacks is NaN."""
        converted = self._convert(values)
        outputs, inputs, disturbances = (converted[..., places] for places in self._as_read)
        return outputs, inputs, disturbances

    def truth(self, values: Values, parameters: Array) -> tuple[Array, Array, Array]:
        """Return y, u and d as they are scored: by `truth` and `readback`, and with formulas."""
        converted = self._convert(values)
        y, u, d = (converted[..., places] for places in self.true_places)
        return self._design.formulas.complete(y, u, d, parameters), u, d

    def feeds(self, values: Values) -> Array:
        """Return the prices and the limits that signals set."""
        return self._convert(values)[..., self._as_fed]

    def readback(self, values: Values) -> Array | None:
        """Return what the actuators really did, with NaN for those that do not tell."""
        return self._convert(values)[..., self._as_read_back] if self.readbacks.signals else None

    def _convert(self, values: Values) -> Array:
        """Give the model's units, and add a last column of NaN for whatever has no signal."""
        values = np.asarray(values, dtype=float)
        converted = np.full((*values.shape[:-1], len(self.signals) + 1), np.nan)
        converted[..., :-1] = self.factor * values + self.offset
        return converted

    @property
    def unscored(self) -> list[str]:
        """The limited outputs whose true value nothing tells."""
        pairs = zip(self._design.outputs, self.is_scored, strict=True)
        return [output.name for output, is_scored in pairs if not is_scored]

    @property
    def warnings(self) -> list[str]:
        """Where the controller may move an input beyond its range, or scoring lacks a value."""
        inputs, variables = self._design.inputs, self._plant.wiring.variables
        lows, highs = self.inputs.to_plant(np.array([(item.min, item.max) for item in inputs]).T)
        found = [
            f"controller.{key}: the rig has no '{signal}', so the reading is scored in its place."
            for key, signal in self._absent_truths.items()
        ]
        found += [
            f"controller.constraints.{name}: nothing tells its true value, so a violation will not "
            "show in the results. Give `from`, if the plant has such a variable."
            for name in self.unscored
        ]
        for (name, signal), low, high in zip(self.inputs.signals.items(), lows, highs, strict=True):
            declared, rounding = variables[signal], 1e-9 * (high - low)
            if low + rounding < declared.minimum or high - rounding > declared.maximum:
                found.append(
                    f"controller.inputs.{name}: it may go from {low:g} to {high:g} at '{signal}', "
                    f"whose range is {declared.minimum:g} to {declared.maximum:g}. Narrow it."
                )
        return found

    def _truth_links(self) -> dict[str, tuple[str, str]]:
        """A study that was tried in simulation keeps working on a rig, which knows no truth."""
        section, plant = self._design.section, self._plant
        links = _links("measurements", section.measurements, "truth")
        links |= _links("disturbances", section.disturbances, "truth")
        for key, (_, signal) in links.items():
            owner, variable = owner_of(signal), plant.wiring.variables.get(signal)
            component = plant.study.components.get(owner)
            if component and component.virtual and variable:
                is_absent = variable.causality != "output" or component.virtual.tags is not None
            else:
                is_absent = variable is None and owner in hardware_names(plant.components)
            if is_absent:
                self._absent_truths[key] = signal
        return {key: link for key, link in links.items() if key not in self._absent_truths}

    def _check_targets(self, targets: Mapping[str, tuple[str, str]]) -> None:
        variables = self._plant.wiring.variables
        inputs = [name for name, variable in variables.items() if variable.causality == "input"]
        drivers = dict.fromkeys(self._plant.study.connections, "[connections]")
        for key, (name, signal) in targets.items():
            if signal not in inputs:
                raise InputError(
                    f"controller.{key}: '{signal}' is no plant input. {suggest(signal, inputs)}"
                )
            if variables[signal].type != "real":
                raise InputError(
                    f"controller.{key}: '{signal}' is {variables[signal].type}, and the controller "
                    "moves its inputs continuously. Choose a Real input."
                )
            if signal in drivers:
                raise InputError(
                    f"controller.{key}: {drivers[signal]} already sets '{signal}'. Remove one."
                )
            drivers[signal] = f"controller.inputs.{name}"

    def group(self, links: Mapping[str, tuple[str, str]]) -> SignalGroup:
        """Check the signals in `links`, which are (model's name, signal) by the study's key."""
        variables = self._plant.wiring.variables
        conversions = []
        for key, (name, signal) in links.items():
            with blame(f"controller.{key}"):
                if signal not in variables:
                    raise InputError(f"the plant has no '{signal}'. {suggest(signal, variables)}")
                self.units[name] = self.units.get(name) or variables[signal].unit
                in_model = VariableInfo(name, "input", unit=self.units[name])
                ends = Port(owner_of(signal), variables[signal]), Port("", in_model)
                conversions.append(port_conversion(*ends, self._plant.wiring.members))
        factor, offset = np.array(conversions, dtype=float).reshape(-1, 2).T
        return SignalGroup(dict(links.values()), factor, offset)


def _links(table: str, entries: Mapping[str, Table], key: str) -> dict[str, tuple[str, str]]:
    """Map the dotted key of each entry that has `key` to the entry's name and its signal."""
    signals = {name: entry.model_dump(by_alias=True)[key] for name, entry in entries.items()}
    return {f"{table}.{name}.{key}": (name, signal) for name, signal in signals.items() if signal}
