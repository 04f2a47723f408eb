"""Survey the model across its input box, for the scales that every default is derived from."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np

from controllers._model.definition import Model, Output, SettingError, State
from controllers._numerics.call import SolverError, all_finite
from controllers._numerics.steady_state import Equilibria, SteadyState
from controllers._types import Array

_SMALLEST_SPAN = 0.02  # of a variable's size


@dataclass(frozen=True)
class Survey:
    """The model at rest, at the start values of its disturbances and parameters."""

    inputs: Array  # at the centre of the box, unless the model has no steady state there
    state: Array  # the steady state of `inputs`; the start state if the model has none
    start: Array  # the start state, moved to where the model is defined
    probes: Array  # inputs across the box, one a row
    steady: list[tuple[Array, SteadyState]]  # for each of the probes that has a steady state
    state_scale: Array
    equation_weight: Array  # makes each equation of a collocation step of order one


def survey_model(model: Model, equilibria: Equilibria, conditions: Array) -> Survey:
    """Solve for steady states at the centre and the corners of the input box."""
    probes = _probe_inputs(model)
    start = _regular_start(model, equilibria, probes[0], conditions)
    size = _sizes(model.states, start[None])
    no_drift = np.zeros_like(start)
    steady: list[tuple[Array, SteadyState]] = []
    for inputs in probes:
        with suppress(SolverError):
            guess = steady[0][1].state if steady else start
            steady.append((inputs, equilibria.solve(guess, inputs, conditions, no_drift, size)))
    inputs, state = (steady[0][0], steady[0][1].state) if steady else (probes[0], start)
    scale = spans(model.states, np.array([found.state for _, found in steady] or [start]))

    _, system = equilibria.expand(state, inputs, conditions)
    reach = np.abs(system[: len(state), : len(state)]) @ scale
    weight = 1 / np.where(equilibria.differential | (reach == 0), scale, reach)
    start = np.where(equilibria.differential, start, state)  # a better guess than the user's
    return Survey(inputs, state, start, probes, steady, scale, weight)


def spans(variables: Sequence[State | Output], values: Array) -> Array:
    """Return how far each column of `values` ranges: a scale that no choice of unit changes.

    A variable that the inputs barely move gets a share of its size, and a constant one its size.
    """
    span, size = np.ptp(values, axis=0), _sizes(variables, values)
    return np.where(span > 1e-9 * size, np.maximum(span, _SMALLEST_SPAN * size), size)


def _sizes(variables: Sequence[State | Output], values: Array) -> Array:
    nominal = np.array([abs(variable.nominal or 0.0) for variable in variables])
    size = np.maximum(nominal, np.abs(values).max(axis=0))
    return np.where(size > 1e-30, size, 1.0)


def _probe_inputs(model: Model) -> Array:
    """Return the centre, then every corner; with many inputs, two corners and each face."""
    count = len(model.inputs)
    if count <= 3:
        signs = np.array(list(product((-1.0, 1.0), repeat=count)))
    else:
        half = np.vstack([np.ones(count), np.eye(count)])
        signs = np.vstack([-half, half])
    lowest, highest = np.array([(entry.min, entry.max) for entry in model.inputs]).T
    probes: Array = lowest + (highest - lowest) * (np.vstack([np.zeros(count), signs]) + 1) / 2
    return probes


def _regular_start(model: Model, equilibria: Equilibria, inputs: Array, conditions: Array) -> Array:
    """Return the start state, or a typical one where the model is singular there (sqrt of 0)."""
    start = np.array([state.start for state in model.states], dtype=float)
    bounds = np.array([(state.min, state.max) for state in model.states], dtype=float).T
    size = _sizes(model.states, start[None])
    for candidate in (start, start + 1e-3 * size, np.where(start == 0, size, start)):
        state: Array = np.clip(candidate, *bounds)
        rates, system = equilibria.expand(state, inputs, conditions)
        if all_finite(rates, system):
            return state
    names = ", ".join(
        entry.name
        for entry, rate, row in zip(model.states, rates, system, strict=False)
        if not all_finite(rate, row)
    )
    place = f"the equations of {names}" if names else "its outputs"
    raise SettingError(
        f"the model is not finite at its start values, in {place}; "
        "give its states start values at which it is defined"
    )
