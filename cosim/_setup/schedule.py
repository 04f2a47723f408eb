"""A study's schedule, as the phases of the run between one change and the next."""

import bisect
import dataclasses
import math
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from controllers import Limits
from controllers._internal import Array
from cosim._master import checked_value, describe
from cosim._setup.control_problem import ControlDesign
from cosim._setup.plant import Plant
from cosim._study.loading import blame
from cosim._study.values import Scalar, require_number
from fmus._common.errors import InputError, suggest


@dataclass(frozen=True)
class Phase:
    """All that the schedule has set by the time `start`."""

    start: float
    plant: dict[str, Scalar]  # inputs and tunable parameters, by their signal's name
    parameters: Array  # the controller's, prices included
    limits: Limits


def plan_phases(
    plant: Plant,
    design: ControlDesign | None,
    commanded: Sequence[tuple[float, Mapping[str, float]]] = (),
) -> list[Phase]:
    """Check the schedule and return its phases. The first starts with the run.

    `commanded` are the times and values of the changes that a live run has been told to make.
    """
    study = plant.study
    arrays, slots = _controller_values(design)
    settable = _settable_signals(plant)
    signals: dict[str, Scalar] = {}

    def snapshot(start: float) -> Phase:
        copies = {name: array.copy() for name, array in arrays.items()}
        return Phase(start, dict(signals), copies.pop("parameters"), Limits(**copies))

    phases = {study.first_time: snapshot(study.first_time)}
    changes: list[tuple[float, str, Mapping[str, Scalar | str]]] = [
        (study.time_of(change.at), f"schedule.{index}.set", change.set)
        for index, change in enumerate(study.schedule)
    ]
    changes += [(at, "", values) for at, values in commanded]
    for at, source, values in sorted(changes, key=lambda change: study.step_at(change[0])):
        with blame(source) if source else nullcontext():
            for key, value in values.items():
                if key in slots:
                    array, row = slots[key]
                    arrays[array][row] = value = require_number(key, value)
                    if array == "parameters" and not math.isfinite(value):
                        raise InputError(f"'{key}' needs a finite number, not {value}.")
                else:
                    signal = _signal(key, settable, plant, list(slots))
                    checked = checked_value(plant.wiring.readable(signal, key), value, key)
                    signals[signal] = require_number(key, checked)
            start = study.time_at(study.step_at(at))
            phases[start] = snapshot(start)
            _refuse_crossed(phases[start].limits)
    told = {at for at, _ in commanded}
    return [each for each in phases.values() if each.start < study.last_time or each.start in told]


def changeable_keys(design: ControlDesign) -> list[str]:
    """Return the dotted keys of the controller's prices, parameters and limits."""
    return list(_controller_values(design)[1])


def phase_at(phases: list[Phase], time: float) -> Phase:
    return phases[bisect.bisect_right(phases, time, key=lambda phase: phase.start) - 1]


def split_phases(phases: list[Phase], times: list[float]) -> list[Phase]:
    """Start a new phase at each of `times` too."""
    starts = sorted({*times, *(phase.start for phase in phases)})
    return [dataclasses.replace(phase_at(phases, start), start=start) for start in starts]


def _controller_values(
    design: ControlDesign | None,
) -> tuple[dict[str, Array], dict[str, tuple[str, int]]]:
    """Return the controller's arrays at the start, and the array and row behind each key."""
    inputs, outputs, parameters = (
        (design.inputs, design.outputs, design.parameters) if design else ([], [], [])
    )
    prices = design.section.prices if design else {}
    limited = design.section.constraints if design else {}
    arrays = {
        "input_min": [item.min for item in inputs],
        "input_max": [item.max for item in inputs],
        "max_move": [item.max_move for item in inputs],
        "output_min": [item.min for item in outputs],
        "output_max": [item.max for item in outputs],
        "parameters": [item.start for item in parameters],
    }
    slots = {}
    for row, parameter in enumerate(parameters):
        section = "prices" if parameter.name in prices else "parameters"
        slots[f"controller.{section}.{parameter.name}"] = ("parameters", row)
    for row, item in enumerate(inputs):
        for key, array in (("min", "input_min"), ("max", "input_max"), ("max_move", "max_move")):
            slots[f"controller.inputs.{item.name}.{key}"] = (array, row)
    for row, output in enumerate(outputs):
        for key in ("min", "max") if output.name in limited else ():
            slots[f"controller.constraints.{output.name}.{key}"] = (f"output_{key}", row)
    for key, _ in design.section.feeds.values() if design else ():
        del slots[f"controller.{key}"]
    return {name: np.array(values, dtype=float) for name, values in arrays.items()}, slots


def _settable_signals(plant: Plant) -> list[str]:
    """List the inputs that nothing else drives, and the tunable parameters."""
    study = plant.study
    driven = {*study.connections}
    driven |= (
        {entry.to for entry in study.controller.inputs.values()} if study.controller else set()
    )
    settable = []
    for component, section in study.components.items():
        info = describe(plant.components[component].fmu)
        is_rig = info.is_hardware or section.virtual is not None
        for name, variable in info.variables.items():
            tunable = (variable.causality, variable.variability) == ("parameter", "tunable")
            if variable.causality == "input" or (tunable and not is_rig):
                settable.append(f"{component}.{name}")
    return [signal for signal in settable if signal not in driven]


def _signal(key: str, settable: list[str], plant: Plant, other_keys: list[str]) -> str:
    """Accept `plant.k10`, and the path that --set takes, `components.plant.parameters.k10`."""
    signal = key
    match key.split(".", 3):
        case ["components", component, "parameters" | "start", name]:
            signal = f"{component}.{name}"
    if signal in settable:
        return signal
    if signal in plant.wiring.variables:
        raise InputError(
            f"'{key}' cannot be scheduled. Choose a tunable parameter of a simulated component, or "
            "an input that neither the controller nor a connection sets."
        )
    feeds = plant.study.controller.feeds.values() if plant.study.controller else ()
    for source in (entry.source for fed, entry in feeds if key == f"controller.{fed}"):
        raise InputError(f"'{key}' follows '{source}'. Change that, or make it a number.")
    if key.startswith("controller.constraints.") and key.endswith((".min", ".max")):
        name = key.removeprefix("controller.constraints.").rpartition(".")[0]
        raise InputError(
            f"'{key}': [controller.constraints] has no '{name}'. Give it a first limit there, "
            "a wide one if need be."
        )
    raise InputError(f"unknown key '{key}'. {suggest(signal, settable + other_keys)}")


def _refuse_crossed(limits: Limits) -> None:
    low, high = limits.output_min, limits.output_max
    is_setpoint = (low == high) & np.isfinite(low)
    if (limits.input_min >= limits.input_max).any() or ((low >= high) & ~is_setpoint).any():
        raise InputError("this change crosses a `min` and its `max`. Keep `min` below `max`.")
    if not np.isfinite(limits.input_max - limits.input_min).all() or (limits.max_move <= 0).any():
        raise InputError("an input needs finite bounds and a positive `max_move`. Give them.")
