"""A disturbance that is known only by its forecast, and what the plant's behaviour says of it."""

import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.planning.forecasts import range_of
from controllers._adaptive.planning.grid import Grid
from controllers._problem import Problem
from controllers._saving import Saveable
from controllers._types import Array, Event

_STRIDE = 4  # samples between two looks
_NUDGE = 0.01  # of a forecast's range, its size
_LARGE, _SMALL = 0.25, 0.1  # of that size: an offset that is told, and one that ends the suspicion
_EXPLAINED = 0.5  # the share of the learned correction's square that the offset must account for


class Suspicion(Saveable):
    """The observer takes a wrong forecast for an error of the model, and corrects it as one.

    The two cannot be told apart. The operator is told the offset that would explain the correction.
    """

    SAVED = ("_sums", "_sizes", "_is_told")

    def __init__(self, problem: Problem, grid: Grid) -> None:
        disturbances = problem.model.disturbances
        self._names, self._horizon = [entry.name for entry in disturbances], grid.horizon
        self._sizes = np.zeros(len(disturbances))
        self._sums = np.zeros((3, len(disturbances)))  # running means of r·r, r·c and c·c
        self._is_told = np.zeros(len(disturbances), bool)

    def review(self, belief: Belief, conditions: Array, unseen: list[int]) -> list[Event]:
        """`conditions` are those of the plan's stages, and `unseen` the disturbances to look at."""
        if belief.samples % _STRIDE or not unseen:
            return []
        ranges = [range_of(ahead) for ahead in conditions.T[: len(self._names)]]
        self._sizes = np.maximum(self._sizes, ranges)
        responses, correction = self._responses(belief, unseen)
        products = [(responses**2).sum(axis=1), responses @ correction]
        products.append((responses != 0) @ correction**2)
        share = min(2 * _STRIDE / self._horizon, 1)
        self._sums[:, unseen] += share * (np.nan_to_num(products) - self._sums[:, unseen])

        squares, crossed, total = self._sums
        offsets = crossed / squares.clip(min=1e-30)  # in sizes
        is_large = (np.abs(offsets) > _LARGE) & (offsets * crossed > _EXPLAINED * total)
        is_large &= belief.samples >= self._horizon / 2
        news = np.flatnonzero(is_large & ~self._is_told)
        self._is_told = is_large | (self._is_told & (np.abs(offsets) > _SMALL))
        amounts = np.abs(offsets) * self._sizes
        return [
            Event(
                "forecast_doubted",
                f"The plant behaves as if {self._names[i]} were {amounts[i]:.2g} "
                f"{'above' if offsets[i] > 0 else 'below'} its forecast. The forecast is wrong, or "
                "the model is. The plan allows for it.",
            )
            for i in news
        ]

    def _responses(self, belief: Belief, unseen: list[int]) -> tuple[Array, Array]:
        """Return how a size of each disturbance, and the correction, move the next readings."""
        model, count = belief.model, len(unseen) + 1
        conditions = np.tile(belief.conditions, (count, 1))
        conditions[np.arange(1, count), unseen] += _NUDGE * self._sizes[unseen]
        states, inputs = (np.tile(each, (count, 1)) for each in (belief.state, belief.inputs))
        given = (conditions, conditions), np.full(count, model.frame.pace)
        nominal, corrected = (
            model.after(
                share * belief.matrix, states, belief.terms(inputs), share * belief.levels, *given
            ).model.outputs[:, belief.readable]
            for share in (0, 1)
        )
        return (nominal[1:] - nominal[0]) / _NUDGE, corrected[0] - nominal[0]
