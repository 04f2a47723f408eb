"""The one loop that every method runs in: screen, observe, estimate, optimise, guard."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers._hard_limits import HardLimits
from controllers._model.definition import SettingError
from controllers._problem import Problem, SolverError
from controllers._saving import SavedState, entry, prefixed, unprefixed
from controllers._screen import Screen
from controllers._types import (
    Array,
    Estimate,
    Event,
    Finding,
    ModifierEstimator,
    Modifiers,
    Move,
    Observer,
    Optimiser,
    Plan,
    Sample,
)

STATE_FORMAT = 1
_NUMERICAL_FAILURES = (SolverError, np.linalg.LinAlgError)


class Status(enum.IntEnum):
    """How a sample went. Unless it is OK, the last input was held.

    Attributes
    ----------
    OK
        The inputs were optimised.
    WAITING
        The controller's `start_time` has not come.
    OBSERVER_FAILED, ESTIMATOR_FAILED, OPTIMISER_FAILED
        That part failed numerically; `Decision.failure` says how.
    DEADLINE_MISSED
        In a live run, the move was not ready in time.
    """

    OK = 0
    WAITING = 1
    OBSERVER_FAILED = 2
    ESTIMATOR_FAILED = 3
    OPTIMISER_FAILED = 4
    DEADLINE_MISSED = 5


@dataclass(frozen=True)
class Decision:
    """The inputs to apply until the next sample, and how the controller came to them.

    Attributes
    ----------
    inputs
        In the model's units, of shape `(inputs,)`.
    status
        Whether the inputs were optimised or held.
    failure
        Why a part failed, if one did.
    estimate
        The observer's answer, if it gave one.
    modifiers
        The estimator's answer, if it gave one. It holds the `verdict`.
    events
        What was noticed at this sample.
    plan
        With dynamic economics, the moves that are to follow.
    """

    inputs: Array
    status: Status = Status.OK
    failure: str | None = None
    estimate: Estimate | None = None
    modifiers: Modifiers | None = None
    events: tuple[Event, ...] = ()
    plan: Plan | None = None


class Controller:
    """An observer, a modifier estimator and an optimiser, stepped together.

    Before `start_time` the parts learn but the inputs are held. When a part fails numerically the
    inputs are held too, the decision says why, and the next sample tries again.

    `make_controller` builds one from a method's name.

    Parameters
    ----------
    problem
        The model and the cost, which the parts were built for too.
    observer, estimator, optimiser
        The three parts.
    start_time
        In seconds, on the samples' clock.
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
        """Take one sample's measurements and decide the next inputs.

        Call it once every `sample_time`. The inputs that it returns keep the input and move limits.
        Raises `SettingError` if an array of the sample does not fit the model.
        """
        self._check_sizes(sample)
        sample, events = self._screen.step(sample)
        decision = self._decide(sample)
        noticed = decision.estimate.events if decision.estimate else ()
        noticed += decision.modifiers.events if decision.modifiers else ()
        return replace(decision, events=(*events, *noticed))

    def findings(self) -> list[Finding]:
        """Return where the model has been found wrong, worst first. Only `adaptive` can tell."""
        report = getattr(self.observer, "findings", list)
        return list(report())

    def state(self) -> SavedState | None:
        """Return all that has been learned, or None if a part cannot save it.

        The result is a flat dictionary of arrays, fit for `numpy.savez`, with a `format` number.
        `adaptive` can save its state, and so can parts of your own that have `state` and `restore`.
        """
        parts = self._saveable_parts()
        if parts is None:
            return None
        state = {"format": np.array(STATE_FORMAT), "problem": np.array(self._description())}
        for role, part in parts.items():
            state |= prefixed(role, part.state())
        return state

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Go on from a `state`. Raises `SettingError` if it does not fit this controller.

        The problem must have the same variables and sample time, but may start elsewhere. A next
        sample that is late is an outage, and one with an earlier time starts a new run.
        """
        parts = self._saveable_parts()
        if parts is None:
            raise SettingError("this controller cannot restore a state; replay its samples instead")
        if (found := entry(state, "format").item()) != STATE_FORMAT:
            raise SettingError(f"the saved state has format {found}; upgrade plantloop to read it")
        if (found := entry(state, "problem").item()) != self._description():
            raise SettingError(
                f"the saved state is of a problem with {found}, but this one has "
                f"{self._description()}; use the same study, or start afresh"
            )
        for role, part in parts.items():
            part.restore(unprefixed(role, state))

    def _check_sizes(self, sample: Sample) -> None:
        """NumPy would spread a single value over all entries, without a word."""
        for group in ("outputs", "inputs", "disturbances", "parameters"):
            entries, size = getattr(self.problem.model, group), np.size(getattr(sample, group))
            if size != len(entries):
                names = ", ".join(each.name for each in entries)
                raise SettingError(
                    f"the sample has {size} {group}, and the model has {len(entries)} ({names}); "
                    "give one value for each"
                )

    def _saveable_parts(self) -> dict[str, Any] | None:
        parts = {role: getattr(self, role) for role in ("observer", "estimator", "optimiser")}
        methods = (
            getattr(part, name, None) for part in parts.values() for name in ("state", "restore")
        )
        return parts | {"screen": self._screen} if all(map(callable, methods)) else None

    def _description(self) -> str:
        model = self.problem.model
        groups = ("states", "inputs", "outputs", "disturbances", "parameters")
        names = (f"{g} ({', '.join(each.name for each in getattr(model, g))})" for g in groups)
        problem = self.problem
        plan = f", planned in {problem.control_horizon} moves over {problem.prediction_horizon}"
        plan *= problem.economics == "dynamic"
        return f"{', '.join(names)} and samples of {problem.sample_time:g} s{plan}"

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
            move = self._choose(sample, estimate, modifiers)
            inputs = self._hard_limits.enforce(within_limits(move.inputs, sample), sample)
        except _NUMERICAL_FAILURES as error:
            return Decision(sample.inputs, blame, str(error), estimate, modifiers)
        return Decision(inputs, Status.OK, None, estimate, modifiers, plan=move.plan)

    def _choose(self, sample: Sample, estimate: Estimate, modifiers: Modifiers) -> Move:
        if modifiers.forced_inputs is not None:
            return Move(modifiers.forced_inputs)
        move = self.optimiser.step(sample, estimate, modifiers)
        if move.failure is not None:
            raise SolverError(move.failure)
        return move if modifiers.probe is None else Move(move.inputs + modifiers.probe)


def within_limits(inputs: Array, sample: Sample) -> Array:
    """Clip to the input limits. From outside them, return no faster than the move limit allows."""
    if not np.isfinite(inputs).all():
        raise SolverError(f"the chosen inputs {inputs} are not finite")
    limits = sample.limits
    inside = np.clip(inputs, limits.input_min, limits.input_max)
    return np.clip(inside, sample.inputs - limits.max_move, sample.inputs + limits.max_move)
