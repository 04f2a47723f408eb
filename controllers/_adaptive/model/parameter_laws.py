"""Find the laws of a model whose equations cannot be read, such as an FMU, by its parameters.

A rate constant k enters the equations as k·r(x, u), so the model with another k gives that term.
Each law costs one more evaluation of the model, so only a few are taken.
"""

import casadi as ca
import numpy as np

from controllers._adaptive.model.laws import Law
from controllers._problem import Problem
from controllers._types import Array

_CHANGE = 0.1  # of a parameter
_MOST_TRIED, _MOST_LAWS = 60, 3
_NUDGE = 0.05  # spans
_NEGLIGIBLE = 1e-4  # of a term


def open_by_parameters(problem: Problem) -> tuple[ca.Function, list[Law]]:
    """Return (x, u, conditions, multipliers) -> rates and outputs in a column, and the laws."""
    model, sizes = problem.model, problem.model.argument_sizes
    x, u = ca.SX.sym("x", len(model.states)), ca.SX.sym("u", sizes["u"])
    conditions = ca.SX.sym("c", sizes["d"] + sizes["p"])
    d, p = ca.vertsplit(conditions, [0, sizes["d"], conditions.numel()])
    plain = rates = model.dynamics(x, u, d, p)
    laws = []
    for index, rows in _find_factors(problem):
        changed = p * (1 + _CHANGE * (np.arange(sizes["p"]) == index))
        term = ca.DM(rows) * (model.dynamics(x, u, d, changed) - plain) / _CHANGE
        laws.append(Law(ca.SX.sym("multiplier"), index, model.parameters[index].name))
        rates = rates + (laws[-1].multiplier - 1) * term
    multipliers = ca.vertcat(ca.SX(0, 1), *(law.multiplier for law in laws))
    result = ca.vertcat(rates, model.measure(x, u, d, p))
    return ca.Function("opened", [x, u, conditions, multipliers], [result]), laws


def _find_factors(problem: Problem) -> list[tuple[int, Array]]:
    """Return the parameters that multiply a term which is curved in the states and inputs.

    Each comes with the rows that its term is in. The strongest are first.
    """
    # Three points on a line through the nominal one.
    shares = np.array([-_NUDGE, 0, _NUDGE])
    random = np.random.default_rng(0)
    states, inputs = (
        centre[:, None] + (scale * random.uniform(0.5, 1, len(scale)))[:, None] * shares
        for centre, scale in (
            (problem.nominal_state, problem.state_scale),
            (problem.nominal_inputs, problem.input_range),
        )
    )
    start = problem.start_parameters

    def rates(index: int, change: float) -> Array:
        changed = start * (1 + change * (np.arange(len(start)) == index))
        values = problem.model.dynamics(states, inputs, problem.start_disturbances, changed)
        scaled: Array = values.full() / problem.state_scale[:, None]
        return scaled

    plain, terms = rates(0, 0.0), {}
    for index in np.flatnonzero(start)[:_MOST_TRIED].tolist():
        term = rates(index, _CHANGE) - plain
        least = _NEGLIGIBLE * np.abs(term).max()
        is_curved = np.abs(np.diff(term, 2)).max() > least > 0
        if is_curved and np.abs(rates(index, -_CHANGE) - plain + term).max() < least:
            terms[index] = term * (np.abs(term).max(axis=1, keepdims=True) > least)
    # A heat of reaction multiplies a part of the rate constant's term, which is no law of its own.
    chosen: list[int] = []
    for index in sorted(terms, key=lambda each: -np.abs(terms[each]).sum()):
        if not any(_is_part(terms[index], terms[other]) for other in chosen):
            chosen.append(index)
    return [(index, terms[index].any(axis=1) * 1.0) for index in chosen[:_MOST_LAWS]]


def _is_part(part: Array, whole: Array) -> bool:
    return bool(np.allclose(part, whole * (part != 0), rtol=10 * _NEGLIGIBLE, atol=0))
