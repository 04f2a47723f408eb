"""Building the controller that a study names, and trying it once before any run starts."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from controllers import Controller, Decision, Finding, Problem, Sample, SolverError, make_controller
from controllers._internal import METHODS, PARTS, Array
from cosim._master import System
from cosim._results.columns import ControllerColumns
from cosim._setup import Control, Setup
from cosim._setup.plugins import OwnController, OwnPart, describe_failure, instantiate
from cosim._study.controller import ControllerSection
from cosim._study.loading import blame
from fmus._common.errors import InputError, RunError

_NO_PLANT = "a trial does not simulate the plant"


class Decider(Protocol):
    """A whole controller."""

    def step(self, sample: Sample) -> Decision: ...

    def state(self) -> dict[str, NDArray[Any]] | None: ...

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None: ...


def build_controller(
    section: ControllerSection,
    problem: Problem,
    plant_gradients: Callable[[Array], tuple[Array, Array]] | None = None,
    *,
    first_time: float,
) -> tuple[Decider, ControllerSection]:
    """Return the controller, and `section` with the defaults that it chose filled in.

    `first_time` is that of its first sample, from which its own `start_time` counts.
    """
    start_time = first_time + section.start_time
    own = {}
    for key, reference in section.own_classes.items():
        options = next((value for role, value in section.options.items() if role == key), {})
        with blame(f"controller.{key}"):
            own[key] = instantiate(reference, problem, options)
    filled: dict[str, Any] = {
        "prediction_horizon": problem.prediction_horizon,
        "control_horizon": problem.control_horizon,
    }
    if "class" in own:
        return OwnController(own["class"], problem, start_time), section.model_copy(update=filled)
    choices = {role: getattr(section, role) for role in PARTS}
    choices |= {role: OwnPart(role, part, problem) for role, part in own.items()}
    with blame("controller"):
        controller = make_controller(
            problem,
            section.method,
            settings=section.tunings,
            start_time=start_time,
            plant_gradients=plant_gradients,
            **choices,
        )
    for role in PARTS.keys() - own.keys():
        name = choices[role] or getattr(METHODS[section.method], role)
        if name in ControllerSection.model_fields:
            filled[name] = getattr(controller, role).settings
    return controller, section.model_copy(update=filled)


class Answer(NamedTuple):
    decision: Decision
    solve_time: float
    frozen: tuple[int, ...] = ()  # the outputs whose sensors do not answer the moves


class ImmediateSolver:
    """Decides while plant time stands still, as it can in simulation."""

    def __init__(self, controller: Decider, section: ControllerSection) -> None:
        self._controller = controller
        self._own_files = [text.rpartition(":")[0] for text in section.own_classes.values()]
        self._answer: Answer | None = None

    def submit(self, sample: Sample) -> None:
        self._answer = self.solve(sample)

    def poll(self) -> Answer | None:
        answer, self._answer = self._answer, None
        return answer

    def findings(self) -> list[Finding]:
        return self._controller.findings() if isinstance(self._controller, Controller) else []

    def solve(self, sample: Sample) -> Answer:
        started = time.perf_counter()
        try:
            decision = self._controller.step(sample)
        except (InputError, RunError):
            raise
        except Exception as error:
            if not self._own_files:
                raise
            cause = describe_failure(error, self._own_files)
            raise RunError(f"The controller failed at {sample.time:.10g} s: {cause}") from error
        return Answer(decision, time.perf_counter() - started)


class Start(NamedTuple):
    """What the controller finds when it starts."""

    inputs: Array
    disturbances: Array
    readings: Array  # of the outputs, with NaN where there is none
    fed: Array = np.empty(0)  # the prices and limits that signals set, if they have been read


@dataclass(frozen=True)
class Trial:
    """A controller that is known to build and to take a step."""

    first_time: float  # of the run's clock
    start: Start
    problem: Problem
    section: ControllerSection  # with every default filled in
    columns: ControllerColumns
    failure: str | None  # why a solver failed in that step, if one did


def read_start(setup: Setup, control: Control, *, contact_rig: bool) -> Start:
    """Read the plant at its start. A rig is read unarmed, or the model's start values serve."""
    if setup.plant.wiring.has_hardware and not contact_rig:
        groups = (control.design.inputs, control.design.disturbances)
        inputs, disturbances = (np.array([item.start for item in group]) for group in groups)
        return Start(inputs, disturbances, np.full(len(control.design.outputs), np.nan))
    with System(setup.plant.wiring) as system:
        values = system.reader(control.ports.signals)()
    readings, inputs, disturbances = control.ports.split(values)
    return Start(inputs, disturbances, readings, control.ports.feeds(values))


def try_controller(setup: Setup, control: Control, start: Start) -> Trial:
    """Build the controller and give it one sample, made up from its own model."""
    design, phase = control.design, setup.phases[0]
    with blame(str(setup.study.path)):
        problem = design.problem(*start)
        gradients = None if setup.plant.is_live else _no_gradients
        controller, section = build_controller(
            design.section, problem, gradients, first_time=phase.start
        )
        parameters, limits = design.feeds.applied(start.fed, phase.parameters, phase.limits)
        conditions = (start.inputs, start.disturbances, parameters)
        outputs = problem.outputs(problem.start_state, *conditions)
        outputs = np.where([output.measured for output in design.outputs], outputs, np.nan)
        sample = Sample(phase.start, outputs, *conditions, limits)
        try:
            first = ImmediateSolver(controller, section).solve(sample).decision
        except RunError as error:  # from the user's own class, before any run has started
            raise InputError(f"{error} Mend its step().") from None
    failure = None if first.failure == _NO_PLANT else first.failure
    columns = ControllerColumns(design.section, problem.model, control.ports.units, first)
    return Trial(phase.start, start, problem, section, columns, failure)


def _no_gradients(inputs: Array) -> tuple[Array, Array]:
    raise SolverError(_NO_PLANT)
