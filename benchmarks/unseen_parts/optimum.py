"""The best steady operation of a generated plant, by SciPy."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.optimize import minimize

from .equations import SteadyMap, UnsuitableError


class Limit(NamedTuple):
    """A limit on the output of this index; `sign` is 1 for a maximum and −1 for a minimum."""

    index: int
    sign: int
    value: float

    def excess(self, outputs: np.ndarray) -> np.ndarray:
        """As a share of the limit; negative inside it."""
        return self.sign * (outputs[..., self.index] - self.value) / abs(self.value)


class Optimum(NamedTuple):
    inputs: np.ndarray
    profit: float


@dataclass(frozen=True)
class Search:
    """`profit(y, u)` gives its value, of order one, and its gradients by y and by u."""

    steady: SteadyMap
    profit: ca.Function
    low: np.ndarray
    high: np.ndarray
    limits: tuple[Limit, ...] = ()
    bias: np.ndarray | float = 0.0  # added to the outputs

    def local(self, start: np.ndarray, activity: float = 1.0) -> Optimum:
        """The optimum that a local search reaches from `start`."""
        span = self.high - self.low

        @lru_cache(1)
        def terms(*shares: float) -> tuple[np.ndarray, np.ndarray]:
            """The loss and then the room to each limit, and their gradients."""
            inputs = self.low + span * shares
            rest = self.steady(inputs, activity)
            outputs = rest.outputs + self.bias
            value, by_y, by_u = (term.full().ravel() for term in self.profit(outputs, inputs))
            values = [value[0], *(limit.excess(outputs) for limit in self.limits)]
            slopes = [sign * rest.gain[index] / abs(size) for index, sign, size in self.limits]
            return -np.array(values), -np.array([by_y @ rest.gain + by_u, *slopes]) * span

        room = {"fun": lambda s: terms(*s)[0][1:], "jac": lambda s: terms(*s)[1][1:]}
        found = minimize(
            lambda s: terms(*s)[0][0],
            (start - self.low) / span,
            jac=lambda s: terms(*s)[1][0],
            method="SLSQP",
            bounds=[(0, 1)] * len(span),
            constraints=[{"type": "ineq", **room}] if self.limits else (),
            options={"ftol": 1e-9, "maxiter": 60},
        )
        if not found.success:
            raise UnsuitableError(found.message)
        return Optimum(self.low + span * found.x, -found.fun)
