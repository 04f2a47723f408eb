"""The steady-state optimum of a study's plant and of its model, and what the mismatch costs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from controllers import SolverError
from controllers._internal import Array
from cosim._scoring.optimum import NoOptimumError, find_optimum
from cosim._scoring.optimum_cache import Reference
from cosim._scoring.steady_plant import SteadyPlant, SteadyPoint
from cosim._setup import set_up
from cosim._setup.controller import read_start
from cosim._study import load_study
from fmus._common.errors import InputError, RunError


@dataclass(frozen=True)
class OperatingPoint:
    """A steady state, in the units of the controller's model.

    Attributes
    ----------
    inputs
        By name.
    objective
        The value of the study's `maximize` or `minimize`.
    limited
        The outputs that have limits, by name.
    """

    inputs: dict[str, float]
    objective: float
    limited: dict[str, float]


@dataclass(frozen=True)
class Optima:
    """What trusting the model costs.

    Attributes
    ----------
    plant, model
        The optimum of each.
    model_on_plant
        What the plant does at the model's optimal inputs. NaN if it does not come to rest there,
        or keeps changing.
    loss
        How much of the objective that gives away, in the objective's unit.
    """

    plant: OperatingPoint
    model: OperatingPoint
    model_on_plant: OperatingPoint
    loss: float


def optimum(study: str | Path, *, set: Mapping[str, Any] | None = None) -> Optima:
    """Find the steady-state optima under the conditions at the start of a simulated study.

    Parameters
    ----------
    study
        A study file, a result folder, or the name of a bundled study.
    set
        Values by dotted key, such as `{"duration": "2 h"}`, in place of the study's.

    Raises
    ------
    InputError
        If the study has no controller, or has a live rig.
    RunError
        If the plant or the model has no optimum.
    """
    setup = set_up(load_study(study, set))
    control, phase = setup.control, setup.phases[0]
    if control is None or setup.plant.wiring.has_hardware:
        raise InputError(f"{setup.study.path}: optimum needs a [controller] and a simulated plant.")
    design = control.design
    start = read_start(setup, control, contact_rig=False)
    problem = design.problem(*start)
    parameters, limits = design.feeds.applied(start.fed, phase.parameters, phase.limits)
    phase = replace(phase, parameters=parameters, limits=limits)
    conditions = (start.disturbances, phase.parameters)

    def model(inputs: Array) -> SteadyPoint | None:
        try:
            outputs = problem.steady_state(inputs, *conditions).outputs
        except SolverError:
            return None
        return SteadyPoint(design.objective_at(outputs, inputs, *conditions), outputs)

    def named(inputs: Array, objective: float, outputs: Array) -> OperatingPoint:
        values = dict(zip((item.name for item in design.outputs), outputs.tolist(), strict=True))
        return OperatingPoint(
            dict(zip(design.section.inputs, inputs.tolist(), strict=True)),
            objective,
            {name: values[name] for name in design.section.constraints},
        )

    with SteadyPlant(
        setup.plant, control, problem.prediction_horizon * problem.sample_time
    ) as plant:
        whose = "plant"
        try:
            yardstick = Reference(setup, control, plant).optimum(phase)
            whose = "controller's model"
            believed = find_optimum(model, phase.limits, design.sign)
        except NoOptimumError as error:
            raise RunError(f"The {whose} has no optimum: {error}") from None
        best, is_moving = yardstick.optima[0], len(yardstick.optima) > 1
        applied = None if is_moving else plant.at(believed.inputs, phase)
    applied = applied or SteadyPoint(np.nan, best.outputs * np.nan)
    loss = design.sign * (best.objective - applied.objective)
    return Optima(named(*best), named(*believed), named(believed.inputs, *applied), loss)
