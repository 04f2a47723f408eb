"""The controller's FMU and the variables that the study uses, checked without loading it."""

import contextlib
import dataclasses
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from controllers._internal import Array
from cosim._master import Component, VariableInfo, describe
from cosim._master.component import check_component, table_of
from cosim._master.description import InterfaceName
from cosim._setup.fmu_model.simulation import Simulation
from cosim._study.controller import ControllerSection
from cosim._study.loading import blame
from cosim._study.paths import modelica_source
from fmus._build import build
from fmus._common.errors import InputError, suggest
from fmus._equations import Variability, Variable

_MOVE = 0.4  # of an input's range, about its middle
_EQUAL_STEPS = 16  # in a sample, for an FMU that needs them equal and names no size
_STIR = 0.03  # of a disturbance
_VARIABILITIES: dict[str, Variability] = {"continuous": "continuous", "discrete": "discrete"}


class Subject:
    """`varied` are the moved inputs and then the disturbances, and `start` their first values.

    `results` are the variables that the study reads or limits, and `constants` the parameters and
    constants in its formulas.
    """

    def __init__(self, section: ControllerSection, libraries: list[str]) -> None:
        self.section = section
        self.key = "controller.fmu" if section.fmu else "controller.model"
        with blame(self.key):
            self.info = info = describe(_file(section, libraries))
        self.title = section.model or info.path.name
        self._numeric = {name: v for name, v in info.variables.items() if v.type != "string"}
        interface = self._choose_interface()

        self.inputs = [each for each in self._numeric.values() if each.causality == "input"]
        self.varied = [
            self._input(table, name)
            for table in ("inputs", "disturbances")
            for name in getattr(section, table)
        ]
        self.lowest, self.highest = np.array([self._range(each) for each in self.varied]).T
        given = [section.start.get(each.name, each.start or 0.0) for each in self.varied]
        self.start = np.clip(np.array(given, float), self.lowest, self.highest)
        self.results, self.constants = self._used()

        start: dict[str, object] = {
            name: value
            for name, value in section.start.items()
            if name in self._numeric and table_of(self._numeric[name], info) == "start"
        }
        component = Component(info.path, section.parameters, start, interface=interface)
        member = check_component("controller", component, section.sample_time, "controller")
        first = dict(zip(self.varied, self.start.tolist(), strict=True))
        step = member.step
        if member.interface == "co-simulation" and member.capabilities.needs_equal_steps:
            step = member.capabilities.internal_step or step / _EQUAL_STEPS
        self.member = dataclasses.replace(member, start={**member.start, **first}, step=step)

    def refusal(self, reason: str) -> InputError:
        return InputError(f"{self.key}: {self.title} cannot be the controller's model: {reason}")

    def moves(self, count: int) -> Array:
        """Return rows of `varied` to try the FMU with: inputs well inside their ranges."""
        moved = len(self.section.inputs)
        shares = np.random.default_rng(0).uniform(-1, 1, (count, len(self.varied)))
        moves = self.start * (1 + _STIR * shares * [each.type == "real" for each in self.varied])
        low, high = self.lowest[:moved], self.highest[:moved]
        moves[:, :moved] = (low + high) / 2 + _MOVE * (high - low) * shares[:, :moved]
        clipped: Array = moves.clip(self.lowest, self.highest)
        return clipped

    @contextlib.contextmanager
    def simulation(self, watched: Sequence[VariableInfo]) -> Iterator[Simulation]:
        """Initialise an instance, which has a process of its own if another tool made the FMU."""
        run = Simulation(self.member, self.varied, watched, self.section.sample_time)
        with contextlib.closing(run):
            run.start()
            if self.member.interface == "co-simulation":
                run.choose_steps(self.moves(1)[0])
            yield run

    def variable(self, each: VariableInfo, start: float | None = None) -> Variable:
        """Describe one of the FMU's variables as the translator would."""
        if start is None:
            start = float(
                {**self.member.parameters, **self.member.start}.get(each, each.start or 0)
            )
        return Variable(
            each.name,
            variability=_VARIABILITIES.get(each.variability, "parameter"),
            type="real" if each.type == "string" else each.type,
            unit=each.unit,
            description=each.description,
            start=start,
            minimum=each.minimum,
            maximum=each.maximum,
            nominal=each.nominal,
        )

    def _choose_interface(self) -> InterfaceName | None:
        offered, wanted = self.info.interfaces, self.section.interface
        if self.info.is_hardware:
            raise self.refusal("it drives a rig. Give a model of the plant.")
        wanted = wanted or ("model-exchange" if "model-exchange" in offered else None)
        stepped = offered.get("co-simulation")
        if wanted != "model-exchange" and stepped and not stepped.can_restore:
            raise self.refusal(
                "for Co-Simulation it must be able to save its state (canGetAndSetFMUstate). "
                "Export it for Model Exchange, or with that ability."
            )
        return wanted

    def _input(self, table: str, name: str) -> VariableInfo:
        inputs, key = {each.name: each for each in self.inputs}, f"controller.{table}.{name}"
        if name not in inputs:
            raise InputError(f"{key}: {self.title} has no such input. {suggest(name, inputs)}")
        if table == "inputs" and inputs[name].type != "real":
            raise InputError(
                f"{key}: it is {inputs[name].type}, and the controller moves only real inputs. "
                "Give it a constant under `start`."
            )
        return inputs[name]

    def _range(self, variable: VariableInfo) -> tuple[float, float]:
        low, high = variable.minimum, variable.maximum
        if entry := self.section.inputs.get(variable.name):
            low = low if entry.min is None else entry.min
            high = high if entry.max is None else entry.max
            if not -math.inf < low < high < math.inf:
                raise InputError(
                    f"controller.inputs.{variable.name}: its range is {low:g} to {high:g}. "
                    "Give a finite `min` below a finite `max`."
                )
        return low, high

    def _used(self) -> tuple[list[VariableInfo], list[VariableInfo]]:
        section = self.section
        others = {name: v for name, v in self._numeric.items() if v.causality != "input"}
        limited = [name for name, entry in section.constraints.items() if not entry.expression]
        for table, names in (("measurements", section.measurements), ("constraints", limited)):
            for name in names:
                if name not in others:
                    raise InputError(
                        f"controller.{table}.{name}: {self.title} has no such state or output. "
                        + suggest(name, others)
                    )
        formulas = [getattr(section, section.sense)]
        formulas += [entry.expression or "" for entry in section.constraints.values()]
        text = re.sub(r"\s*,\s*", ",", " ".join(formulas))
        mentioned = [name for name in others if name in text and _mentions(text, name)]
        used = [others[n] for n in dict.fromkeys([*section.measurements, *limited, *mentioned])]
        varies = [
            each.variability in _VARIABILITIES or each.name in (*section.measurements, *limited)
            for each in used
        ]
        results = [each for each, does in zip(used, varies, strict=True) if does]
        return results, [each for each in used if each not in results]


def _mentions(text: str, name: str) -> bool:
    return re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", text) is not None


def _file(section: ControllerSection, libraries: list[str]) -> Path:
    if section.model is None:
        return Path(str(section.fmu))
    source = modelica_source(section.source)
    return build(source, section.model, libraries=libraries, compiler=section.compiler)
