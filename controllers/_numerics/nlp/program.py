"""A small dense nonlinear program, as the solvers take it. Scale everything to order one."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers._types import Array


class Evaluation(NamedTuple):
    """The cost and the soft constraints at one point."""

    cost: float
    gradient: Array
    excess: Array  # of each soft constraint, which holds where this is not above 0
    jacobian: Array  # (soft constraints, variables)
    hessian: Array | float = 0.0  # the part of the cost's curvature that is known


@dataclass(frozen=True)
class Program:
    """Minimise cost(x) + penalty·Σ(s + s²/2) within the bounds on x and on `rows`·x.

    Each s is the worst excess in one group of soft constraints, or 0. The penalty is exact: where
    the constraints can hold, they do. Two opposite constraints in one group make an equality.
    `evaluate` raises `SolverError` where it is not defined.
    """

    evaluate: Callable[[Array], Evaluation]
    lower: Array
    upper: Array
    groups: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp))  # 0, 1, ...
    penalty: float = 1e3
    rows: Array = field(default_factory=lambda: np.empty(0))  # (hard constraints, variables)
    row_min: Array = field(default_factory=lambda: np.empty(0))
    row_max: Array = field(default_factory=lambda: np.empty(0))

    @cached_property
    def group_count(self) -> int:
        return int(self.groups.max()) + 1 if self.groups.size else 0

    def violations(self, evaluation: Evaluation) -> Array:
        """Return s."""
        worst = np.zeros(self.group_count)
        np.maximum.at(worst, self.groups, evaluation.excess)
        return worst


class Solution(NamedTuple):
    """A solver's answer. After a failure, `point` must not be used."""

    point: Array
    failure: str | None = None
