"""A bounded record of the residuals."""

import numpy as np

from controllers._estimators.residual.regressor import Layout, squared_distances
from controllers._types import Array

_RECENT = 8  # the newest rows are never merged: they show what the plant does now
_AGEING = 1e-4  # length scales per time constant: keeps rows of different ages apart
_NEAR = 0.15  # length scales; detail matters less the farther it is from where the plant is now


class Memory:
    """Rows of a regressor and each output's mean residual there, oldest first.

    When it is full, the two rows that are most alike become their mean. A long spell at one point
    thus takes few rows, and does not push out what was learned on the way there.
    """

    def __init__(self, layout: Layout, outputs: int, capacity: int) -> None:
        self.layout = layout
        self._capacity = capacity
        self.regressors = np.empty((0, layout.width))
        self.residuals = np.empty((0, outputs))
        self.counts = np.empty((0, outputs))  # of the readings in each mean
        # Where readings are missing, the others were not taken at the row's mean regressor.
        self.squared_misplacement = np.empty((0, outputs))

    def add(self, regressors: Array, residuals: Array) -> None:
        """Record the mean of some samples, whose residuals are NaN where they are missing."""
        valid = np.isfinite(residuals)
        row = self._mean(regressors, np.where(valid, residuals, 0), valid * 1.0, 0 * valid)
        self._store([np.vstack(pair) for pair in zip(self._columns(), row, strict=True)])
        if len(self.regressors) > self._capacity:
            self._merge(*self._most_alike())

    def _most_alike(self) -> tuple[int, int]:
        layout, old = self.layout, self.regressors[:-_RECENT]
        places = np.column_stack([_AGEING * old[:, layout.clock], old[:, layout.start.start :]])
        remoteness = ((old[:, layout.level] - self.regressors[-1, layout.level]) ** 2).sum(axis=1)
        relevance = 1 / (1 + remoteness / _NEAR**2)
        loss = squared_distances(places, places) * np.add.outer(relevance, relevance)
        np.fill_diagonal(loss, np.inf)
        older, newer = sorted(divmod(int(loss.argmin()), len(old)))
        return older, newer

    def _merge(self, older: int, newer: int) -> None:
        columns = self._columns()
        merged = self._mean(*(column[[older, newer]] for column in columns))
        for column, value in zip(columns, merged, strict=True):
            column[newer] = value
        kept = np.arange(len(self.regressors)) != older
        self._store([column[kept] for column in columns])

    def _mean(
        self, regressors: Array, residuals: Array, counts: Array, misplacement: Array
    ) -> list[Array]:
        totals = counts.sum(axis=0)
        shares = counts / np.maximum(totals, 1)
        weights = counts.sum(axis=1) + 1e-9  # outliers can leave a row without readings
        regressor = weights @ regressors / weights.sum()
        shifts = shares.T @ (regressors - regressor)[:, self.layout.place]
        misplacement = (shares * misplacement).sum(axis=0) + (shifts**2).sum(axis=1)
        return [regressor, (shares * residuals).sum(axis=0), totals, misplacement]

    def _columns(self) -> list[Array]:
        return [self.regressors, self.residuals, self.counts, self.squared_misplacement]

    def _store(self, columns: list[Array]) -> None:
        self.regressors, self.residuals, self.counts, self.squared_misplacement = columns
