"""Warnings about a control problem that will run, but perhaps not well."""

import math

import numpy as np

from controllers._model.lags import SETTLING_IN_TIME_CONSTANTS
from controllers._numerics.steady_state import Linearisation
from controllers._numerics.step_count import TRANSIENT_ACCURACY
from controllers._problem import Problem
from controllers._types import Array

_UNSEEN = 1e-7


def diagnose(problem: Problem) -> list[str]:
    """Return the warnings, each with its remedy. The model is judged at the input box's centre."""
    system = problem.scaled_linearisation()
    warnings = [
        _hidden_states(problem, system),
        _never_settles(problem, system) or _short_horizon(problem),
        _inaccurate(problem),
    ]
    return [warning for warning in warnings if warning]


def _hidden_states(problem: Problem, system: Linearisation) -> str | None:
    seen = _observable_basis(system)
    hidden = 1 - (seen**2).sum(axis=0) > 1e-4
    if not hidden.any():
        return None
    names = np.array([state.name for state in problem.model.states])[problem.differential]
    return (
        f"the measurements cannot determine {', '.join(names[hidden])}: the estimate rests on the "
        "model and its start values there; add a measurement if the cost or a limit depends on it"
    )


def _observable_basis(system: Linearisation) -> Array:
    """Return orthonormal rows that span C, CA, CA², ..., without forming the powers."""
    basis: Array = np.empty((0, len(system.A)))
    rows = system.C
    while rows.size and len(basis) < len(system.A):
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        rows = rows / np.where(lengths > 0, lengths, 1.0)
        for _ in range(2):  # once leaves rounding errors that would pass for new directions
            rows = rows - rows @ basis.T @ basis
        _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
        new = directions[sizes > _UNSEEN]
        basis, rows = np.vstack([basis, new]), new @ system.A
    return basis


def _never_settles(problem: Problem, system: Linearisation) -> str | None:
    if not problem.has_steady_state:
        return (
            "the model has no single steady state, as when a level or a total integrates; "
            "methods that adapt need one, so close that loop in the model or remove the state"
        )
    if np.linalg.eigvals(system.A).real.max() * problem.sample_time > 1e-9:
        return (
            "the model is unstable in the middle of the input box, so held inputs do not settle "
            "it; put a stabilising loop in the plant and the model, and move its setpoint"
        )
    return None


def _short_horizon(problem: Problem) -> str | None:
    horizon = problem.prediction_horizon * problem.sample_time
    settling = SETTLING_IN_TIME_CONSTANTS * problem.time_constant
    if horizon >= settling:
        return None
    needed = problem.control_horizon + math.ceil(settling / problem.sample_time)
    return (
        f"the prediction horizon ({horizon:.0f} s) is shorter than the model's settling time "
        f"({settling:.0f} s), so the loop will rest away from the optimum; raise "
        f"prediction_horizon to {needed} or more, or leave it out"
    )


def _inaccurate(problem: Problem) -> str | None:
    if problem.integration_error <= TRANSIENT_ACCURACY:
        return None
    return (
        f"one sample of the model is integrated only to {problem.integration_error:.1g} of a "
        "state's span; shorten sample_time, or smooth the model's switches"
    )
