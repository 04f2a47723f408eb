"""The one loop that every method runs in: screen, observe, estimate, optimise, guard."""

import enum
from dataclasses import dataclass, replace

import numpy as np

from controllers._hard_limits import HardLimits
from controllers._problem import Problem, SolverError
from controllers._screen import Screen
from controllers._types import (
    Array,
    Estimate,
    Event,
    Finding,
    ModifierEstimator,
    Modifiers,
    Observer,
    Optimiser,
    Sample,
)

_NUMERICAL_FAILURES = (SolverError, np.linalg.LinAlgError)


class Status(enum.IntEnum):
    """How a sample went. Unless it is OK, the last input was held."""

    OK = 0
    WAITING = 1
    OBSERVER_FAILED = 2
    ESTIMATOR_FAILED = 3
    OPTIMISER_FAILED = 4
    DEADLINE_MISSED = 5


@dataclass(frozen=True)
class Decision:
    """The inputs to apply until the next sample, and how the controller came to them."""

    inputs: Array
    status: Status = Status.OK
    failure: str | None = None
    estimate: Estimate | None = None
    modifiers: Modifiers | None = None
    events: tuple[Event, ...] = ()  # what was noticed at this sample


class Controller:
    """An observer, a modifier estimator and an optimiser, stepped together.

    Before `start_time` the parts learn but the inputs are held. When a part fails numerically the
    inputs are held too, the decision says why, and the next sample tries again.
    """

    def __init__(
        self,
        problem: Problem,
        observer: Observer,
        estimator: ModifierEstimator,
        optimiser: Optimiser,
        start_time: float = 0.0,
    ) -> None:
        self.problem = problem
        self.observer = observer
        self.estimator = estimator
        self.optimiser = optimiser
        self.start_time = start_time
        self._screen = Screen(problem)
        self._hard_limits = HardLimits(problem)

    def step(self, sample: Sample) -> Decision:
        """Take one sample's measurements and decide the next inputs."""
        sample, events = self._screen.step(sample)
        decision = self._decide(sample)
        noticed = decision.estimate.events if decision.estimate else ()
        return replace(decision, events=(*events, *noticed))

    def findings(self) -> list[Finding]:
        """Return where the model has been found wrong, worst first. Only `adaptive` can tell."""
        report = getattr(self.observer, "findings", list)
        return list(report())

    def _decide(self, sample: Sample) -> Decision:
        estimate = modifiers = None
        blame = Status.OBSERVER_FAILED
        try:
            estimate = self.observer.step(sample)
            # The estimator keeps a history, so it sees the sample even if the observer failed.
            blame = Status.ESTIMATOR_FAILED
            modifiers = self.estimator.step(sample, estimate)
            if estimate.failure is not None:
                blame = Status.OBSERVER_FAILED
                raise SolverError(estimate.failure)
            if sample.time < self.start_time:
                return Decision(sample.inputs, Status.WAITING, None, estimate, modifiers)
            blame = Status.OPTIMISER_FAILED
            chosen = within_limits(self._choose(sample, estimate, modifiers), sample)
            inputs = self._hard_limits.enforce(chosen, sample)
        except _NUMERICAL_FAILURES as error:
            return Decision(sample.inputs, blame, str(error), estimate, modifiers)
        return Decision(inputs, Status.OK, None, estimate, modifiers)

    def _choose(self, sample: Sample, estimate: Estimate, modifiers: Modifiers) -> Array:
        if modifiers.forced_inputs is not None:
            return modifiers.forced_inputs
        move = self.optimiser.step(sample, estimate, modifiers)
        if move.failure is not None:
            raise SolverError(move.failure)
        return move.inputs if modifiers.probe is None else move.inputs + modifiers.probe


def within_limits(inputs: Array, sample: Sample) -> Array:
    """Clip to the input limits. From outside them, return no faster than the move limit allows."""
    if not np.isfinite(inputs).all():
        raise SolverError(f"the chosen inputs {inputs} are not finite")
    limits = sample.limits
    inside = np.clip(inputs, limits.input_min, limits.input_max)
    return np.clip(inside, sample.inputs - limits.max_move, sample.inputs + limits.max_move)
