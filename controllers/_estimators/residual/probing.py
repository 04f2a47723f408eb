"""The choice of a probe: the step that removes the most expected loss for what it costs.

A step δ is believed to raise the cost by Δ, give or take σ. Not knowing its sign for sure loses

    R(δ) = σ·φ(|Δ|/σ) − |Δ|·Φ(−|Δ|/σ)

on average, and the largest R is the regret. A probe that removes a share of σ² removes that share
of R: its value. Following information-directed sampling (Russo and Van Roy), the probe with the
best ratio of value to squared loss is taken, if it earns its cost back in the payback time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controllers._estimators.residual.economics import Economics
from controllers._protocols import Array

_RADII = np.array([1, 0.6, 0.33, 0.15])  # shares of the largest probe
_PATIENCE = 3.0  # the weight of the regret beside a probe's own cost


@dataclass(frozen=True)
class Outlook:
    """What is unknown of the Lagrangian's gradient, and what each probe would reveal."""

    covariance: Array  # (input, input)
    revealed: Array  # (probe, input, input): the part of the covariance that each probe removes


def choose_probe(
    economics: Economics,
    outlook: Callable[[Array], Outlook],
    largest: float,
    payback: float,
    tolerance: float,
) -> tuple[Array, float]:
    """Return the probe, which may be zero, and the regret. `payback` counts probe durations."""
    steps = _candidates(economics, largest)
    losses = economics.loss(steps)
    unknown = outlook(steps)
    variances = np.maximum(((steps @ unknown.covariance) * steps).sum(axis=1), 1e-300)
    regrets = _expected_regret(np.abs(losses), np.sqrt(variances))
    regret = float(regrets.max())
    if regret <= tolerance:
        return steps[0], regret

    shares = np.einsum("si,pij,sj->ps", steps, unknown.revealed, steps, optimize=True) / variances
    values = (shares * regrets).max(axis=1)
    costs = np.abs(losses)
    # The first candidate is to stay, which is free and also teaches something.
    pays = (values - values[0]) * payback >= costs
    merit = np.where(pays, values / (_PATIENCE * regret + costs) ** 2, 0)
    return steps[merit.argmax()], regret


def _candidates(economics: Economics, largest: float) -> Array:
    """No step, then steps both ways along each input and each principal axis of the cost."""
    count = economics.gradient.size
    directions = np.vstack([np.eye(count), np.linalg.eigh(economics.curvature)[1].T])
    steps = np.multiply.outer(largest * np.append(_RADII, -_RADII), directions).reshape(-1, count)
    return np.vstack([np.zeros(count), economics.project(steps)])


def _expected_regret(margins: Array, deviations: Array) -> Array:
    scores = np.minimum(margins / deviations, 30)
    tails = np.array([math.erfc(score / math.sqrt(2)) / 2 for score in scores])
    regrets: Array = deviations * (
        np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi) - scores * tails
    )
    return regrets
