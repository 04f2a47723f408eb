"""A bounded record of one output's residuals."""

import numpy as np

from controllers._estimators.residual.history import CLOCK, START, Layout
from controllers._estimators.residual.kernel import squared_distances
from controllers._protocols import Array

_RECENT = 8  # the newest rows are never merged: they show what the plant does now
_AGEING = 1e-3  # length scales per time constant: keeps rows of different ages apart


class Memory:
    """Rows of (regressor, mean residual, number of readings), oldest first.

    When it is full, the two rows that are most alike become their mean. A long spell at one point
    thus takes few rows, and does not push out what was learned on the way there.
    """

    def __init__(self, layout: Layout, capacity: int) -> None:
        self.layout = layout
        self._capacity = capacity
        self.regressors = np.empty((0, layout.width))
        self.residuals = np.empty(0)
        self.counts = np.empty(0)

    def add(self, regressor: Array, residual: float, count: float) -> None:
        """Record the mean of `count` readings."""
        self.regressors = np.vstack([self.regressors, regressor])
        self.residuals = np.append(self.residuals, residual)
        self.counts = np.append(self.counts, count)
        if self.counts.size > self._capacity:
            self._merge(*self._most_alike())

    def _most_alike(self) -> tuple[int, int]:
        old = self.regressors[:-_RECENT]
        places = np.column_stack(
            [self.layout.coordinates(old), old[:, START], _AGEING * old[:, CLOCK]]
        )
        # Detail matters less the farther it lies from where the plant is now.
        remoteness = squared_distances(
            self.layout.coordinates(old), self.layout.coordinates(self.regressors[-1:])
        )
        relevance = 1 / (1 + remoteness / _NEAR**2)
        loss = squared_distances(places, places) * (relevance + relevance.T)
        np.fill_diagonal(loss, np.inf)
        first, second = sorted(divmod(int(loss.argmin()), len(old)))
        return first, second

    def _merge(self, older: int, newer: int) -> None:
        self.counts[newer] += self.counts[older]
        share = self.counts[older] / self.counts[newer]
        self.regressors[newer] += share * (self.regressors[older] - self.regressors[newer])
        self.residuals[newer] += share * (self.residuals[older] - self.residuals[newer])
        kept = np.arange(self.counts.size) != older
        self.regressors = self.regressors[kept]
        self.residuals = self.residuals[kept]
        self.counts = self.counts[kept]


_NEAR = 0.15
