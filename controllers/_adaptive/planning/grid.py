"""The stages of a plan: the horizon's moves, and then a tail of a few very long ones.

In the tail the plant goes on under the horizon's mean conditions. So what is left in a store at
the horizon's end is worth what it saves later, and is not sold off.
"""

import numpy as np
from numpy.typing import NDArray

from controllers._problem import Problem
from controllers._types import Array

_TAIL = 3.0 ** np.arange(6) / 8  # horizons
# A horizon's interest. Most stores lose more as they fill, whether or not the model knows it, so of
# two plans that cost the same, the one that keeps no idle surplus is better.
_DISCOUNT = 0.03


class Grid:
    """`samples` is each stage's length. `edges` are their starts and the last end, in samples."""

    def __init__(self, problem: Problem) -> None:
        self.moves, self.horizon = problem.control_horizon, problem.prediction_horizon
        self.samples = np.append(_lengths(self.moves, self.horizon), _TAIL * self.horizon)
        self.edges = np.append(0, self.samples.cumsum())
        self.count = len(self.samples)
        beyond = ((self.edges[:-1] + self.samples / 2) / self.horizon - 1).clip(min=0)
        self.weights = self.samples / (1 + _DISCOUNT * beyond)
        """The samples' worth of cost that each stage counts for."""

    def shifted(self, samples: float) -> NDArray[np.intp]:
        """Return the stage that stands in for each, in a plan that starts so many samples later."""
        middles = self.edges[: self.moves] + self.samples[: self.moves] / 2 + samples
        # The horizon's last move is a better guess for its new end than the tail is.
        stages = (np.searchsorted(self.edges, middles, "right") - 1).clip(0, self.moves - 1)
        return np.append(stages, np.arange(self.moves, self.count))


def _lengths(moves: int, horizon: int) -> Array:
    """Whole samples that fill the horizon. They grow from one, and late."""
    shares = np.linspace(0, 1, moves + 1) ** 4
    lengths: Array = 1 + np.sort(np.diff(np.round((horizon - moves) * shares)))
    return lengths
