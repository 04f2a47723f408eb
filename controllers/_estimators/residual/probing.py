"""The choice of a probe: the step that removes the most expected loss for what it costs.

A step δ is believed to change the cost by Δ, give or take σ. Not knowing its sign for sure loses

    R(δ) = (√(Δ² + 2σ²) − |Δ|) / 2

on average, if the error has Student's distribution with two degrees of freedom: heavy tails allow
for a prior that is wrong. The largest R is the regret. A probe that removes a share of σ² removes
that share of R: its value. As in information-directed sampling, the probe with the best ratio of
value to (regret + cost)² is taken, provided that it earns its cost back within the payback time.
"""

from dataclasses import dataclass

import numpy as np

from controllers._estimators.residual.economics import Economics, Mask
from controllers._estimators.residual.margins import OVERSHOOT_TIME
from controllers._estimators.residual.steady_map import SteadyMap
from controllers._protocols import Array

_RADII = np.array([1, 0.6, 0.35, 0.2])  # shares of the largest probe
_HOLDS = (0.7, 3.0)  # time constants: quick when readings are clean, long when they are noisy
_WAKING = 2.0  # tolerances: the regret that ends a rest
_DEAREST = 3.0  # regrets: a slow payback does not justify a sudden loss


@dataclass(frozen=True)
class Probe:
    """A step, as shares of the input ranges, and the samples until the next choice."""

    step: Array
    samples: int
    regret: float
    resting: bool = False  # the regret is too small to look for a probe


@dataclass(frozen=True)
class Prober:
    """Chooses probes. Times are in time constants, and `tolerance` in units of the cost."""

    sample_time: float
    payback_time: float
    largest: float
    tolerance: float

    def choose(
        self,
        economics: Economics,
        residual: SteadyMap,
        readable: Mask,
        overshoot: Array,
        last: Probe,
    ) -> Probe:
        """The best probe, whose step is 0 if none pays.

        Only `readable` outputs can teach. Backing off for `overshoot` adds to a probe's cost.
        """
        prices = economics.prices * readable
        steps = _candidates(economics, self.largest)
        losses = np.abs(economics.loss(steps))
        variances = np.maximum(np.vecdot(steps @ residual.uncertainty(prices), steps), 1e-200)
        regrets = expected_regret(losses, variances)
        regret = float(regrets.max())
        holds = [max(1, round(hold / self.sample_time)) for hold in _HOLDS]
        if regret <= self.tolerance * (_WAKING if last.resting else 1) or len(steps) == 1:
            return Probe(steps[0], holds[-1], regret, resting=True)

        # A covariance C that is removed is worth R·δᵀCδ/σ² to the step δ.
        worth = np.einsum("s,si,sj->ijs", regrets / variances, steps, steps)
        jumps = np.linalg.norm(steps - last.step, axis=1)
        tolls = OVERSHOOT_TIME * (np.abs(economics.limit_prices) @ overshoot) * jumps
        tolls[0] = 0  # every probe has to end some time
        merits = []
        for samples in holds:
            duration = samples * self.sample_time
            costs = losses + tolls / duration
            revealed = residual.revealed(prices, steps, duration, samples)
            values = np.tensordot(revealed, worth).max(axis=1) / duration
            # The first candidate is to stay, which is free and teaches something too.
            pays = (values - values[0]) * self.payback_time >= costs
            pays &= costs <= _DEAREST * regret
            merits.append(pays * values / (1 + costs / regret) ** 2)
        hold, best = divmod(int(np.argmax(merits)), len(steps))
        return Probe(steps[best], holds[hold if best else 0], regret)


def expected_regret(margins: Array, variances: Array) -> Array:
    """R, for each |Δ| and σ²."""
    regrets: Array = (np.sqrt(margins**2 + 2 * variances) - margins) / 2
    return regrets


def _candidates(economics: Economics, largest: float) -> Array:
    """No step, then steps both ways along each input and each principal axis of the cost."""
    count = economics.gradient.size
    directions = np.vstack([np.eye(count), np.linalg.eigh(economics.curvature)[1].T])
    steps = np.multiply.outer(largest * np.append(_RADII, -_RADII), directions).reshape(-1, count)
    steps = economics.project(steps)
    # What is left of a step that runs into a limit may be too short to be worth a move.
    worthwhile = np.linalg.norm(steps, axis=1) > largest * _RADII.min() / 2
    return np.vstack([np.zeros(count), steps[worthwhile]])
