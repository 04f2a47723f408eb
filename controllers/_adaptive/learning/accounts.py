"""The slope of the steady cost from the plant's accounts alone, with no model.

    cost(t) = f(u, d) + dV/dt + drift + noise

f is the cost at rest, a polynomial in the inputs about a centre. V is the value of all that the
plant stores. It is an unknown function of the readings and of the recent inputs, and stands for
every transient, so nothing waits for rest. The equation is averaged over blocks of the history,
because a fit to the fast detail would decide the slow slope. It is solved as a Gaussian process
whose variances, and each input's relevance, are learned from the evidence (MacKay, 1992).
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from controllers._adaptive.learning.ledger import BLOCK, Ledger
from controllers._numerics.triangular import invert_factor
from controllers._types import Array

_STORE_TIME = 0.4  # τ, of a store that nothing shows
_AGEING_TIME = 16.0  # τ
_CUBIC = 0.5  # of the other coefficients' standard deviation
_BOWL = 0.1  # the same, as each square's mean where no model tells: most costs are convex
# The least standard deviation of the polynomial's coefficients, as shares of the profit. Without a
# floor a long rest would prove the cost flat. Beside a model, the accounts should assume little.
_LEAST_ALONE, _LEAST_BESIDE_MODEL = 0.1, 1.0
_LEAST_OF_CURVATURE = 0.3  # the same, as a share of the model's curvature
_QUIETEST = 0.01  # of the profit: the least unit of the cost
_RECENT = 8  # blocks whose mean is the origin of what is stored
_RIDGE = 0.003
_ITERATIONS = 3
_UNKNOWN = 25.0  # the variance of the cost's level, and of a spoiled block

# The variance of each part before any data, as a share of the variance of the cost.
_POLYNOMIAL = 2.0  # for each coefficient, times the relevance of the inputs in it
_PRIORS = {
    "ageing": 0.005,
    "white": 0.002,
    "correlated": 0.002,
    "white store": 0.002,
    "smooth store": 0.002,
    "distant": 0.01,
    "drift": 0.001,
    "step": 0.1,
    "conditions": 0.1,
    "readings": 0.3,
    "readings squared": 0.02,
    "readings ageing": 0.02,
    "lags": 0.03,
    "lags squared": 0.02,
    "lags ageing": 0.02,
}
_WEIGHT = 0.2  # of those beliefs, in observations


class Slope(NamedTuple):
    """The steady cost about the inputs `centre`, which are in ranges."""

    centre: Array
    gradient: Array
    curvature: Array
    covariance: Array  # of the gradient


class Accounts(NamedTuple):
    """What is known of each block of the `ledger`."""

    ledger: Ledger
    # At each of its two points.
    costs: Array
    inputs: Array
    conditions: Array  # the disturbances and parameters
    # On average.
    readings: Array
    lags: Array  # the inputs, lagged by a few time constants
    stepped: Array  # how far the plant itself has stepped since


def fit_slope(
    accounts: Accounts, centre: Array, profit: float, expected: Array | None, variances: Array
) -> tuple[Slope, Array]:
    """Return the slope, and the variances to start from the next time.

    `profit` is the size of the profit, and `expected` a model's curvature, if there is a model.
    """
    ledger, inputs, away = accounts.ledger, len(centre), accounts.inputs - centre
    first, second = np.array(list(combinations_with_replacement(range(inputs), 2))).T
    monomials = [away, away[..., first] * away[..., second], _CUBIC * away**3]
    polynomial = ledger.windowed(np.concatenate(monomials, axis=2))
    kernels = _kernels(accounts, polynomial[:, :inputs])
    stacked = np.array([kernels[name] for name in _PRIORS])
    each = np.eye(inputs)
    involved = np.vstack([each, (each[first] + each[second]) / 2, each])  # in each monomial

    bowl = np.zeros(polynomial.shape[1])
    if expected is None:
        expected, least = np.zeros((inputs, inputs)), _LEAST_ALONE * profit
        bowl[inputs:-inputs] = _BOWL * (first == second)
    else:
        least = max(_LEAST_BESIDE_MODEL * profit, _LEAST_OF_CURVATURE * np.abs(expected).max())
    costs = accounts.costs - ((away @ expected) * away).sum(axis=2) / 2
    observed = ledger.windowed(costs[..., None])[:, 0]
    unit = max(float(observed.std()), _QUIETEST * profit)
    observed = (observed - observed.mean()) / unit

    priors = np.array(list(_PRIORS.values()))
    size, shares, relevance = _POLYNOMIAL, priors, np.ones(inputs)
    if variances.size:
        (size,), shares = np.split(variances[:-inputs] / unit**2, [1])
        relevance = variances[-inputs:]
    fixed = _UNKNOWN + np.diag(1e-8 + _UNKNOWN * (ledger.spoiled[:-1] + ledger.spoiled[1:]))
    for _ in range(_ITERATIONS):
        size = max(size, (least / unit) ** 2)
        spread = size * np.exp(involved @ np.log(relevance))  # of each coefficient
        root = invert_factor(
            np.tensordot(shares, stacked, 1) + (polynomial * spread) @ polynomial.T + fixed
        )
        inverse, seen = root.T @ root, root @ polynomial
        scores = inverse @ (observed - polynomial @ (bowl * np.sqrt(spread)))
        found = shares**2 * (stacked @ scores @ scores)
        average = shares * (stacked.reshape(len(shares), -1) @ inverse.ravel())
        shares = (found + _WEIGHT * priors) / (average + _WEIGHT)
        found, average = spread * (scores @ polynomial) ** 2, spread * (seen**2).sum(axis=0)
        size = (size * found.sum() + 2 * _POLYNOMIAL) / (average.sum() + 2)
        relevance = (relevance * (found @ involved) + 1) / (average @ involved + 1)

    coefficients = unit * (bowl * np.sqrt(spread) + spread * (scores @ polynomial))
    curvature = np.zeros((inputs, inputs))
    curvature[first, second] = coefficients[inputs:-inputs]
    linear = (seen * spread)[:, :inputs]
    covariance = unit**2 * (np.diag(spread[:inputs]) - linear.T @ linear)
    slope = Slope(centre, coefficients[:inputs], expected + curvature + curvature.T, covariance)
    return slope, np.concatenate([np.append(size, shares) * unit**2, relevance])


def upsets(accounts: Accounts) -> Array:
    """Return how far a move of each input upsets the cost on the way, by ridge regression."""
    inputs = accounts.inputs.mean(axis=1)
    moving = inputs[:, None] - accounts.lags.reshape(len(inputs), -1, inputs.shape[1])
    regressors = np.hstack([moving.reshape(len(inputs), -1), inputs])
    regressors -= regressors.mean(axis=0)
    gram = regressors.T @ regressors
    gram += (_RIDGE * gram.diagonal().mean() + 1e-12) * np.eye(len(gram))
    weights = np.linalg.solve(gram, regressors.T @ accounts.costs.mean(axis=1))
    parts = (moving * weights[: moving[0].size].reshape(moving[0].shape)).sum(axis=1)
    sizes: Array = parts.std(axis=0) / (moving.std(axis=0).mean(axis=0) + 1e-12)
    return sizes


def _kernels(accounts: Accounts, away: Array) -> dict[str, Array]:
    """Return the covariance between the equations of each part but the polynomial."""
    ledger = accounts.ledger
    lengths, spans = ledger.lengths, (ledger.lengths[:-1] + ledger.lengths[1:]) / 2
    per_time = 1 / np.outer(spans, spans)

    def rate(store: Array) -> Array:
        """Turn the covariance of a store into that of its rate, of mean size 1."""
        rates = np.diff(np.diff(store, axis=0), axis=1) * per_time
        scaled: Array = rates / (rates.diagonal().mean() + 1e-12)
        return scaled

    ages = (ledger.ends[-1] - ledger.ends + lengths / 2) / _AGEING_TIME
    block_aged, apart = np.minimum.outer(ages, ages), np.abs(np.subtract.outer(ages, ages))
    apart *= _AGEING_TIME / _STORE_TIME
    aged, linear = block_aged[1:, 1:], away @ away.T
    distance, stepped = linear.diagonal(), (accounts.stepped[:-1] + accounts.stepped[1:]) / 2
    conditions = ledger.windowed(accounts.conditions)
    conditions = _standardised(conditions - accounts.conditions[-1, -1], conditions)
    conditions = conditions @ conditions.T
    overlap = np.diag(lengths[1:-1], 1) / 4
    kernels = {
        "ageing": aged * (linear + 0.02),
        "white": np.diag(BLOCK / spans),
        "correlated": BLOCK * (np.diag(spans) + overlap + overlap.T) * per_time,
        "white store": rate(np.eye(len(ages))),
        "smooth store": rate((1 + apart) * np.exp(-apart)),
        "distant": np.outer(distance, distance) * np.exp(-apart[1:, 1:] / 3),
        "drift": aged + np.outer(ages[1:], ages[1:]),
        "step": np.minimum.outer(stepped, stepped) * (10 + 30 * linear),
        "conditions": conditions * (1 + conditions / 10 + 10 * linear),
    }
    for name, values in (("readings", accounts.readings), ("lags", accounts.lags)):
        values = _standardised(values - values[-_RECENT:].mean(axis=0), values)
        alike = values @ values.T / max(values.shape[1], 1)
        kernels[name] = rate(alike)
        kernels[f"{name} squared"] = rate(alike**2)
        kernels[f"{name} ageing"] = rate(alike * block_aged)
    return kernels


def _standardised(values: Array, raw: Array) -> Array:
    """Return the columns that vary by more than the rounding of `raw`, in standard deviations."""
    spread = values.std(axis=0)
    varies = spread > 1e-9 * np.abs(raw).max(axis=0)
    scaled: Array = values[:, varies] / spread[varies]
    return scaled
