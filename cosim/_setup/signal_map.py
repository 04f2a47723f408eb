"""Where the controller meets the plant: each of its variables, and the plant's signal for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controllers._internal import Array
from cosim._master import VariableInfo
from cosim._master.links import Port, owner_of, port_conversion
from cosim._setup.control_problem import ControlDesign
from cosim._setup.plant import Plant
from cosim._study.controller import ConstraintSection, ReadingSection
from cosim._study.loading import blame
from fmus._common.errors import InputError, suggest


@dataclass(frozen=True)
class SignalGroup:
    """Signals of the plant, with model value = factor·signal + offset."""

    signals: dict[str, str]  # by the model's name
    factor: Array
    offset: Array

    def to_plant(self, values: Array) -> Array:
        return (values - self.offset) / self.factor


class LoopPorts:
    """The controller's inputs, disturbances, and those of its outputs that the plant has too."""

    def __init__(self, design: ControlDesign, plant: Plant) -> None:
        section = design.section
        self._design, self._plant = design, plant
        targets = {f"inputs.{name}.to": (name, entry.to) for name, entry in section.inputs.items()}
        self._check_targets(targets)
        self.inputs = self._ports(targets)
        self.disturbances = self._ports(_sources("disturbances", section.disturbances))
        unmeasured = {k: v for k, v in section.constraints.items() if k not in section.measurements}
        self.outputs = self._ports(
            _sources("measurements", section.measurements) | _sources("constraints", unmeasured)
        )
        names = [output.name for output in design.outputs]
        self._output_rows = [names.index(name) for name in self.outputs.signals]
        groups = (self.outputs, self.inputs, self.disturbances)
        self.signals = [signal for group in groups for signal in group.signals.values()]
        self.factor = np.concatenate([group.factor for group in groups])
        self.offset = np.concatenate([group.offset for group in groups])

    def split(self, values: Sequence[float] | Array) -> tuple[Array, Array, Array]:
        """Turn the values of `signals` into y, u and d; an output that the plant lacks is NaN.

        Several rows of values give as many rows of each.
        """
        converted = self.factor * np.asarray(values, dtype=float) + self.offset
        first_input = len(self._output_rows)
        first_disturbance = first_input + len(self.inputs.signals)
        outputs = np.full((*converted.shape[:-1], len(self._design.outputs)), np.nan)
        outputs[..., self._output_rows] = converted[..., :first_input]
        inputs = converted[..., first_input:first_disturbance]
        return outputs, inputs, converted[..., first_disturbance:]

    @property
    def warnings(self) -> list[str]:
        """Where the controller may move an input beyond the range that the plant declares."""
        inputs, variables = self._design.inputs, self._plant.wiring.variables
        lows, highs = self.inputs.to_plant(np.array([(item.min, item.max) for item in inputs]).T)
        found = []
        for (name, signal), low, high in zip(self.inputs.signals.items(), lows, highs, strict=True):
            declared, rounding = variables[signal], 1e-9 * (high - low)
            if low + rounding < declared.minimum or high - rounding > declared.maximum:
                found.append(
                    f"controller.inputs.{name}: it may go from {low:g} to {high:g} at '{signal}', "
                    f"whose range is {declared.minimum:g} to {declared.maximum:g}. Narrow it."
                )
        return found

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

    def _ports(self, links: Mapping[str, tuple[str, str]]) -> SignalGroup:
        variables = self._plant.wiring.variables
        conversions = []
        for key, (name, signal) in links.items():
            with blame(f"controller.{key}"):
                if signal not in variables:
                    raise InputError(f"the plant has no '{signal}'. {suggest(signal, variables)}")
                in_model = VariableInfo(name, "input", unit=self._design.variables[name].unit)
                ends = Port(owner_of(signal), variables[signal]), Port("", in_model)
                conversions.append(port_conversion(*ends, self._plant.wiring.members))
        factor, offset = np.array(conversions, dtype=float).reshape(-1, 2).T
        return SignalGroup(dict(links.values()), factor, offset)


def _sources(
    key: str, entries: Mapping[str, ReadingSection] | Mapping[str, ConstraintSection]
) -> dict[str, tuple[str, str]]:
    return {f"{key}.{name}.from": (name, e.source) for name, e in entries.items() if e.source}
