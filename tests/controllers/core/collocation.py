"""The eMPC's problem written out by collocation and solved by IPOPT, as an independent reference.

It shares no numerics with the controller: CasADi's own coefficients, even elements, every state a
variable, and exact second derivatives.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from controllers._problem import Problem
from controllers._types import Array, Estimate, Modifiers, Sample

DEGREE = 3
PENALTY = 1000


class CollocatedMPC:
    """`weights` are β, in the model's units. The limits are the problem's first ones."""

    def __init__(
        self, problem: Problem, weights: Sequence[float], along_horizon=False, elements=2
    ) -> None:
        self._problem = problem
        model, limits, self._opti = problem.model, problem.limits, ca.Opti()
        opti, ny, nu = self._opti, len(model.outputs), len(model.inputs)
        shapes = {
            "state": (len(model.states), 1),
            "drift": (len(model.states), 1),
            "origin": (nu, 1),
            "anchor": (nu, 1),
            "d": (len(model.disturbances), 1),
            "p": (len(model.parameters), 1),
            "trust_min": (nu, 1),
            "trust_max": (nu, 1),
            "cost_gradient": (nu, 1),
            "limit_offset": (ny, 1),
            "limit_gradient": (ny, nu),
            "output_offset": (ny, 1),
            "output_gradient": (ny, nu),
            "output_curvature": (ny, nu * nu),
            "backoff": (ny, 1),
        }
        given = self._given = {name: opti.parameter(*shape) for name, shape in shapes.items()}
        self._plan = opti.variable(nu, problem.control_horizon)
        self._stages = opti.variable(
            len(model.states), DEGREE * elements * problem.prediction_horizon
        )
        stages = iter(ca.horzsplit(self._stages, DEGREE))
        slacks = opti.variable(ny, 2)  # on the way, and at the end
        opti.subject_to(ca.vec(slacks) >= 0)
        slopes, _, _ = ca.collocation_coeff(ca.collocation_points(DEGREE, "radau"))

        state, last, cost = given["state"], given["origin"], 0
        for sample in range(problem.prediction_horizon):
            inputs = self._plan[:, min(sample, problem.control_horizon - 1)]
            if sample < problem.control_horizon:
                cost += ca.dot(ca.DM(weights), (inputs - last) ** 2)
                opti.subject_to(opti.bounded(given["trust_min"], inputs, given["trust_max"]))
                opti.subject_to(opti.bounded(-limits.max_move, inputs - last, limits.max_move))
                last = inputs
            for _ in range(elements):
                stage = next(stages)
                rates = model.dynamics(stage, inputs, given["d"], given["p"]) + given["drift"]
                change = ca.horzcat(state, stage) @ slopes
                opti.subject_to(ca.vec(change - rates * problem.sample_time / elements) == 0)
                state = stage[:, -1]
            if along_horizon and sample < problem.prediction_horizon - 1:
                self._limit_outputs(state, inputs, slacks[:, 0])
        outputs = self._limit_outputs(state, inputs, slacks[:, 1])
        cost += problem.cost(outputs, inputs, given["d"], given["p"])
        cost += ca.dot(given["cost_gradient"], inputs - given["anchor"])
        opti.minimize(cost / problem.cost_scale + PENALTY * ca.sum(slacks + slacks**2 / 2))
        options = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0.0}
        opti.solver("ipopt", {"print_time": False}, options)

    def _limit_outputs(self, state, inputs, slack):
        given, model = self._given, self._problem.model
        distance = inputs - given["anchor"]
        outputs = (
            model.measure(state, inputs, given["d"], given["p"])
            + given["output_offset"]
            + given["output_gradient"] @ distance
            + given["output_curvature"] @ ca.kron(distance, distance) / 2
        )
        limited = outputs + given["limit_offset"] + given["limit_gradient"] @ distance
        for index, output in enumerate(model.outputs):
            margin = given["backoff"][index] - slack[index] * self._problem.output_scale[index]
            if np.isfinite(output.max):
                self._opti.subject_to(limited[index] + margin <= output.max)
            if np.isfinite(output.min):
                self._opti.subject_to(limited[index] - margin >= output.min)
        return outputs

    def plan(self, sample: Sample, estimate: Estimate, modifiers: Modifiers, guess=None) -> Array:
        """Return the optimal inputs, a row for each move, starting from `guess` or a hold."""
        limits, opti = self._problem.limits, self._opti
        values = {
            "state": estimate.state,
            "origin": sample.inputs,
            "anchor": sample.inputs,
            "d": sample.disturbances,
            "p": sample.parameters,
            "trust_min": limits.input_min,
            "trust_max": limits.input_max,
        }
        values |= {name: value for name, value in vars(modifiers).items() if value is not None}
        if not modifiers.replaces_observer_offset:
            values["drift"] = estimate.drift
            values["output_offset"] = values.get("output_offset", 0) + estimate.output_error
        for name in ("trust_min", "trust_max"):
            values[name] = np.clip(values[name], limits.input_min, limits.input_max)
        for name, symbol in self._given.items():
            value = values.get(name, np.zeros(symbol.shape))
            opti.set_value(symbol, np.reshape(value, symbol.shape))
        hold = np.tile(sample.inputs, (self._plan.shape[1], 1))
        opti.set_initial(self._plan, (hold if guess is None else guess).T)
        opti.set_initial(self._stages, ca.repmat(values["state"], 1, self._stages.shape[1]))
        return np.reshape(opti.solve().value(self._plan), self._plan.shape).T
