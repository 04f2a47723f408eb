"""Building a study's controller once before the run, so that a bad setting is found first."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controllers._problem import Problem, SolverError
from controllers._types import Array, Sample
from cosim._loop.columns import ControllerColumns
from cosim._loop.solving import ImmediateSolver
from cosim._master import System
from cosim._setup import Control, Setup
from cosim._setup.controller import build_controller
from cosim._study.controller import ControllerSection
from cosim._study.loading import blame
from fmus._common.errors import InputError, RunError

_NO_PLANT = "a trial does not simulate the plant"


class Start(NamedTuple):
    """The inputs and disturbances that the controller finds when it starts."""

    inputs: Array
    disturbances: Array


@dataclass(frozen=True)
class Trial:
    """A controller that is known to build and to take a step."""

    start: Start
    problem: Problem
    section: ControllerSection  # with every default filled in
    columns: ControllerColumns
    failure: str | None  # why a solver failed in that step, if one did


def read_start(setup: Setup, control: Control, *, contact_rig: bool) -> Start:
    """Read the plant at time 0. A rig is read unarmed, or else the model's start values serve."""
    if setup.plant.wiring.has_hardware and not contact_rig:
        groups = (control.design.inputs, control.design.disturbances)
        return Start(*(np.array([item.start for item in group]) for group in groups))
    with System(setup.plant.wiring) as system:
        _, inputs, disturbances = control.ports.split(system.reader(control.ports.signals)())
    return Start(inputs, disturbances)


def try_controller(setup: Setup, control: Control, start: Start) -> Trial:
    """Build the controller and give it one sample, made up from its own model."""
    design, phase = control.design, setup.phases[0]
    with blame(str(setup.study.path)):
        problem = design.problem(*start)
        gradients = None if setup.plant.is_live else _no_gradients
        controller, section = build_controller(design.section, problem, gradients)
        outputs = problem.outputs(problem.start_state, *start, phase.parameters)
        outputs = np.where([output.measured for output in design.outputs], outputs, np.nan)
        sample = Sample(0.0, outputs, *start, phase.parameters, phase.limits)
        try:
            first = ImmediateSolver(controller, section).solve(sample).decision
        except RunError as error:  # from the user's own class, before any run has started
            raise InputError(f"{error} Mend its step().") from None
    failure = None if first.failure == _NO_PLANT else first.failure
    return Trial(start, problem, section, ControllerColumns(design, first), failure)


def _no_gradients(inputs: Array) -> tuple[Array, Array]:
    raise SolverError(_NO_PLANT)
