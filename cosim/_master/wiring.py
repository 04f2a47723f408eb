"""A checked system of FMUs and tables, before any native code is loaded."""

import math
from collections.abc import Mapping
from typing import Literal

from cosim._master.component import Component, check_component, step_ratio
from cosim._master.links import Source, check_connections, owner_of
from cosim._master.ordering import Stage, link_stages, merge_overlapping, stepping_order
from cosim._master.variables import VariableInfo, find
from fmus._common.errors import InputError

Scheme = Literal["gauss-seidel", "jacobi"]

MAX_TICKS_PER_STEP = 100_000


class Wiring:
    """Components and their connections. Each InputError starts with the study's key.

    Time advances in ticks: the longest interval that divides the step of every component.
    """

    def __init__(
        self,
        components: Mapping[str, Component],
        connections: Mapping[str, str],
        sources: Mapping[str, Source],
        step: float,
        scheme: Scheme = "gauss-seidel",
        start_time: float = 0.0,
        repeat_steps: bool = True,
    ) -> None:
        self.components, self.connections, self.sources = components, connections, sources
        self.step, self.scheme, self.start_time = step, scheme, start_time
        self.repeat_steps = repeat_steps
        self.ticks_per_step, self.ticks = _count_ticks(components, step)
        self.members = {
            name: check_component(name, each, step) for name, each in components.items()
        }
        self.takes_long_steps = all(
            not member.info.is_foreign and components[name].step is None
            for name, member in self.members.items()
        )
        """Whether every FMU keeps its accuracy over a step of any length."""

        self.variables = {
            f"{name}.{variable.name}": variable
            for name, member in self.members.items()
            for variable in member.info.variables.values()
        } | {
            f"{name}.{column}": VariableInfo(column, "output", unit=unit)
            for name, source in sources.items()
            for column, unit in source.units.items()
        }
        self.columns = [
            f"{name}.{variable}"
            for name, member in self.members.items()
            for variable in member.recorded
        ]

        self.links = check_connections(connections, self.variables, self.members)
        self._fed_by = {str(link.destination): link.source for link in self.links}
        running = [link for link in self.links if link.destination.variable.variability != "fixed"]
        self.order = stepping_order(list(components), running)
        self.initial_stages = link_stages(self.links, self.members, initially=True)
        self.stages = link_stages(running, self.members, initially=False)
        # Reading and setting cannot be relied on to solve these loops: they need the step repeated.
        self._step_loops = merge_overlapping(
            [
                stage
                for stage in self.stages
                if stage.is_loop
                and repeat_steps
                and not all(self.members[name].responds_at_once for name in stage.destinations)
            ]
        )

    @property
    def has_hardware(self) -> bool:
        return any(member.info.is_hardware for member in self.members.values())

    @property
    def repeated_loops(self) -> list[Stage]:
        """The algebraic loops that are solved by taking each step again until it agrees."""
        return [loop for loop in self._step_loops if not self._cannot_repeat(loop)]

    @property
    def warnings(self) -> list[str]:
        """What will run, but perhaps not as the user expects."""
        return [text for member in self.members.values() for text in member.warnings] + [
            f"connections: {', '.join(str(link.destination) for link in loop.links)} may form an "
            f"algebraic loop, and {' and '.join(names)} cannot repeat a step to solve it. Where an "
            "output changes only during a step, the loop lags by one step. Use a short step, or "
            "export with state saving or for Model Exchange."
            for loop in self._step_loops
            if (names := self._cannot_repeat(loop))
        ]

    def readable(self, name: str, key: str) -> VariableInfo:
        """Return the scalar number `component.variable`, or refuse under the study's `key`."""
        found = find(self.variables, name, key)
        if name not in found:
            raise InputError(f"{key}: '{name}' is an array. Name one element, as '{name}[1]'.")
        if found[name].type == "string":
            raise InputError(f"{key}: '{name}' is text. Name a variable that is a number.")
        return found[name]

    def settable(self, name: str, key: str) -> VariableInfo:
        """Return a free input or a tunable parameter, or refuse under the study's `key`."""
        variable = self.readable(name, key)
        if name in self._fed_by:
            raise InputError(
                f"{key}: '{name}' is already fed by '{self._fed_by[name]}'. Remove one of the two."
            )
        is_tunable = (variable.causality, variable.variability) == ("parameter", "tunable")
        if variable.causality != "input" and not is_tunable:
            raise InputError(
                f"{key}: '{name}' cannot be set during a run. "
                f"Name an input or a tunable parameter of '{owner_of(name)}'."
            )
        return variable

    def _cannot_repeat(self, loop: Stage) -> list[str]:
        return [
            self.members[name].label
            for name in loop.destinations
            if not self.members[name].can_restore or self.ticks[name] > 1
        ]


def _count_ticks(components: Mapping[str, Component], step: float) -> tuple[int, dict[str, int]]:
    """Return the ticks in the master's step, and in the step of each component."""
    ratios = {name: step_ratio(name, each.step, step) for name, each in components.items()}
    per_step = math.lcm(*(parts for _, parts in ratios.values()))
    if per_step > MAX_TICKS_PER_STEP:
        fastest = max(ratios, key=lambda name: ratios[name][1])
        raise InputError(
            f"components.{fastest}.step: it splits the study's step into more than the limit of "
            f"{MAX_TICKS_PER_STEP} parts. Make it longer."
        )
    return per_step, {name: per_step * steps // parts for name, (steps, parts) in ratios.items()}
