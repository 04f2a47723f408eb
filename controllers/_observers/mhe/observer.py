"""Moving-horizon estimation of the states, and of a disturbance on their equations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from controllers._model.definition import SettingError
from controllers._numerics.call import SolverError
from controllers._numerics.integration.rollout import Trajectory
from controllers._numerics.nlp.program import Evaluation, Program
from controllers._numerics.nlp.sqp import Solver
from controllers._observers.mhe.arrival import Arrival
from controllers._observers.mhe.drift import choose_drifts
from controllers._observers.mhe.window import Window
from controllers._problem import Problem
from controllers._settings import check_choice, check_count, check_names, check_positive
from controllers._types import Array, Estimate, Sample

LONGEST_WINDOW = 1000
_ASSUMED_NOISE = 0.01  # of an output's span
_LEAST_NOISE = 0.001  # the model is not more exact than this, whatever the sensor
_FIRST_DRIFT = 0.3  # standard deviation at the start
_LEAST_SIZE = 0.01  # of a span: a relative error is not taken from a value nearer to zero
_BOUND_PENALTY = 1e4
_TOLERANCE = 0.02  # on the last step. It is still taken, which leaves an error near its square


@dataclass(frozen=True)
class MHESettings:
    """Tuning of `mhe`, the moving-horizon estimator.

    A span is how far a steady-state value ranges over the input box. A drift of 1 moves the steady
    state by one span.
    """

    window: int = 4
    """How many past samples are fitted, besides the present one (Ne)."""

    noise: Mapping[str, float] | None = None
    """Standard deviations by measurement name. By default the measurement's own `noise`, or else
    1 % of its span."""

    drift_states: Sequence[str] | None = None
    """The states whose equations get a disturbance. By default one for each independent
    measurement, on the states that it shows most directly."""

    drift_change: float = 0.1
    """How far a drift is expected to wander in one time constant. Raise it to follow the plant
    faster; lower it to smooth noise."""

    state_change: float = 0.01
    """How far a state is expected to stray from the model in one time constant, in spans."""

    max_drift: float = 20.0
    """The bound on each drift."""

    drift_bounds: Mapping[str, float] | None = None
    """Bounds by state name, in the state's unit per second, in place of `max_drift`."""

    weights: Literal["kalman", "fixed"] = "kalman"
    """With "kalman" they follow from `noise`, `drift_change` and `state_change`. "fixed" is the
    MHE of Oliveira-Silva et al. (2023), with the three weights below; the defaults are theirs."""

    error_weight: float = 100.0
    """The fixed weight on each squared error of an output, relative to its reading."""

    state_weight: float = 1.0
    """The fixed weight on each first state's squared change, relative to its last estimate."""

    drift_weight: float = 4.0
    """The fixed weight on each drift's squared change, as a share of its bound."""

    def __post_init__(self) -> None:
        check_count("window", self.window, LONGEST_WINDOW)
        check_choice("weights", self.weights, ("kalman", "fixed"))
        weights = ("error_weight", "state_weight", "drift_weight")
        for setting in ("drift_change", "state_change", "max_drift", *weights):
            check_positive(setting, getattr(self, setting))
        for setting in ("noise", "drift_bounds"):
            for name, value in (getattr(self, setting) or {}).items():
                check_positive(f"{setting}.{name}", value)


@dataclass(frozen=True)
class _Fit:
    """One evaluation of the window. `errors` are model − measurement over the noise."""

    point: Array
    trajectory: Trajectory
    errors: Array  # (instants, outputs), 0 where the reading is missing
    sensitivity: Array  # (instants, outputs, variables)


class MHE:
    """Chooses the window's first state and a bounded drift w in dx/dt = f + w, to minimise the
    weighted output errors plus the distance of both from their previous estimate.

    The weights follow a Kalman filter's update, or are fixed and apply to relative errors.
    """

    def __init__(self, problem: Problem, settings: MHESettings | None = None) -> None:
        settings = settings or MHESettings()
        states, differential = problem.model.states, problem.differential
        drifting, drift_scale = choose_drifts(problem, settings.drift_states)
        noise = _noise(problem, settings)
        names = tuple(states[index].name for index in drifting)
        self.settings = replace(settings, noise=noise, drift_states=names)
        self.solver = Solver(tolerance=_TOLERANCE, gauss_newton=True)
        self._problem = problem
        self._window = Window(problem, settings.window, drifting, drift_scale)
        self._weight = np.array(
            [1 / noise.get(entry.name, np.inf) for entry in problem.model.outputs]
        )
        # Dividing by the heaviest weight leaves a cost of order one.
        heaviest = (self._weigh(problem.nominal_outputs) * problem.output_scale).max()
        self._cost_unit = max(1.0, float(heaviest)) ** -2
        self._max_drift = _drift_bounds(settings, names, drift_scale)

        def variables(state: Array | float, drift: Array | float) -> Array:
            scaled = np.broadcast_to(state, differential.shape)[differential]
            return np.append(scaled, np.full(len(drifting), drift))

        scale = problem.state_scale
        self._bounds = np.array([(state.min, state.max) for state in states], dtype=float).T
        self._lower = variables(self._bounds[0] / scale, -self._max_drift)
        self._upper = variables(self._bounds[1] / scale, self._max_drift)
        side, self._bounded = np.nonzero(np.isfinite(self._bounds))
        self._bound_factor = (2.0 * side - 1) / scale[self._bounded]
        self._bound = self._bounds[side, self._bounded]

        self._wander = variables(settings.state_change, settings.drift_change) ** 2
        self._wander /= max(problem.time_constant, problem.sample_time)
        distance = np.abs(problem.start_state - problem.nominal_state) / scale
        self._first_spread = variables(1 + distance, _FIRST_DRIFT)
        self._no_drift = np.zeros(len(drifting))
        self._estimate = Estimate(
            problem.start_state, np.zeros_like(scale), np.zeros_like(self._weight)
        )
        self._restart(problem.start_state)

    def step(self, sample: Sample) -> Estimate:
        self._window.push(sample)
        try:
            point = self._solve()
            self._estimate = self._conclude(point, sample.outputs)
            self._move_on(point)
        except (SolverError, np.linalg.LinAlgError) as error:
            # The belief may be what cannot be integrated, so the next sample starts afresh.
            self._window.clear()
            self._restart(self._problem.nominal_state)
            return replace(self._estimate, failure=str(error))
        return self._estimate

    def _restart(self, state: Array) -> None:
        self._start = self._variables(state, self._no_drift)
        if self.settings.weights == "fixed":
            self._arrival = self._fixed_arrival(self._start)
        else:
            self._arrival = Arrival(self._start, self._first_spread)

    def _fixed_arrival(self, mean: Array) -> Arrival:
        states = np.maximum(np.abs(mean[: len(mean) - len(self._max_drift)]), _LEAST_SIZE)
        spread = np.append(
            states / self.settings.state_weight**0.5,
            self._max_drift / self.settings.drift_weight**0.5,
        )
        return Arrival(mean, spread)

    def _weigh(self, readings: Array) -> Array:
        """Return what multiplies the error of each reading; 0 for an output without a sensor."""
        if self.settings.weights == "kalman":
            return self._weight
        sizes = np.fmax(np.abs(readings), _LEAST_SIZE * self._problem.output_scale)
        return np.where(self._weight > 0, self.settings.error_weight**0.5 / sizes, 0.0)

    def _variables(self, state: Array, drift: Array) -> Array:
        problem = self._problem
        return np.append((state / problem.state_scale)[problem.differential], drift)

    def _solve(self) -> Array:
        # The first instant's bounds are on the variables; the later ones share one soft group.
        groups = np.zeros(len(self._window.durations) * len(self._bounded), np.intp)
        program = Program(self._evaluate, self._lower, self._upper, groups, _BOUND_PENALTY)
        point, failure = self.solver.solve(program, self._start)
        if failure is not None:
            raise SolverError(failure)
        if np.abs(point - self._fit.point).max() > _TOLERANCE:
            self._evaluate(point)
        return point

    def _evaluate(self, point: Array) -> Evaluation:
        trajectory = self._window.simulate(point)
        differences = trajectory.outputs - self._window.measurements
        present = np.isfinite(differences)
        weight = self._weigh(self._window.measurements) * present
        errors = np.where(present, differences, 0.0) * weight
        sensitivity = trajectory.output_tangents * weight[:, :, None]
        self._fit = _Fit(point, trajectory, errors, sensitivity)

        errors, sensitivity = errors.ravel(), sensitivity.reshape(-1, len(point))
        distance = point - self._arrival.mean
        pull = self._arrival.information @ distance
        excess = self._bound_factor * (trajectory.states[1:, self._bounded] - self._bound)
        jacobian = self._bound_factor[:, None] * trajectory.state_tangents[1:, self._bounded]
        return Evaluation(
            self._cost_unit * (errors @ errors + pull @ distance) / 2,
            self._cost_unit * (errors @ sensitivity + pull),
            excess.ravel(),
            jacobian.reshape(-1, len(point)),
            self._cost_unit * (sensitivity.T @ sensitivity + self._arrival.information),
        )

    def _conclude(self, point: Array, measured: Array) -> Estimate:
        # The solver's last step is too small to be worth integrating again.
        path, last_step = self._fit.trajectory, point - self._fit.point
        state = path.states[-1] + path.state_tangents[-1] @ last_step
        outputs = path.outputs[-1] + path.output_tangents[-1] @ last_step
        error = measured - outputs
        known = np.isfinite(error) & (self._weight > 0)
        drift = self._window.to_drift @ point
        return Estimate(state.clip(*self._bounds), drift, np.where(known, error, 0.0))

    def _move_on(self, point: Array) -> None:
        """Carry the belief and the warm start to the window's second instant."""
        fit, duration = self._fit, self._window.durations[0]
        problem, states = self._problem, len(point) - len(self._no_drift)
        transition = np.eye(len(point))
        tangents = fit.trajectory.state_tangents[1] / problem.state_scale[:, None]
        transition[:states] = tangents[problem.differential]
        following = self._variables(fit.trajectory.states[1], fit.point[states:])
        self._start = following + transition @ (point - fit.point)
        if self.settings.weights == "fixed":
            self._arrival = self._fixed_arrival(self._start)
            return
        self._arrival.move_on(
            fit.point,
            fit.errors[0],
            fit.sensitivity[0],
            following,
            transition,
            self._wander * duration,
        )


def _drift_bounds(settings: MHESettings, names: Sequence[str], scale: Array) -> Array:
    """Return the bound on each drift, in units of its `scale`."""
    given = settings.drift_bounds or {}
    if given and not names:
        raise SettingError("drift_bounds: no state has a drift; name some in drift_states")
    check_names("drift_bounds", given, "drift on", names)
    bounds = np.array([given.get(name, np.nan) for name in names]) / scale
    return np.where(np.isnan(bounds), settings.max_drift, bounds)


def _noise(problem: Problem, settings: MHESettings) -> dict[str, float]:
    derived = {
        output.name: max(output.noise or _ASSUMED_NOISE * span, _LEAST_NOISE * span)
        for output, span in zip(problem.model.outputs, problem.output_scale.tolist(), strict=True)
        if output.measured
    }
    check_names("noise", settings.noise or {}, "measurement", list(derived))
    return derived | dict(settings.noise or {})
