"""Joint estimation of the state and of the model's error, by a step of a Kalman filter a sample."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers._adaptive.learning import jumps, kalman
from controllers._adaptive.learning.history import History, Rows
from controllers._adaptive.learning.kalman import Prediction, StateEstimate, System
from controllers._adaptive.learning.regression import Gaussian
from controllers._adaptive.learning.system import Stochastics, as_read, blurring
from controllers._adaptive.learning.variances import Variances
from controllers._adaptive.model.corrected import CorrectedModel
from controllers._numerics.call import SolverError, all_finite
from controllers._saving import Saveable
from controllers._types import Array

_HERE_TIME = 2.0  # τ over which today's operating point is averaged
_LEAST_REACH = 3  # rows
_MOST_KEPT = 40  # rows back to which a late reading is filtered; beyond, it takes a refit
_ONE = np.ones(1)


class _Newest(NamedTuple):
    """The newest row, as it was predicted."""

    system: System
    prediction: Prediction
    spread: Array  # of the errors, by θ's uncertainty


class Learner(Saveable):
    """The history, and what follows from it.

    Attributes:
        posterior: The belief in θ, whose mean is `matrix` as Θ, and `coefficients` as (θ, 1).
        latest: The estimates of ξ after the newest rows, given θ. The readings of all but the
            first of these rows can be taken out of `posterior` again.
        mean: The best estimate of ξ, after the newest readings.
        here: Today's terms.
        reach: How many rows back a reading may be put without a refit.
    """

    SAVED = ("history", "variances", "posterior", "latest", "here", "reach")

    def __init__(self, model: CorrectedModel, capacity: int) -> None:
        self.model, self.layout = model, Stochastics(model)
        self.history, self.variances = History(model, capacity), Variances(model)
        self.here: Array = np.zeros(model.features.width)
        self.reach = _LEAST_REACH
        self.believe(self.prior(), [self.start()])

    @property
    def estimate(self) -> StateEstimate:
        return self.latest[-1]

    @property
    def kept(self) -> int:
        """How many of the newest rows can be filtered again."""
        return min(self.reach, _MOST_KEPT)

    def prior(self) -> Gaussian:
        deviations = np.sqrt(self.variances.coefficients)
        return Gaussian.of(np.zeros_like(deviations), deviations)

    def start(self) -> StateEstimate:
        """Return the estimate before the first row."""
        return self.layout.start(self.history.first_guess, self.variances)

    def believe(self, posterior: Gaussian, latest: list[StateEstimate]) -> None:
        self.posterior, self.latest = posterior, latest
        self.coefficients: Array = np.concatenate([posterior.mean, _ONE])
        self.matrix = self.model.features.matrix(posterior.mean)
        self.mean: Array = latest[-1].mean.dot(self.coefficients)
        self._newest: _Newest | None = None

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore(state)
        self.believe(self.posterior, self.latest)

    def copy(self) -> "Learner":
        twin = copy.copy(self)
        twin.history, twin.variances = self.history.copy(), copy.copy(self.variances)
        return twin

    def adopt(self, refitted: "Learner", original: "Learner") -> None:
        """Take over a refit of a copy, and filter again what has come since the copy was made."""
        now, before = self.history.rows, original.history.rows
        self.history, self.variances = refitted.history, refitted.variances
        self.believe(refitted.posterior, refitted.latest)
        if new := len(now) - len(before):
            self._filter_again(self.history.catch_up(before, now), new)
            for row in range(-new, 0):
                self._note(row, self.latest[row].mean.dot(self.coefficients))

    def await_readings(self, staleness: Array) -> None:
        """Keep enough rows in reach for readings that are up to so many samples old."""
        self.reach = _LEAST_REACH + int(max(staleness.tolist()))

    def begin(self, state: Array) -> None:
        self.history.origin = self.history.first_guess = state
        self.believe(self.posterior, [self.start()])

    def predict(self) -> tuple[Array, Array]:
        """Step into the newest row, which has no readings yet. Return what `expect` would."""
        rows, layout = self.history.rows, self.layout
        row, share = rows[-1:], 1.0
        row["levels"] = self.mean[layout.level]
        if len(rows) > 1:
            row["roughness"] = rows["roughness"][-2]
            share = min(1.0, rows["duration"].item(-1) / _HERE_TIME)
        row["state"] = self._linearise(row)
        self.here = self.here + share * (row["terms"][0] - self.here)
        system = self.system(row)
        prediction = kalman.predict(system, 0, self.estimate)
        self.latest = [*self.latest[-self.kept :], StateEstimate(*prediction[:2])]
        spread = self.posterior.spread(prediction.errors[:, :-1])
        self._newest = _Newest(system, prediction, spread)
        variance = prediction.spread.diagonal() + np.vecdot(spread, spread)
        return -prediction.errors.dot(self.coefficients), variance

    def expect(self, back: int) -> tuple[Array, Array]:
        """Return the mean and the variance of the true outputs, `back` rows before the newest."""
        back = min(back, len(self.latest) - 2)
        system = self.system(self.history.rows[-1 - back :][:1])
        (mean, covariance), measure = self.latest[-1 - back], system.C[0]
        outputs = measure.dot(mean) - system.Y[0]
        spread = self.posterior.spread(outputs[:, :-1])
        variance = np.vecdot(measure.dot(covariance), measure) + np.vecdot(spread, spread)
        return outputs.dot(self.coefficients), variance

    def allow_jump(self, back: int, output: int, miss: float) -> None:
        """Let the levels of the newest rows explain a miss, so that it does not upset θ."""
        jumps.allow(self.history.rows, back, output, miss)
        self._newest = None

    def correct(self, back: int) -> bool:
        """Take in the readings of the rows from `back` before the newest, if they are in reach."""
        if back > len(self.latest) - 2:
            return False
        if back or self._newest is None:
            self.latest = self.latest[:-1]
            self._filter_again(back, 1)
        else:
            system, prediction, spread = self._newest
            noise = as_read(prediction.errors[None], system.R, self.history.rows[-1:])[0]
            estimate, innovations, whitener, _ = kalman.correct(prediction, noise)
            posterior = self.posterior.given(checked(innovations), whitener.dot(spread))
            self.believe(posterior, [*self.latest[:-1], estimate])
        self._note(-1, self.mean)
        return True

    def errors(self) -> Array:
        """Return w at the newest row."""
        terms, mean, layout = self.history.rows["terms"][-1:], self.mean, self.layout
        levels = mean[layout.level] + mean[layout.passing]
        errors: Array = self.model.channel_values(self.matrix, terms, levels)[0]
        return errors

    def outputs(self, errors: Array) -> Array:
        """Return the best estimate of the true outputs at the newest row, given its `errors`."""
        rows, state = self.history.rows, self.mean[self.layout.state]
        outputs: Array = rows["C"][-1].dot(state) + rows["D"][-1].dot(errors)
        outputs += rows["output_offset"][-1]
        return outputs

    def system(self, rows: Rows, blur: Array | None = None) -> System:
        """Return the system of the newest rows, or of any whose `blurring` is given."""
        blur = blurring(rows) if blur is None else blur
        return self.layout.system(rows, self.here, self.variances, blur)

    def _linearise(self, row: Rows) -> Array:
        """Return the state at the row's end."""
        history, state = self.history, self.mean[None, self.layout.state]
        step = history.linearise(row, self.model.frame.within_bounds(state), self.matrix).model
        if step.valid[0]:
            return step.states
        # The estimate may have left the model's domain, where an earlier one had not.
        for start in (*history.rows["state"][-2:-5:-1], history.first_guess, 0 * state[0]):
            step = history.linearise(row, start[None], self.matrix).model
            if step.valid[0]:
                return step.states
        row["A"] = np.eye(self.model.states)
        return state

    def _filter_again(self, known: int, new: int) -> None:
        """Filter the last rows: `known` ones that were taken in before, and then `new` ones."""
        rows, before = self.history.rows[-known - new :], self.latest[: len(self.latest) - known]
        system = self.system(rows)
        system = system._replace(R=as_read(system.Y, system.R, rows))
        filtered, estimates = kalman.run_filter(system, before[-1])
        residuals = checked(np.concatenate(filtered.innovations))
        posterior = self.posterior.without(known * system.R.shape[1]).given(residuals)
        self.believe(posterior, before + estimates)

    def _note(self, row: int, mean: Array) -> None:
        """Keep an estimate of ξ in its row, to linearise about."""
        rows, layout = self.history.rows, self.layout
        rows["state"][row] = self.model.frame.within_bounds(mean[layout.state])
        rows["levels"][row] = mean[layout.level] + mean[layout.passing]


def checked(innovations: Array) -> Array:
    if not all_finite(innovations):
        raise SolverError("the filter's innovations are not finite")
    return innovations
