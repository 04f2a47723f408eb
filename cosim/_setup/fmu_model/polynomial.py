"""A polynomial fitted on the cube [−1, 1]ⁿ, which goes on along its tangent outside."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.polynomial.chebyshev import chebvander

from controllers._internal import Array


class Polynomial(NamedTuple):
    """Σ coefficients·Π T_k(v_i), with Chebyshev's T, and the k of each term in `powers`."""

    powers: Array  # (terms, variables)
    coefficients: Array  # (terms, results)

    def function(self) -> ca.Function:
        given, inside = (ca.SX.sym(name, self.powers.shape[1]) for name in ("v", "inside"))
        series = [ca.SX.ones(inside.numel()), inside]
        while len(series) <= self.powers.max():
            series.append(2 * inside * series[-1] - series[-2])
        terms = [ca.SX(1) for _ in self.powers]
        for term, variable in zip(*np.nonzero(self.powers), strict=True):
            terms[term] = terms[term] * series[int(self.powers[term, variable])][int(variable)]
        value = ca.sparsify(ca.DM(self.coefficients.T)) @ ca.vertcat(*terms)
        value += ca.jtimes(value, inside, given - inside)
        clipped = ca.if_else(given > 1, 1, ca.if_else(given < -1, -1, given))
        return ca.Function("fitted", [given], [ca.densify(ca.substitute(value, inside, clipped))])


def powers_up_to(degree: int, variables: int) -> Array:
    terms = combinations_with_replacement(range(variables + 1), degree)
    return np.array([np.bincount(term, minlength=variables + 1)[1:] for term in terms], float)


def fit(powers: Array, points: Array, values: Array) -> tuple[Polynomial, Array]:
    """Return the least-squares fit, and each result's RMS error at a point that is left out."""
    series = chebvander(points, int(powers.max()))
    terms = series[:, np.arange(points.shape[1]), powers.astype(int)].prod(axis=2)
    inverse = np.linalg.pinv(terms)
    coefficients = inverse @ values
    coefficients[1:] *= np.abs(coefficients[1:]) > 1e-10 * np.abs(coefficients).max(axis=0)
    leverage = (terms * inverse.T).sum(axis=1)
    errors = (values - terms @ coefficients) / np.maximum(1 - leverage, 1e-9)[:, None]
    return Polynomial(powers, coefficients), np.sqrt((errors**2).mean(axis=0))
