"""The part of the model that matters to the economics, and the units that it is learned in."""

import copy
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from controllers._model.lags import SETTLING_IN_TIME_CONSTANTS, known_outputs
from controllers._numerics.call import SolverError, within
from controllers._numerics.scales import spans
from controllers._numerics.steady_state import Linearisation
from controllers._problem import Problem
from controllers._saving import SavedState, entry
from controllers._types import Array, Limits

Indices = NDArray[np.intp]

_VISIBLE = 0.05  # of the largest mode's share in a response
_UNDRIVEN = 2.0  # times the slowest response to the inputs
_FASTEST = 2.5  # samples. Nobody samples a plant more slowly than it moves: the model is too fast
_LEVEL_PACE = 5  # samples in a time constant, for a model whose every state integrates
_DEAD = 1e-6  # of its start value
_FROM_PROBLEM = (
    *("nominal_state", "nominal_inputs", "nominal_outputs", "state_scale", "output_scale"),
    *("input_range", "start_disturbances", "start_parameters"),
)


class Frame:
    """States, inputs and outputs in spans from the nominal point, and time in time constants.

    `states` and `outputs` are those that the cost or a limit depends on, or that share equations
    with them. The other measurements are `bystanders`: they are not modelled, but their changes
    show what the plant stores.
    """

    def __init__(self, problem: Problem, time_constant: float | None = None) -> None:
        self.problem = problem
        model = problem.model
        self.in_cost = np.isin(range(len(model.outputs)), problem.cost.jac_sparsity(0, 0).get_col())
        limited = np.isfinite(problem.limits.output_min) | np.isfinite(problem.limits.output_max)
        measured = np.array([output.measured for output in model.outputs])
        self.states, self.outputs = _connected(problem, self.in_cost | limited)
        self.bystanders = np.setdiff1d(np.flatnonzero(measured), self.outputs)
        self.measured = measured[self.outputs]
        self.matters = (self.in_cost | limited)[self.outputs]
        self.is_limited = limited[self.outputs]
        self.known = np.isin(self.outputs, known_outputs(model))
        self.differential = problem.differential[self.states]
        self.output_names = [model.outputs[index].name for index in self.outputs]

        self.state_origin = problem.nominal_state[self.states]
        self.state_scale = problem.state_scale[self.states]
        self.output_origin = problem.nominal_outputs[self.outputs]
        self.output_scale = problem.output_scale[self.outputs]
        self.input_origin = (problem.limits.input_min + problem.limits.input_max) / 2
        bounds = np.array([(state.min, state.max) for state in model.states], float)
        self.state_min, self.state_max = (self.scale_state(side) for side in bounds.T)
        noise = np.array([output.noise or 0.0 for output in model.outputs])
        self.noise = noise[self.outputs] / self.output_scale

        self.time_constant = time_constant or max(
            self._time_constant(), _FASTEST * problem.sample_time
        )
        self.pace = problem.sample_time / self.time_constant  # one sample

    def check_limits(self, is_limited: NDArray[np.bool_]) -> None:
        """Refuse a limit that has appeared on an output which is not modelled."""
        if (others := np.setdiff1d(np.flatnonzero(is_limited), self.outputs)).size:
            name = self.problem.model.outputs[others[0]].name
            raise SolverError(f"{name} had no limit at the start; give it one there, however wide")

    def within_bounds(self, states: Array) -> Array:
        return within(states, self.state_min, self.state_max)

    def scale_state(self, state: Array) -> Array:
        return (state[self.states] - self.state_origin) / self.state_scale

    def scale_inputs(self, inputs: Array) -> Array:
        return (inputs - self.input_origin) / self.problem.input_range

    def scale_outputs(self, outputs: Array) -> Array:
        return (outputs[self.outputs] - self.output_origin) / self.output_scale

    def unscale_state(self, state: Array) -> Array:
        whole = self.problem.nominal_state.copy()
        whole[self.states] = self.state_origin + self.state_scale * state
        return whole

    def unscale_inputs(self, inputs: Array) -> Array:
        return self.input_origin + self.problem.input_range * inputs

    def cost(self, outputs: ca.SX, inputs: ca.SX, *conditions: ca.SX) -> ca.SX:
        """Return the problem's cost, for symbols in the frame's units and those of d and p."""
        problem = self.problem
        whole = type(outputs)(problem.nominal_outputs)
        whole[self.outputs.tolist()] = self.output_origin + self.output_scale * outputs
        return problem.cost(whole, self.input_origin + problem.input_range * inputs, *conditions)

    def _time_constant(self) -> float:
        """The plant's if it is stated, or else the model's median over the input box."""
        problem = self.problem
        if problem.settling_time is not None:
            return problem.settling_time / SETTLING_IN_TIME_CONSTANTS
        points = [(inputs, steady.state) for inputs, steady in problem.survey.steady]
        found = []
        for inputs, state in points or [(problem.nominal_inputs, problem.nominal_state)]:
            try:
                system = problem.linearise(
                    state, inputs, problem.start_disturbances, problem.start_parameters
                )
                found.append(self._slowest_visible(system))
            except (SolverError, np.linalg.LinAlgError):
                continue
        return float(np.median(found)) if found else problem.time_constant

    def _slowest_visible(self, system: Linearisation) -> float:
        """A slow mode that the outputs barely show sets no pace.

        One that the model's inputs do not move counts for less, though the plant's may move it.
        """
        problem = self.problem
        scale = problem.state_scale[problem.differential]
        poles, modes = np.linalg.eig(system.A * scale / scale[:, None])
        decays = np.abs(poles.real) * problem.sample_time > 1e-6
        if not decays.any():
            return _LEVEL_PACE * problem.sample_time
        shows = (system.C * scale / problem.output_scale[:, None])[self.outputs]
        shown = np.abs(shows @ modes).max(axis=0)[decays]
        moved = np.linalg.solve(modes, system.B * problem.input_range / scale[:, None])
        poles = poles[decays]
        answers = shown * np.abs(moved).max(axis=1)[decays] / np.abs(poles)
        times = 1 / np.maximum(np.abs(poles.real), np.abs(poles) / 3)  # ringing has a pace too
        seen, driven = (times[s >= _VISIBLE * min(s.max(), 1.0)].max() for s in (shown, answers))
        return float(np.clip(seen, driven, _UNDRIVEN * driven))


def _connected(problem: Problem, wanted: NDArray[np.bool_]) -> tuple[Indices, Indices]:
    """Return the states and the outputs that are joined to the `wanted` outputs by equations."""
    model = problem.model
    coupled, shows = (
        np.array(function.jac_sparsity(0, 0).get_triplet(), dtype=np.intp)
        for function in (model.dynamics, model.measure)
    )
    states, outputs = np.zeros(len(model.states), bool), wanted.copy()
    count = -1
    while count < (count := states.sum() + outputs.sum()):
        states[shows[1, outputs[shows[0]]]] = True
        states[coupled[:, states[coupled].any(axis=0)]] = True
        outputs[shows[0, states[shows[1]]]] = True
    # A total that nothing reads never comes to rest, and need not.
    read = np.isin(range(len(states)), shows[1, outputs[shows[0]]])
    count = -1
    while count < (count := read.sum()):
        read[coupled[1, read[coupled[0]]]] = True
    states &= read
    if not (states & problem.differential).any():
        states[:] = outputs[:] = True
    return np.flatnonzero(states), np.flatnonzero(outputs)


def first_frame(problem: Problem) -> Frame:
    """Return the frame about the input box's centre, or about the start if the model is dead there.

    A culture that washes out in the model shows no law and no span, though the plant's may thrive.
    """
    start = problem.start_state
    if not (np.abs(problem.nominal_state) < _DEAD * np.abs(start))[problem.differential].any():
        return Frame(problem)
    conditions = problem.start_disturbances, problem.start_parameters
    alive = copy.copy(problem)
    alive.nominal_state, alive.nominal_inputs = start, problem.start_inputs
    try:
        alive.nominal_outputs = problem.outputs(start, problem.start_inputs, *conditions)
    except SolverError:
        return Frame(problem)
    steady = [found for _, found in problem.survey.steady]
    alive.state_scale = spans(problem.model.states, np.array([start, *(s.state for s in steady)]))
    outputs = np.array([alive.nominal_outputs, *(found.outputs for found in steady)])
    alive.output_scale = spans(problem.model.outputs, outputs)
    return Frame(alive)


def save_frame(frame: Frame) -> SavedState:
    """Return what the frame, and so the meaning of all that is learned, was derived from."""
    problem = frame.problem
    saved = {name: np.array(getattr(problem, name)) for name in _FROM_PROBLEM}
    saved |= {f"limits.{name}": np.array(value) for name, value in vars(problem.limits).items()}
    return saved | {"time_constant": np.array(frame.time_constant)}


def restore_frame(problem: Problem, saved: Mapping[str, NDArray[Any]]) -> Frame:
    """Return the saved frame for a problem that may start elsewhere, and so have other scales."""
    earlier = copy.copy(problem)
    for name in _FROM_PROBLEM:
        setattr(earlier, name, entry(saved, name))
    earlier.limits = Limits(*(entry(saved, f"limits.{name}") for name in vars(problem.limits)))
    return Frame(earlier, entry(saved, "time_constant").item())
