"""The control problem that a controller's three parts share: model, cost, horizons and scales."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import casadi as ca
import numpy as np

from controllers._model.definition import Model, SettingError, with_all_arguments
from controllers._model.lags import with_lags
from controllers._numerics.call import Call, SolverError, all_finite, by_rows
from controllers._numerics.integration.kernels import Compiler, build_kernels
from controllers._numerics.integration.prediction import Prediction
from controllers._numerics.integration.rollout import Integrator, Rollout, graded_steps
from controllers._numerics.scales import spans, survey_model
from controllers._numerics.steady_state import Equilibria, Linearisation, SteadyState
from controllers._numerics.step_count import ACCURACY, TRANSIENT_ACCURACY, StepTrials
from controllers._settings import check_choice, check_positive
from controllers._types import Array, Limits

__all__ = ["Problem", "SolverError", "SteadyState"]

LONGEST_HORIZON = 10_000  # samples
_DEFAULT_MOVES = 3
_HORIZON_IN_TIME_CONSTANTS = 12  # steps grow along the hold, so a long horizon costs little
# With dynamic economics the horizon is a day, as tariffs and weather are, within so many samples.
_DAY, _PLANNED_SAMPLES, _PLANNED_MOVES = 86_400, (48, 288), 96


class Problem:
    """A model and the cost to minimise, with fast numerics on NumPy arrays.

    The methods take and give values in the model's units. `state` and `drift` have the shape
    `(states,)`, `inputs` has `(inputs,)`, and so on. `drift` is added to the state equations, in
    each state's unit per second. A method that fails raises `SolverError`.

    Parameters
    ----------
    model
        The controller's model of the plant.
    cost
        `cost(y, u, d, p)` gives one number, the rate to minimise; negate a profit. It may
        leave out the arguments that it does not use.
    sample_time
        Seconds between two moves.
    prediction_horizon
        In samples. Default: the moves and then 12 time constants; with dynamic economics a
        day, within 48 to 288 samples.
    control_horizon
        The number of moves that are planned. Default: 3; with dynamic economics up to 96.
    compile
        Turns a sequence of CasADi functions into as many in machine code. Without it they
        are interpreted.
    settling_time
        The plant's, roughly, in seconds. A model without a differential state needs it: its
        outputs then follow through lags, which the problem's `model` has as its last
        states.
    economics
        "steady" aims at the best steady state. "dynamic" sums the cost over the horizon,
        under the samples' forecasts.

    Attributes
    ----------
    limits : Limits
        Those of the model's inputs and outputs, ready for a `Sample`.
    start_inputs, start_disturbances, start_parameters : Array
        The start values of the model's entries.
    input_range : Array
        Each input's max − min.
    state_scale, output_scale : Array
        How far each steady-state value ranges over the input box: its span.
    cost_scale : float
        The span of the cost.
    nominal_inputs, nominal_state, nominal_outputs : Array
        The centre of the input box, and the steady state there.
    time_constant : float
        Of the slowest mode there, in seconds.

    Raises
    ------
    SettingError
        If the model, the cost or a horizon cannot work.
    """

    def __init__(
        self,
        model: Model,
        cost: ca.Function,
        sample_time: float,
        prediction_horizon: int | None = None,
        control_horizon: int | None = None,
        compile: Compiler | None = None,
        settling_time: float | None = None,
        economics: Literal["steady", "dynamic"] = "steady",
    ) -> None:
        check_choice("economics", economics, ("steady", "dynamic"))
        self.economics = economics
        _check_timing(sample_time, prediction_horizon, control_horizon)
        check_positive("settling_time", settling_time)
        compile = compile if model.callback is None else None
        self.settling_time, self.compile = settling_time, compile
        self.model = model = with_lags(model, settling_time)
        arguments = {"y": len(model.outputs), **model.argument_sizes}
        self.cost = with_all_arguments(cost, "cost", arguments, 1)
        self.sample_time = float(sample_time)
        self.limits = _initial_limits(model)
        self.input_range = self.limits.input_max - self.limits.input_min
        self.start_inputs = np.array([entry.start for entry in model.inputs], dtype=float)
        self.start_disturbances = np.array([entry.start for entry in model.disturbances], float)
        self.start_parameters = np.array([entry.start for entry in model.parameters], dtype=float)
        self._conditions = np.concatenate([self.start_disturbances, self.start_parameters])

        kernels = build_kernels(model, self.cost, compile)
        symbols = kernels.cost.mx_in()
        terms = [by_rows(term) for term in kernels.cost(*symbols)]
        self._cost_terms = Call(ca.Function("cost_terms", symbols, terms))
        self._equilibria = Equilibria(model, kernels)
        self.differential = self._equilibria.differential

        self.survey = survey = survey_model(model, self._equilibria, self._conditions)
        self.start_state, self.state_scale = survey.start, survey.state_scale
        self.nominal_inputs, self.nominal_state = survey.inputs, survey.state
        self.has_steady_state = bool(survey.steady)
        self._no_drift = np.zeros_like(survey.state)
        self.integrator = Integrator(
            kernels, survey.state_scale, survey.equation_weight, not self.differential.all()
        )
        self._instant = Rollout(self.integrator, [])
        try:
            self.nominal_outputs = self.outputs(
                survey.state, survey.inputs, self.start_disturbances, self.start_parameters
            )
            self.output_scale, self.cost_scale = self._output_and_cost_scales()
            self.time_constant = self._dominant_time_constant()
        except SolverError as error:
            raise SettingError(f"{error}; check the model's start values and limits") from None

        if economics == "dynamic":
            day = int(np.clip(math.ceil(_DAY / sample_time), *_PLANNED_SAMPLES))
            prediction_horizon = prediction_horizon or max(day, control_horizon or 0)
            control_horizon = control_horizon or min(prediction_horizon, _PLANNED_MOVES)
        self.control_horizon = control_horizon or min(
            _DEFAULT_MOVES, prediction_horizon or _DEFAULT_MOVES
        )
        settling = math.ceil(_HORIZON_IN_TIME_CONSTANTS * self.time_constant / sample_time)
        self.prediction_horizon = prediction_horizon or min(
            self.control_horizon + settling, LONGEST_HORIZON
        )
        self._trials = StepTrials(
            self.integrator, self.sample_time, survey, self.start_inputs, self._conditions
        )

    @cached_property
    def integration_error(self) -> float:
        """What `advance` leaves after a jump across the input box, as a share of the scales."""
        return self._trials.choose(1, [1], ACCURACY).error

    @cached_property
    def _one_sample(self) -> Rollout:
        return Rollout(self.integrator, [self.substeps(ACCURACY)])

    def advance(
        self,
        state: Array,
        inputs: Array,
        disturbances: Array,
        parameters: Array,
        drift: Array | None = None,
    ) -> Array:
        """Return the state one sample later, with everything else held."""
        conditions = np.concatenate([disturbances, parameters])
        trajectory = self._one_sample(
            state,
            np.array([inputs, inputs]),
            np.array([conditions, conditions]),
            self._no_drift if drift is None else drift,
            np.array([self.sample_time]),
        )
        following: Array = trajectory.states[1]
        return following

    def outputs(self, state: Array, inputs: Array, disturbances: Array, parameters: Array) -> Array:
        """Return the outputs. The algebraic part of `state` is only a guess."""
        conditions = np.concatenate([disturbances, parameters])
        trajectory = self._instant(
            state, np.array([inputs]), conditions[None], self._no_drift, np.empty(0)
        )
        outputs: Array = trajectory.outputs[0]
        return outputs

    def steady_state(
        self,
        inputs: Array,
        disturbances: Array,
        parameters: Array,
        drift: Array | None = None,
        guess: Array | None = None,
    ) -> SteadyState:
        """Return the steady state near `guess`, or else the one that the model runs to from it."""
        return self._equilibria.solve(
            self.nominal_state if guess is None else guess,
            inputs,
            np.concatenate([disturbances, parameters]),
            self._no_drift if drift is None else drift,
            self.state_scale,
        )

    def cost_terms(
        self, outputs: Array, inputs: Array, disturbances: Array, parameters: Array
    ) -> tuple[float, Array, Array]:
        """Return the cost J, dJ/dy of shape `(outputs,)`, and dJ/du of shape `(inputs,)`."""
        conditions = np.concatenate([disturbances, parameters])
        value, by_output, by_input = self._cost_terms(outputs, inputs, conditions)
        if not all_finite(value, by_output, by_input):
            raise SolverError(f"the cost is not finite at the outputs {outputs}")
        return float(value[0]), by_output, by_input

    def linearise(
        self, state: Array, inputs: Array, disturbances: Array, parameters: Array
    ) -> Linearisation:
        """Return the continuous-time A, B, C and D, in the states that are `differential`."""
        conditions = np.concatenate([disturbances, parameters])
        return self._equilibria.linearise(state, inputs, conditions)

    def scaled_linearisation(self) -> Linearisation:
        """Return the nominal model in scaled variables, with only the measured outputs."""
        system = self._equilibria.linearise(
            self.nominal_state, self.nominal_inputs, self._conditions
        )
        measured = [output.measured for output in self.model.outputs]
        states, outputs = self.state_scale[self.differential], self.output_scale[:, None]
        return Linearisation(
            system.A * states / states[:, None],
            system.B * self.input_range / states[:, None],
            (system.C * states / outputs)[measured],
            (system.D * self.input_range / outputs)[measured],
        )

    def prediction(self, moves: int, instants: Sequence[int], fineness: int = 1) -> Prediction:
        """Build a predictor of a plan of `moves`, accurate at the increasing sample `instants`.

        It takes `fineness` times the steps that this needs.
        """
        accuracy = ACCURACY if len(instants) == 1 else TRANSIENT_ACCURACY
        density = fineness * self._trials.choose(moves, instants, accuracy).steps
        return Prediction(self.integrator, self.sample_time, moves, instants, density)

    def substeps(self, accuracy: float) -> Array:
        """Return the shares of a sample that integrate it to within `accuracy` of the scales."""
        return graded_steps(0, 1, self._trials.choose(1, [1], accuracy).steps)

    def _output_and_cost_scales(self) -> tuple[Array, float]:
        conditions = (self.start_disturbances, self.start_parameters)
        points = [(inputs, found.outputs) for inputs, found in self.survey.steady] or [
            (inputs, self.outputs(self.nominal_state, inputs, *conditions))
            for inputs in self.survey.probes
        ]
        output_scale = spans(self.model.outputs, np.array([outputs for _, outputs in points]))
        costs = np.array(
            [self._cost_terms(outputs, inputs, self._conditions)[0] for inputs, outputs in points]
        )
        _, by_output, _ = self.cost_terms(self.nominal_outputs, self.nominal_inputs, *conditions)
        span = np.ptp(costs[np.isfinite(costs)])
        return output_scale, float(span or np.abs(by_output) @ output_scale or 1.0)

    def _dominant_time_constant(self) -> float:
        rates = np.abs(np.linalg.eigvals(self.scaled_linearisation().A).real)
        # An integrating or conserved quantity has no time constant.
        rates = rates[rates * self.sample_time > 1e-9]
        return float(1 / rates.min()) if rates.size else self.sample_time


def _check_timing(
    sample_time: float, prediction_horizon: int | None, control_horizon: int | None
) -> None:
    if not 0 < sample_time < math.inf:
        raise SettingError(f"sample_time must be above 0, not {sample_time}")
    horizons = {"prediction_horizon": prediction_horizon, "control_horizon": control_horizon}
    for name, samples in horizons.items():
        if samples is not None and not (
            isinstance(samples, int | np.integer) and 1 <= samples <= LONGEST_HORIZON
        ):
            raise SettingError(
                f"{name} must be a whole number of samples from 1 to {LONGEST_HORIZON}, "
                f"not {samples}"
            )
    if prediction_horizon and control_horizon and control_horizon > prediction_horizon:
        raise SettingError(
            f"control_horizon ({control_horizon}) must not exceed "
            f"prediction_horizon ({prediction_horizon})"
        )


def _initial_limits(model: Model) -> Limits:
    return Limits(
        input_min=np.array([entry.min for entry in model.inputs], dtype=float),
        input_max=np.array([entry.max for entry in model.inputs], dtype=float),
        max_move=np.array([entry.max_move for entry in model.inputs], dtype=float),
        output_min=np.array([entry.min for entry in model.outputs], dtype=float),
        output_max=np.array([entry.max for entry in model.outputs], dtype=float),
    )
