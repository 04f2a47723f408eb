"""Check the corrected model's slope against the accounts, which need no model.

A model with many free parts can fit every transient and yet rest in the wrong place. The accounts
are coarser, but cannot contradict the profit that was made. With the model's gradient g and its
covariance C, and the accounts' h and D, the gradient that is used is

    g + K·(h − g),    K = C·(C + D)⁻¹

Where g and h differ by more than C + D allows, C is widened until they do not.
"""

from typing import NamedTuple

import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.learning.accounts import Accounts, Slope, fit_slope, upsets
from controllers._adaptive.learning.ledger import Ledger
from controllers._saving import Saveable
from controllers._types import Array, Sample

_LAGS = np.array([0.3, 1.0, 3.0])  # τ; lagged inputs stand for stores that no reading shows
_FEWEST_SAMPLES = 8  # between two reviews
_NEW_PRICE = 0.02  # a parameter that changes by this share calls for a review at once
_BOLDEST = 4.0
_FOLD = 0.25  # where the inputs change by less than this along a steady state, they do not fix it
_ACCOUNTS_DOUBT = 2.0  # on their covariance, since a polynomial is only near the truth


class _Schedule(NamedTuple):
    """In time constants."""

    first: float  # before, the accounts say too little
    every: float


_WITH_MODEL, _WITHOUT_MODEL = _Schedule(12.0, 1.5), _Schedule(4.0, 0.5)


class Audit(Saveable):
    """All is of the Lagrangian: the cost, plus the outputs at the prices `multipliers`.

    `by_t` is the inputs' derivative by the steady states' coordinates t.
    """

    SAVED = (
        "multipliers",
        "boldness",
        "_ledger",
        "_lags",
        "_slope",
        "_gain",
        "_doubt",
        "_variances",
        "_wait",
        "_prices",
    )

    def __init__(self, inputs: int) -> None:
        self.multipliers: Array = np.zeros(1)
        self.boldness: Array = np.ones(inputs)  # factors on the probes
        self._ledger = Ledger(inputs)
        self._lags: Array = np.zeros(inputs)
        self._slope = Slope(*[np.empty(0)] * 4)
        self._gain: Array = np.empty(0)  # K
        self._doubt = 1.0  # the factor on C
        self._variances: Array = np.empty(0)
        self._wait = 0
        self._prices: Array = np.zeros(1)  # the parameters at the last review

    @property
    def weight(self) -> float:
        """The share of the gradient that is taken from the accounts."""
        return float(self._gain.diagonal().mean()) if self._gain.size else 0.0

    def record(self, belief: Belief, sample: Sample) -> bool:
        """Enter a sample in the ledger. Return whether a review is due."""
        frame, row = belief.model.frame, belief.history.rows[-1]
        if not frame.bystanders.size:
            return False
        # Learning may have started afresh, and its clock too, at a sample that never came here.
        if belief.samples == 1 or (self._ledger.ends[-1:] > row["time"]).any():
            self._ledger, self._lags = Ledger(len(belief.inputs)), belief.inputs
            return True
        outputs = np.where(row["counts"] > 0, row["readings"], belief.outputs)
        if belief.model.open.is_blank:  # the observer's surprises are then the plant's own doing
            read = frame.scale_outputs(sample.outputs)
            outputs = np.where(belief.readable & np.isfinite(read), read, outputs)
        kept = np.exp(-row["duration"] / _LAGS)[:, None]
        self._lags = belief.inputs + kept * (self._lags - belief.inputs)
        signals = [belief.inputs, outputs, row["bystanders"], row["during"], self._lags.ravel()]
        self._ledger.record(float(row["time"]), float(row["duration"]), np.concatenate(signals))
        if row["lost"] or belief.missed.any() or belief.withdrawn:
            self._ledger.spoil(float(row["time"]) - belief.withdrawn * frame.pace)
        self._wait -= 1
        return self._wait < 0 or not np.allclose(sample.parameters, self._prices, _NEW_PRICE, 0)

    def review(
        self, belief: Belief, sample: Sample, model: Slope, by_t: Array, profit: float
    ) -> None:
        """Fit the accounts anew, and weigh them against what the `model` says, by t."""
        is_blank = belief.model.open.is_blank
        first, every = _WITHOUT_MODEL if is_blank else _WITH_MODEL
        self._wait = max(round(every / belief.model.frame.pace), _FEWEST_SAMPLES) - 1
        self._prices = sample.parameters.copy()
        self._gain, identity = np.empty(0), np.eye(len(by_t))
        if not _fixes_state(by_t):
            return
        if self._ledger.lengths.sum() < first:
            if is_blank:  # stay, and probe
                unknown = np.zeros(len(by_t)), profit * identity, profit**2 * identity
                self._slope, self._gain = Slope(model.centre, *unknown), identity
            return
        accounts = self._accounts(belief, sample)
        if not np.isfinite(accounts.costs).all():
            return
        to_t = np.linalg.inv(by_t)
        curvature, covariance = (to_t.T @ of @ to_t for of in (model.curvature, model.covariance))
        self._slope, self._variances = fit_slope(
            accounts, model.centre, profit, None if is_blank else curvature, self._variances
        )
        if is_blank:  # an input that upsets the cost little can bear a larger probe, and needs it
            sizes = upsets(accounts) + 1e-12
            self.boldness = (np.median(sizes) / sizes).clip(1, _BOLDEST)
        apart = self._slope.gradient - model.gradient @ to_t
        own = _ACCOUNTS_DOUBT * self._slope.covariance
        self._doubt = max(float(apart @ np.linalg.solve(covariance + own, apart)) / len(apart), 1.0)
        covariance *= self._doubt
        self._gain = identity if is_blank else covariance @ np.linalg.inv(covariance + own)

    def revise(
        self, values: Array, slopes: Array, gradient: Array, curvature: Array
    ) -> tuple[Array, Array]:
        """Revise the cost's gradient and the curvature at `values` = (y, x, u), all by t."""
        inputs, by_t = values[-len(gradient) :], slopes[-len(gradient) :]
        if not (self._gain.size and _fixes_state(by_t)):
            return gradient, curvature
        slope, gain = self._slope, self._gain_by_t(by_t)
        own = (slope.gradient + slope.curvature @ (inputs - slope.centre)) @ by_t
        priced = gradient + self.multipliers @ slopes[: len(self.multipliers)]
        return (
            gradient + gain @ (own - priced),
            curvature + gain @ (by_t.T @ slope.curvature @ by_t - curvature),
        )

    def covariance(self, by_t: Array, covariance: Array) -> Array:
        """Return that of the revised gradient, from the model's."""
        if not (self._gain.size and _fixes_state(by_t)):
            return covariance
        gain = self._gain_by_t(by_t)
        kept, own = np.eye(len(gain)) - gain, gain @ by_t.T
        revised = self._doubt * kept @ covariance @ kept.T + own @ self._slope.covariance @ own.T
        # Both come from the same readings, so two like opinions are no better than one.
        both: Array = revised * (1 + 4 * self.weight * (1 - self.weight))
        return both

    def _accounts(self, belief: Belief, sample: Sample) -> Accounts:
        """Value the whole ledger at today's prices."""
        model, frame, ledger = belief.model, belief.model.frame, self._ledger
        problem, rows = frame.problem, belief.history.rows
        parts = belief.inputs, belief.outputs, frame.bystanders, belief.conditions
        ends = np.cumsum([len(part) for part in parts])
        inputs, outputs, _, conditions, _ = np.split(ledger.points(), ends, axis=2)
        whole = np.tile(problem.nominal_outputs, (2 * len(inputs), 1))
        whole[:, frame.outputs] = frame.output_origin + frame.output_scale * np.concatenate(outputs)
        applied = frame.unscale_inputs(np.concatenate(inputs))
        costs = problem.cost(whole.T, applied.T, sample.disturbances, sample.parameters).full()
        stepped = rows["terms"][:, model.features.change.start] * (not model.open.is_blank)
        return Accounts(
            ledger=ledger,
            costs=costs.reshape(-1, 2) / problem.cost_scale + outputs @ self.multipliers,
            inputs=inputs,
            conditions=conditions,
            readings=ledger.means[:, : ends[2]],
            lags=ledger.means[:, ends[3] :],
            stepped=np.interp(ledger.ends - ledger.lengths / 2, rows["time"], stepped),
        )

    def _gain_by_t(self, by_t: Array) -> Array:
        gain: Array = by_t.T @ self._gain @ np.linalg.inv(by_t.T)
        return gain


def _fixes_state(by_t: Array) -> bool:
    """The accounts need a cost that is a function of the inputs: no free level, and no fold."""
    return bool(np.linalg.svd(by_t, compute_uv=False)[-1] > _FOLD)
