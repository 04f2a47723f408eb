"""Joint estimation of the state and of the model's error.

Every sample is one step of a Kalman filter on both. Now and then a refit takes one Gauss-Newton
step on the whole history: it linearises anew, smooths, looks for a step in the plant, and revises
the variances.
"""

import numpy as np

from controllers._adaptive.learning import jumps
from controllers._adaptive.learning.history import History, Rows
from controllers._adaptive.learning.kalman import (
    Filtered,
    Gaussian,
    StateEstimate,
    System,
    regress,
    run_backward,
    run_filter,
    smoothed_states,
)
from controllers._adaptive.learning.system import BY_MOVEMENT, Stochastics, as_read, blurring
from controllers._adaptive.learning.variances import Variances, revise_roughness
from controllers._adaptive.model.corrected import CorrectedModel
from controllers._numerics.call import SolverError, all_finite
from controllers._saving import Saveable
from controllers._types import Array

_DRAWS = 32  # simulated data sets, which tell how large the smoother's scores should be
_ATTEMPTS = 3  # of one refit
_BAD_FIT = 3.0  # the mean squared residual, which should be 1
_FAR_REVISION, _LARGEST_REVISION = 0.15, 0.5  # of a state in one refit, in spans
_HERE_TIME = 2.0  # τ over which today's operating point is averaged
_MOST_KEPT = 40  # rows back to which a late reading is filtered; beyond, it takes a refit


class Learner(Saveable):
    """`posterior` is the belief in θ, and `estimate` that in ξ at the newest row."""

    SAVED = ("history", "variances", "_posterior", "_gram", "_latest", "_residuals", "_here")

    def __init__(self, model: CorrectedModel, capacity: int) -> None:
        self.model = model
        self.history = History(model, capacity)
        self.variances = Variances(model)
        self.layout = Stochastics(model, self.variances)
        self.reach = 3  # how many rows back a reading may be put without a refit
        count = len(model.features.channel)
        self._posterior = Gaussian(np.zeros(count), np.diag(np.sqrt(self.variances.coefficients)))
        self._gram: Array = np.zeros((count + 1, count + 1))
        # The estimates after the newest rows, and the residuals of all but the first of these.
        self._latest = [self.layout.start(self.history.first_guess)]
        self._residuals: list[Array] = [np.empty(0)]
        self._here: Array = np.zeros(model.features.width)
        self._newest: System | None = None

    @property
    def posterior(self) -> Gaussian:
        return self._posterior

    @property
    def estimate(self) -> StateEstimate:
        return self._latest[-1]

    @property
    def matrix(self) -> Array:
        return self.model.features.matrix(self._posterior.mean)

    def mean(self) -> Array:
        """Return the best estimate of ξ now."""
        mean: Array = self.estimate.mean @ np.append(self._posterior.mean, 1.0)
        return mean

    def begin(self, state: Array) -> None:
        self.history.origin = self.history.first_guess = state
        self._latest = [self.layout.start(state)]

    def predict(self, row: Rows) -> None:
        """Add a row that has no readings yet."""
        history, layout, mean, matrix = self.history, self.layout, self.mean(), self.matrix
        row["levels"], row["roughness"] = mean[layout.level], history.rows["roughness"][-1:].sum()
        # The estimate may have left the model's domain, where an earlier one had not.
        earlier = [*history.rows["state"][:-4:-1], history.first_guess, np.zeros(self.model.states)]
        for start in (self._within_bounds(mean[layout.state]), *earlier):
            step = history.linearise(row, start[None], matrix).model
            if step.valid[0]:
                break
        else:
            row["A"], step.states[0] = np.eye(self.model.states), mean[layout.state]
        row["state"] = step.states
        history.append(row)
        share = min(1.0, row["duration"][0] / _HERE_TIME) if len(history.rows) > 1 else 1.0
        self._here = self._here + share * (row["terms"][0] - self._here)
        self._newest = system = layout.system(row, self._here)
        predicted = system.T[0] @ self.estimate.mean
        predicted[layout.state] += system.G[0]
        covariance = system.T[0] @ self.estimate.covariance @ system.T[0].T + system.Q[0]
        kept = min(self.reach, _MOST_KEPT)
        self._latest = [*self._latest[-kept:], StateEstimate(predicted, covariance)]
        self._residuals = [*self._residuals, np.zeros_like(system.Y[0])][1 - len(self._latest) :]

    def expect(self, back: int = 0) -> tuple[Array, Array]:
        """Return the mean and the variance of the true outputs, `back` rows before the newest."""
        back = min(back, len(self._residuals) - 1)
        system, (mean, covariance) = self._system_from(back), self._latest[-1 - back]
        outputs = system.C[0] @ mean - system.Y[0]
        variance = ((system.C[0] @ covariance) * system.C[0]).sum(axis=1)
        variance += ((outputs[:, :-1] @ self._posterior.root.T) ** 2).sum(axis=1)
        return outputs @ np.append(self._posterior.mean, 1.0), variance

    def correct(self, back: int) -> bool:
        """Take in the readings of the rows from `back` before the newest, if they are in reach."""
        if back >= len(self._residuals):
            return False
        rows, count = self.history.rows[-1 - back :], back + 1
        filtered = run_filter(
            as_read(self._system_from(back), rows), self._latest[-1 - count], count
        )
        new = filtered.innovations.reshape(-1, len(self._gram))
        old = np.concatenate(self._residuals[-count:])
        if not all_finite(new):
            raise SolverError("the filter's innovations are not finite")
        self._gram = self._gram + new.T @ new
        if old.any():
            self._gram -= old.T @ old
            self._posterior, _ = regress(self._gram, self.variances.coefficients)
        else:
            self._posterior = self._posterior.given(new)
        self._latest[-count:], self._residuals[-count:] = filtered.latest, filtered.innovations
        mean, layout = self.mean(), self.layout
        rows["state"][-1] = self._within_bounds(mean[layout.state])
        rows["levels"][-1] = mean[layout.level] + mean[layout.passing]
        return True

    def allow_jump(self, back: int, output: int, miss: float) -> None:
        """Let the levels of the newest rows explain a miss, so that it does not upset θ."""
        jumps.allow(self.history.rows, back, output, miss)
        self._newest = None

    def evidence(self) -> float:
        """Return −2·log of the probability of the readings that the history now holds."""
        _, filtered = self._filter()
        residuals = filtered.innovations.reshape(-1, len(self._gram))
        return (
            regress(residuals.T @ residuals, self.variances.coefficients)[1]
            + filtered.log_determinant
        )

    def compare(self, readings: Array) -> Array:
        """Return the like of `evidence` for several versions of the oldest rows' readings.

        `readings` has the shape (rows, outputs, versions). One pass serves them all, since they
        have the same gaps.
        """
        rows, versions = self.history.rows[: len(readings)], readings.shape[2]
        system = as_read(self.layout.system(rows, self._here), rows)
        start = self.layout.start(self.history.first_guess)
        size = len(self._gram) - 1
        columns = np.minimum(np.arange(size + versions), size)
        given = system.Y[..., columns]
        given[..., size:] += (readings - rows["readings"][..., None]) * (rows["counts"] > 0)[
            ..., None
        ]
        system = system._replace(G=system.G[..., columns], Y=given)
        filtered = run_filter(system, start._replace(mean=start.mean[:, columns]), 0)
        residuals = filtered.innovations.reshape(-1, len(columns))
        gram = residuals.T @ residuals
        root = regress(gram[: size + 1, : size + 1], self.variances.coefficients)[0].root
        misfits: Array = gram.diagonal()[size:] - ((root @ gram[:size, size:]) ** 2).sum(axis=0)
        return misfits

    def refit(self) -> None:
        """Fit the whole history again. A fit that the variances cannot bear is not kept."""
        history, layout = self.history, self.layout
        jumps.withdraw_lesser(history.rows)
        history.relinearise(self.matrix)
        for attempt in range(_ATTEMPTS, 0, -1):
            system, filtered = self._filter()
            residuals = filtered.innovations.reshape(-1, len(self._gram))
            if not all_finite(residuals):
                raise SolverError("the filter's innovations are not finite")
            self._gram = residuals.T @ residuals
            self._posterior, _ = regress(self._gram, self.variances.coefficients)
            scores, sensor_scores = self._scores(system, filtered)
            noise_scores = layout.entry(history.rows).mT @ scores
            squares = _squares(noise_scores)
            by_level = noise_scores[:, layout.level, 0], squares[1, :, layout.level]
            states, levels = self._smooth(system, filtered, scores[..., 0])
            if attempt == 1 or not (
                (attempt == _ATTEMPTS and jumps.find(history.rows, *by_level))
                or self._widen(residuals, states)
            ):
                break
        before = np.vstack([history.origin, history.rows["state"]])
        states = self._within_bounds(
            before + (states - before).clip(-_LARGEST_REVISION, _LARGEST_REVISION)
        )
        history.origin, history.rows["state"], history.rows["levels"] = (
            states[0],
            states[1:],
            levels,
        )
        self._latest, self._newest = filtered.latest, None
        if len(self._latest) == len(history.rows):
            self._latest.insert(0, layout.start(history.first_guess))
        self._residuals = list(filtered.innovations[1 - len(self._latest) :].copy())
        jumps.revise(history.rows, *by_level)
        self._revise_variances(squares, _squares(sensor_scores))

    def shorten(self) -> None:
        """Bound the history. Call it straight after a refit."""
        self.history.shorten(self.matrix, len(self._latest))

    def _widen(self, residuals: Array, states: Array) -> bool:
        """Raise the noises if the fit is far worse than they allow, or leaves its linearisation."""
        rows, mean = self.history.rows, self._posterior.mean
        misfit = ((residuals @ np.append(mean, 1.0)) ** 2).sum() + mean**2 @ (
            1 / self.variances.coefficients
        )
        misfit /= max(np.count_nonzero(rows["counts"]), 1)
        moved = np.abs(states[1:] - rows["state"])[jumps.EARLIEST :].max(initial=0) / _FAR_REVISION
        if misfit < (_BAD_FIT if moved < 1 else _BAD_FIT / 2):
            return False
        self.variances.widen(min(max(misfit, 4 * moved), 1e3))
        return True

    def _system_from(self, back: int) -> System:
        if back or self._newest is None:
            return self.layout.system(self.history.rows[-1 - back :], self._here)
        return self._newest

    def _filter(self) -> tuple[System, Filtered]:
        rows = self.history.rows
        system = as_read(self.layout.system(rows, self._here), rows)
        start = self.layout.start(self.history.first_guess)
        return system, run_filter(system, start, min(self.reach, _MOST_KEPT) + 1)

    def _scores(self, system: System, filtered: Filtered) -> tuple[Array, Array]:
        """Return the smoother's scores: the data's, then those of each draw."""
        history, (mean, root) = self.history, self._posterior
        coefficients, innovations = np.append(mean, 1.0), filtered.innovations
        by_coefficient = innovations.reshape(-1, len(coefficients))[:, :-1]
        random = np.random.default_rng(len(history.rows))
        drawn = random.standard_normal((len(by_coefficient), _DRAWS))
        prior = random.standard_normal((len(mean), _DRAWS))
        prior /= np.sqrt(self.variances.coefficients)[:, None]
        drawn -= by_coefficient @ (root.T @ (root @ (by_coefficient.T @ drawn + prior)))
        columns = [
            (innovations @ coefficients)[..., None],
            drawn.reshape(len(innovations), -1, _DRAWS),
        ]
        return run_backward(system, filtered, np.concatenate(columns, axis=2))

    def _smooth(self, system: System, filtered: Filtered, scores: Array) -> tuple[Array, Array]:
        """Return the best estimates of the states, from before the first row on, and of b + e."""
        layout, coefficients = self.layout, np.append(self._posterior.mean, 1.0)
        start = layout.start(self.history.first_guess)
        smoothed = smoothed_states(system, filtered, start.mean[:, -1], coefficients, scores)
        origin = start.mean[:, -1] + start.covariance @ system.T[0].T @ scores[0]
        states = np.vstack([origin, smoothed])[:, layout.state]
        return states, smoothed[:, layout.level] + smoothed[:, layout.passing]

    def _revise_variances(self, squares: Array, sensor_squares: Array) -> None:
        layout, variances, rows = self.layout, self.variances, self.history.rows
        mean, root = self._posterior
        prior = variances.coefficients
        coefficients = np.array([mean**2 / prior, 1 - (root**2).sum(axis=0) / prior])
        noises = {kind: np.zeros((2, self.model.steady)) for kind in variances.noises}
        weights = (rows["counts"] > 0) / rows["counts"].clip(min=1)
        exposures = np.array([np.ones(len(rows)), blurring(rows)])
        sensors = (exposures @ (sensor_squares * weights) * variances.unstated).reshape(2, -1)
        by_row = (sensor_squares * weights) @ variances.unstated[1] * exposures[1]
        for kind, (part, exposure) in layout.exposures(rows, self._here).items():
            channels = layout.channels_of(part)
            shares = squares[..., part] * exposure[:, None] * variances.noises[kind][channels]
            noises[kind][:, channels] = shares.sum(axis=1)
            by_row += shares.sum(axis=2) * (kind in BY_MOVEMENT)
        rows["roughness"] = revise_roughness(rows["roughness"], by_row)
        variances.update(coefficients, noises, sensors)

    def _within_bounds(self, states: Array) -> Array:
        frame = self.model.frame
        return states.clip(frame.state_min, frame.state_max)


def _squares(scores: Array) -> Array:
    """Return the data's squared scores, and their expectation."""
    squares = scores**2
    return np.array([squares[..., 0], squares[..., 1:].mean(axis=-1) + 1e-30])
