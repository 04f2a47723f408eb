"""The steady-state problem near one point, and how unsure its gradient is."""

from typing import NamedTuple

import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.control.audit import Audit
from controllers._adaptive.control.blend import NUDGE, Blend
from controllers._numerics.nlp.soft_quadratic import solve_soft
from controllers._types import Array

LONGEST_STEP = 0.3


class Region(NamedTuple):
    """Bounds on the outputs, the states and the inputs, in that order."""

    lowest: Array
    highest: Array


class Neighbourhood(NamedTuple):
    """The steady-state problem about `values` = (y, x, u), as a quadratic program in t."""

    values: Array
    slopes: Array  # d(values)/dt
    cost: float
    gradient: Array
    curvature: Array  # of the Lagrangian, made positive definite
    inverse: Array  # of that
    scale: float  # of the profit: what a loss is a share of
    penalties: Array
    # Derivatives by the channels, at the centre and a nudge along each t.
    terms: Array
    by_channel: Array  # of `values`
    prices: Array  # the Lagrangian's derivative by `values`
    blend: Blend
    audit: Audit
    unaudited: tuple[Array, Array]  # the gradient and the curvature before the audit

    def at(self, step: Array) -> Array:
        """Return (y, x, u) at t."""
        values: Array = self.values + self.slopes.dot(step)
        return values

    def solve(self, region: Region, gradient: Array) -> tuple[Array, Array]:
        """Return the best t for this gradient, and the multipliers of `values`."""
        size, free = len(self.values), -self.inverse.dot(gradient)
        if self._holds(region, free):
            return free, np.zeros(size)
        step, multipliers = solve_soft(
            self.curvature,
            gradient,
            (np.full(len(gradient), -LONGEST_STEP), np.full(len(gradient), LONGEST_STEP)),
            np.concatenate([self.slopes, -self.slopes]),
            np.concatenate([region.highest - self.values, self.values - region.lowest]),
            self.penalties,
        )
        return step, multipliers[:size] - multipliers[size:]

    def nearest(self, region: Region, step: Array) -> Array:
        """Return the t within the region that is nearest to `step`."""
        if self._holds(region, step):
            return step
        return self.solve(region, -self.curvature.dot(step))[0]

    def reaching(self, inputs: Array) -> Array:
        """Return the t whose inputs are nearest to these."""
        slopes, away = self.slopes[-len(inputs) :], inputs - self.values[-len(inputs) :]
        gram = slopes.T @ slopes
        gram.flat[:: len(gram) + 1] += 1e-6  # a free level is not set by the inputs
        step: Array = np.linalg.solve(gram, away @ slopes).clip(-1, 1)
        return step

    def rise(self, step: Array) -> float:
        """Return the change in cost."""
        return float(step.dot(self.gradient) + step.dot(self.curvature.dot(step)) / 2)

    def gradient_covariance(self, belief: Belief) -> Array:
        """Return how unsure the Lagrangian's gradient is."""
        by_t = self.slopes[-len(self.gradient) :]
        return self.audit.covariance(by_t, self.unaudited_covariance(belief))

    def unaudited_covariance(self, belief: Belief) -> Array:
        if not self.blend.covariance.size:
            return model_doubt(belief, self.prices[:, None] @ self.by_channel, self.terms)[1]
        prices, u = self.prices[0, : len(belief.outputs)], len(self.gradient)
        by_slope = (prices @ self.blend.covariance.reshape(len(prices), -1)).reshape(u, -1, u)
        covariance: Array = prices @ by_slope
        return covariance

    def _holds(self, region: Region, step: Array) -> bool:
        values = self.at(step)
        inside = np.count_nonzero((region.lowest <= values) & (values <= region.highest))
        return bool(inside == len(values) and max(map(abs, step.tolist())) <= LONGEST_STEP)


def model_doubt(belief: Belief, by_channel: Array, terms: Array) -> tuple[Array, Array]:
    """Return the variances of some steady quantities, and the covariance of their slopes by t.

    Their derivatives by the channels, and the terms, are at the centre and a nudge along each t.
    """
    model, layout, count = belief.model, belief.layout, by_channel.shape[1]
    by_estimate = np.zeros((len(by_channel), count, layout.size))
    by_estimate[..., layout.level] = by_channel[..., : model.steady]
    covariance = belief.covariance(
        *(
            np.concatenate([each[0], *(each[1:] - each[0]).swapaxes(0, 1) / NUDGE])
            for each in (model.by_coefficient(by_channel, terms), by_estimate)
        )
    )
    return covariance.diagonal()[:count], covariance[count:, count:]
