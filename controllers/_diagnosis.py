"""Warnings about a control problem that will run, but perhaps not well."""

import math
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from controllers._model.lags import SETTLING_IN_TIME_CONSTANTS
from controllers._numerics.steady_state import Linearisation
from controllers._numerics.step_count import TRANSIENT_ACCURACY
from controllers._problem import Problem, SolverError
from controllers._types import Array

_UNSEEN = 1e-7
_POINTS_PER_INPUT = 24
_REMEDY = 'use method = "adaptive"'


def diagnose(problem: Problem, parts: Collection[str] = ()) -> list[str]:
    """Return the warnings, each with its remedy, for a controller of the named `parts`.

    A part that is not built in is taken to know its instruments, but to need a stable model.
    """
    warnings = [_hidden_states(problem, problem.scaled_linearisation())]
    if set(parts) != {"adaptive"}:
        warnings.append(_never_settles(problem) or _short_horizon(problem))
    if set(parts) & {"mhe", "output_bias"}:
        warnings += [_no_effect(problem), _ignored_timing(problem)]
    return [warning for warning in (*warnings, _inaccurate(problem)) if warning]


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


def _never_settles(problem: Problem) -> str | None:
    if not problem.has_steady_state:
        return (
            "the model has no single steady state, as when a level or a total integrates, and "
            f"this method needs one; {_REMEDY}, or close that loop in the plant and the model"
        )
    limits, count = problem.limits, len(problem.input_range)
    shares = np.random.default_rng(0).random((_POINTS_PER_INPUT * count, count))
    points = np.vstack([problem.survey.probes, limits.input_min + shares * problem.input_range])
    faults = [(inputs, fault) for inputs in points if (fault := _fault_at(problem, inputs))]
    if not faults:
        return None
    inputs, fault = faults[0]
    pairs = zip(problem.model.inputs, inputs, strict=True)
    place = ", ".join(f"{entry.name} = {value:.4g}" for entry, value in pairs)
    return (
        f"the model {fault} at {place}, and held inputs do not settle it at {len(faults)} of "
        f"{len(points)} points tried in the input range; this method can let the plant run away "
        f"there; {_REMEDY}, narrow the inputs, or put a stabilising loop in the plant and the model"
    )


def _fault_at(problem: Problem, inputs: Array) -> str | None:
    conditions = (inputs, problem.start_disturbances, problem.start_parameters)
    try:
        state = problem.steady_state(*conditions).state
    except SolverError:
        return "has no steady state"
    with suppress(SolverError):  # as at the root of 0, in an empty tank
        growth = np.linalg.eigvals(problem.linearise(state, *conditions).A).real.max()
        return "is unstable" if growth * problem.sample_time > 1e-9 else None
    return None


def _no_effect(problem: Problem) -> str | None:
    model = problem.model
    read = [row for row in model.measure.jac_sparsity(0, 1).row() if model.outputs[row].measured]
    if read or model.dynamics.jac_sparsity(0, 1).nnz():
        return None
    return f"no model says how the inputs act, and this method relies on one; {_REMEDY}"


def _ignored_timing(problem: Problem) -> str | None:
    names = [
        output.name
        for output in problem.model.outputs
        if output.delay or (output.period or 0) > problem.sample_time
    ]
    if not names:
        return None
    return (
        f"this method ignores the delay and period of {', '.join(names)}, and takes each reading "
        f"as fresh; {_REMEDY}, or lengthen sample_time beyond them"
    )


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
