"""Passes over the whole history.

A refit is one Gauss-Newton step: it linearises anew, smooths, looks for a step in the plant, and
revises the variances.
"""

import numpy as np

from controllers._adaptive.learning import jumps, kalman
from controllers._adaptive.learning.kalman import Filtered, Smoother, StateEstimate, System
from controllers._adaptive.learning.learner import Learner, checked
from controllers._adaptive.learning.regression import Gaussian, misfits, regress
from controllers._adaptive.learning.system import BY_MOVEMENT, as_read, blurring
from controllers._adaptive.learning.variances import revise_roughness
from controllers._adaptive.learning.work import Work
from controllers._types import Array

_DRAWS = 32  # simulated data sets, which tell how large the smoother's scores should be
_ATTEMPTS = 3  # of one refit
_BAD_FIT = 3.0  # the mean squared residual, which should be 1
_FAR_REVISION, _LARGEST_REVISION = 0.15, 0.5  # of a state in one refit, in spans
_BATCH = 23  # rows that are filtered in one piece of work
_BLOCK = 32  # readings in one update of θ

Passes = list[tuple[System, Filtered]]


def refit(learner: Learner) -> Work[None]:
    """Fit the whole history again. A fit that the variances cannot bear is not kept."""
    history, layout, rows = learner.history, learner.layout, learner.history.rows
    yield from _relinearise(learner)
    for attempt in range(_ATTEMPTS, 0, -1):
        passes, latest = yield from _filter(learner, len(rows))
        residuals = checked(_residuals(passes))
        recent = (len(latest) - 1) * len(learner.variances.sensors)
        learner.believe((yield from _regress(learner, residuals, recent)), latest)
        yield 3 + len(rows) / 5
        system, filtered = kalman.join(passes, learner.coefficients)
        smoother, innovations = Smoother(system, filtered), filtered.innovations
        drawn = _draw(learner, residuals).reshape(*innovations.shape, _DRAWS)
        yield 2 + len(rows) / 7
        scores, sensor_scores = smoother.scores(np.dstack([innovations, drawn]))
        noise_scores = layout.entry(rows).mT @ scores
        squares = _squares(noise_scores)
        by_level = noise_scores[:, layout.level, 0], squares[1, :, layout.level]
        states, levels = _smooth(learner, smoother, system.T[0], scores[..., 0])
        if attempt == 1 or not (
            (attempt == _ATTEMPTS and jumps.find(rows, *by_level))
            or _widen(learner, innovations, states)
        ):
            break
    yield 6 + len(rows) / 20
    before = np.vstack([history.origin, rows["state"]])
    revision = (states - before).clip(-_LARGEST_REVISION, _LARGEST_REVISION)
    states = learner.model.frame.within_bounds(before + revision)
    history.origin, rows["state"], rows["levels"] = states[0], states[1:], levels
    jumps.revise(rows, *by_level)
    _revise_variances(learner, squares, _squares(sensor_scores))


def evidence(learner: Learner, readings: Array | None = None) -> Work[Array]:
    """Return −2·log of the probability of the history's readings, or of versions of them.

    `readings` has the shape (rows, outputs, versions), for the oldest rows. One pass serves all
    versions, since they have the same gaps.
    """
    readings = learner.history.rows["readings"][..., None] if readings is None else readings
    passes, _ = yield from _filter(learner, len(readings), readings)
    yield 2 + len(readings) / 4
    misfit = misfits(checked(_residuals(passes)), learner.variances.coefficients)
    return misfit + sum(kalman.log_determinant(*each) for each in passes)


def _batches(count: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def _relinearise(learner: Learner) -> Work[None]:
    history, starts = learner.history, learner.history.starts()
    jumps.withdraw_lesser(history.rows)
    history.age()
    for batch in _batches(len(starts), 2 * _BATCH):
        yield 2 + (batch.stop - batch.start) / 6
        history.linearise(history.rows[batch], starts[batch], learner.matrix)


def _filter(
    learner: Learner, count: int, versions: Array | None = None
) -> Work[tuple[Passes, list[StateEstimate]]]:
    """Filter the oldest rows. With `versions` of their readings, each has a 1 in (θ, 1)."""
    rows, latest, passes = learner.history.rows[:count], [learner.start()], []
    blur, size = blurring(rows), len(learner.posterior.mean)
    if versions is not None:
        columns = np.minimum(np.arange(size + versions.shape[2]), size)
        latest = [StateEstimate(latest[0].mean.take(columns, axis=1), latest[0].covariance)]
    for batch in _batches(count, _BATCH):
        yield 2 + batch.stop - batch.start
        system = learner.system(rows[batch], blur[batch])
        system = system._replace(R=as_read(system.Y, system.R, rows[batch]))
        if versions is not None:
            system = system._replace(G=system.G.take(columns, 2), Y=system.Y.take(columns, 2))
            system.Y[..., size:] += versions[batch] - rows["readings"][batch, :, None]
        filtered, estimates = kalman.run_filter(system, latest[-1])
        passes.append((system, filtered))
        latest = (latest + estimates)[-learner.kept - 1 :]
    return passes, latest


def _residuals(passes: Passes) -> Array:
    """Return E, with a row for each reading."""
    innovations = np.concatenate([filtered.innovations for _, filtered in passes])
    return innovations.reshape(-1, innovations.shape[2])


def _regress(learner: Learner, residuals: Array, recent: int) -> Work[Gaussian]:
    """Return θ's posterior, from which the `recent` residuals can be taken out again."""
    posterior, old = learner.prior(), residuals[: len(residuals) - recent]
    if 2 * len(old) > len(posterior.mean):  # with fewer, updating the prior is less work
        yield len(learner.history.rows) / 10
        gram = old.T @ old
        yield 20
        posterior, residuals = regress(gram, learner.variances.coefficients), residuals[len(old) :]
    for block in _batches(len(residuals), _BLOCK):
        yield 1 + (block.stop - block.start) / 10
        posterior = posterior.given(residuals[block])
    return posterior


def _draw(learner: Learner, residuals: Array) -> Array:
    """Return the residuals that a fit would leave of simulated data, one set a column."""
    posterior, slopes = learner.posterior, residuals[:, :-1]
    random = np.random.default_rng(len(learner.history.rows))
    drawn = random.standard_normal((len(slopes), _DRAWS))
    prior = random.standard_normal((slopes.shape[1], _DRAWS)).T
    pull = drawn.T @ slopes + prior / np.sqrt(learner.variances.coefficients)
    drawn -= slopes @ posterior.unspread(posterior.spread(pull)).T
    return drawn


def _smooth(
    learner: Learner, smoother: Smoother, first_transition: Array, scores: Array
) -> tuple[Array, Array]:
    """Return the best estimates of the states, from before the first row on, and of b + e."""
    layout, (mean, covariance) = learner.layout, learner.start()
    smoothed = smoother.states(mean[:, -1], scores)
    origin = mean[:, -1] + covariance @ (scores[0] @ first_transition)
    states = np.vstack([origin, smoothed])[:, layout.state]
    return states, smoothed[:, layout.level] + smoothed[:, layout.passing]


def _widen(learner: Learner, innovations: Array, states: Array) -> bool:
    """Raise the noises if the fit is far worse than they allow, or leaves its linearisation."""
    rows, mean = learner.history.rows, learner.posterior.mean
    misfit = np.vdot(innovations, innovations) + mean @ (mean / learner.variances.coefficients)
    misfit /= max(np.count_nonzero(rows["counts"]), 1)
    moved = np.abs(states[1:] - rows["state"])[jumps.EARLIEST :].max(initial=0) / _FAR_REVISION
    if misfit < (_BAD_FIT if moved < 1 else _BAD_FIT / 2):
        return False
    learner.variances.widen(min(max(float(misfit), 4 * moved), 1e3))
    return True


def _revise_variances(learner: Learner, squares: Array, sensor_squares: Array) -> None:
    layout, variances, rows = learner.layout, learner.variances, learner.history.rows
    posterior, prior = learner.posterior, variances.coefficients
    coefficients = np.array([posterior.mean**2 / prior, 1 - posterior.variances / prior])

    exposures, intensities = layout.exposures(rows, learner.here), layout.intensities(variances)
    noises = (exposures.T @ squares * intensities) @ layout.channels
    by_row = (squares @ intensities.T * exposures) @ BY_MOVEMENT

    blur, shares = blurring(rows), sensor_squares / np.maximum(rows["counts"], 1)
    sensors = np.array([np.ones(len(rows)), blur]) @ shares * variances.unstated
    by_row += shares @ variances.unstated[1] * blur
    rows["roughness"] = revise_roughness(rows["roughness"], by_row)
    variances.update(coefficients, noises, sensors)


def _squares(scores: Array) -> Array:
    """Return the data's squared scores, and their expectation."""
    drawn = scores[..., 1:]
    return np.array([scores[..., 0] ** 2, np.vecdot(drawn, drawn) / _DRAWS + 1e-30])
