"""The units that a plant with a store is learned in.

At rest, a tank that barely leaks ranges over far more than it can hold, and takes weeks to get
there. A plan cares for what the inputs can do within its horizon.
"""

import copy
from contextlib import suppress

import numpy as np

from controllers._adaptive.model.frame import first_frame
from controllers._model.lags import SETTLING_IN_TIME_CONSTANTS
from controllers._numerics.call import SolverError
from controllers._problem import Problem
from controllers._types import Array

_TIME_CONSTANTS = 4  # in a horizon, at least
_MOST_SAMPLES = 12  # in the time constant of a plant with a store
_STORE = 0.5  # a state is a store if the inputs move it by less than this share of its span
_LEAST_SPAN = 0.01  # of the span at rest
_STEPS = 16


def within_horizon(problem: Problem) -> Problem:
    """Return the problem with the pace, the spans and the origin that suit its horizon."""
    frame = first_frame(problem)
    longest = min(problem.prediction_horizon / _TIME_CONSTANTS, _MOST_SAMPLES) * problem.sample_time
    if frame.time_constant <= longest and problem.has_steady_state:
        return problem
    scaled, time_constant = copy.copy(frame.problem), min(frame.time_constant, longest)
    scaled.settling_time = SETTLING_IN_TIME_CONSTANTS * time_constant
    conditions = problem.start_disturbances, problem.start_parameters
    with suppress(SolverError, np.linalg.LinAlgError):
        states, outputs = _reach(problem, 2 * time_constant)
        states, outputs = (
            _spans(*each, problem.has_steady_state)
            for each in ((states, scaled.state_scale), (outputs, scaled.output_scale))
        )
        origin = np.where(states != scaled.state_scale, problem.start_state, scaled.nominal_state)
        scaled.nominal_outputs = problem.outputs(origin, scaled.nominal_inputs, *conditions)
        scaled.nominal_state, scaled.state_scale, scaled.output_scale = origin, states, outputs
        scaled.has_steady_state = False  # a store is not at rest when the controller starts
    return scaled


def _spans(reach: Array, at_rest: Array, rests: bool) -> Array:
    is_store = (reach > 0) & ((reach < _STORE * at_rest) | (not rests))
    return np.where(is_store, np.maximum(reach, _LEAST_SPAN * at_rest), at_rest)


def _reach(problem: Problem, duration: float) -> tuple[Array, Array]:
    """Return how far steps across the input box move each state and output in that time."""
    conditions = problem.start_disturbances, problem.start_parameters
    system = problem.linearise(problem.start_state, problem.nominal_inputs, *conditions)
    step = duration / _STEPS
    implicit = np.linalg.inv(np.eye(len(system.A)) - step * system.A)
    moved = np.zeros_like(system.B)
    states, outputs = np.zeros(len(problem.state_scale)), np.zeros(len(system.C))
    for _ in range(_STEPS):
        moved = implicit @ (moved + step * system.B)
        states[problem.differential] = np.fmax(
            states[problem.differential], np.abs(moved) @ problem.input_range
        )
        outputs = np.fmax(outputs, np.abs(system.C @ moved + system.D) @ problem.input_range)
    return states, outputs
