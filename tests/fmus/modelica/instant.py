"""Equations solved at their initial instant, with SciPy and no FMU."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import fsolve

from fmus._equations import Equations


@dataclass
class Instant:
    values: dict[str, float]  # of every variable, and of der(x) for each state
    failed: list[str]  # the messages of the assertions that do not hold


def initial_instant(equations: Equations, time: float = 0.0, **given: float) -> Instant:
    """`given` replaces the defaults of inputs and parameters."""
    u = [given.get(variable.name, variable.start) for variable in equations.inputs]
    p = [given.get(variable.name, variable.start) for variable in equations.parameters]
    known = (time, equations.state_start(p), u, p)
    w = _flat(equations.initial_guess(*known))
    if w.size:
        w = fsolve(lambda w: _flat(equations.initial_residual(w, *known)), w, xtol=1e-12)
    x, z, m = equations.initial_values(w, *known)
    point = (time, x, z, u, p, m)
    groups = (
        (equations.states, x),
        (equations.algebraics, z),
        (equations.inputs, u),
        (equations.parameters, p),
        (equations.computed, equations.compute(*point)),
    )
    values = {
        variable.name: value
        for variables, column in groups
        for variable, value in zip(variables, _flat(column), strict=True)
    }
    rates = zip(equations.states, _flat(equations.dynamics(*point)[0]), strict=True)
    checks = zip(equations.assertions, _flat(equations.check(*point)), strict=True)
    return Instant(
        values | {f"der({state.name})": rate for state, rate in rates},
        [assertion.message for assertion, holds in checks if not holds],
    )


def values_of(equations: Equations, names, time: float = 0.0, **given: float) -> dict[str, float]:
    values = initial_instant(equations, time, **given).values
    return {name: values[name] for name in names}


def _flat(column) -> np.ndarray:
    return np.array(column, dtype=float).ravel()
