"""The model's outputs over a log, and their derivatives, by CasADi's SUNDIALS integrators."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from controllers._protocols import Array
from cosim._fit.task import Experiment, Task
from fmus._equations import Equations
from fmus._errors import RunError

_TOLERANCE = 1e-8
_QUIET = {"show_eval_warnings": False}


class Replay:
    """Outputs as a function of the unknown parameters followed by `free_states`.

    A measured state starts at a value that is estimated too, since its first reading is noisy.
    """

    def __init__(self, task: Task, experiment: Experiment) -> None:
        self._task, self._experiment = task, experiment
        states = {state.name for state in task.equations.states} - task.section.start.keys()
        self.free_states = {
            output.name: float(column[~np.isnan(column)][0])
            for output, column in zip(task.outputs, experiment.measured.T, strict=True)
            if output.name in states
        }
        """The first reading of each."""
        values = ca.MX.sym("values", len(task.unknowns) + len(self.free_states))
        fitted = ca.vec(self._outputs(values, experiment.fitted_rows))
        self._fitted = ca.Function("fitted", [values], [fitted])
        self._jacobian = ca.Function("jacobian", [values], [_forward_jacobian(fitted, values)])
        self._whole = ca.Function("whole", [values], [self._outputs(values, len(experiment.times))])

    def fitted(self, values: Array) -> Array:
        """Return the outputs by (row, output) over the fitted rows; NaN if the solver fails."""
        shape = (self._experiment.fitted_rows, len(self._task.outputs))
        try:
            return np.array(self._fitted(values)).reshape(shape)
        except RuntimeError:
            return np.full(shape, np.nan)

    def jacobian(self, values: Array) -> Array:
        """Return the derivatives of `fitted` by (row, output, value)."""
        result = self._evaluate(self._jacobian, values)
        return result.reshape(-1, len(self._task.outputs), len(values))

    def whole(self, values: Array) -> Array:
        """Return the outputs by (row, output), the held-out rows included."""
        return self._evaluate(self._whole, values).T

    def failed_assertions(self, values: Array) -> list[str]:
        assertions = self._task.equations.assertions
        if not assertions:
            return []
        holds = self._evaluate(self._checks, values).min(axis=1)
        return [item.message for item, held in zip(assertions, holds, strict=True) if not held]

    def _evaluate(self, function: ca.Function, values: Array) -> Array:
        try:
            return np.array(function(values))
        except RuntimeError:
            raise RunError(
                f"The model cannot be simulated over {self._experiment.name} with parameters "
                f"{values[: len(self._task.unknowns)]}. Try other start values or narrower bounds."
            ) from None

    def _outputs(self, values: ca.MX, rows: int) -> ca.MX:
        task, equations, log = self._task, self._task.equations, self._experiment
        names = [*(item.name for item in task.unknowns), *self.free_states]
        chosen = task.section.parameters | task.section.start
        chosen |= dict(zip(names, ca.vertsplit(values), strict=True))
        p = ca.vertcat(
            ca.MX(0, 1), *(chosen.get(v.name, v.start) * 1.0 for v in equations.parameters)
        )
        times, inputs = log.times[:rows], log.inputs[:rows].T
        x, z = _initial_state(equations, times[0], inputs[:, 0], p, chosen)
        if equations.states:
            controls = np.vstack([times[:-1], inputs[:, :-1], log.slopes[: rows - 1].T])
            ends = _integrator(equations, times)(x0=x, z0=z, p=p, u=controls)
            x, z = (
                ca.horzcat(x, ends["xf"]),
                ca.horzcat(z, ca.reshape(ends["zf"], z.numel(), rows - 1)),
            )
        point = (times[None, :], x, z, inputs, p)
        outputs, holds = _observer(equations, [item.name for item in task.outputs]).map(rows)(
            *point
        )
        self._checks = ca.Function("checks", [values], [holds])
        return outputs


def _forward_jacobian(outputs: ca.MX, values: ca.MX) -> ca.MX:
    """There are few parameters and many outputs; CasADi would first trace a large sparsity."""
    return ca.jtimes(outputs, values, ca.DM.eye(values.numel()).full())


def _symbols(equations: Equations) -> list[ca.SX]:
    return [ca.SX.sym(name, equations.dynamics.size1_in(i)) for i, name in enumerate("txzupm")]


def _initial_state(
    equations: Equations, time: float, u: Array, p: ca.MX, chosen: Mapping[str, Any]
) -> tuple[ca.MX, ca.MX]:
    """Solve the initial equations; a state in `chosen` then takes that value, as in a run."""

    def overlaid(x: ca.MX) -> ca.MX:
        entries = (chosen.get(item.name, x[row]) for row, item in enumerate(equations.states))
        return ca.vertcat(ca.MX(0, 1), *entries)

    known = (time, overlaid(equations.state_start(p)), u, p)
    unknowns = equations.initial_guess(*known)
    if unknowns.numel():
        unknowns = ca.rootfinder("initial", "newton", equations.initial_residual, _QUIET)(
            unknowns, *known
        )
    x, z, _ = equations.initial_values(unknowns, *known)
    return overlaid(x), z


def _integrator(equations: Equations, times: Array) -> ca.Function:
    t, x, z, u, p, m = _symbols(equations)
    since, slope = ca.SX.sym("since"), ca.SX.sym("slope", u.numel())
    rates, residuals = equations.dynamics(t, x, z, u + slope * (t - since), p, m)
    problem = {"t": t, "x": x, "z": z, "p": p, "u": ca.vertcat(since, u, slope)}
    problem |= {"ode": ca.densify(rates), "alg": ca.densify(residuals)}
    smallest = min(abs(state.nominal or 1.0) for state in equations.states)
    options = {"reltol": _TOLERANCE, "abstol": _TOLERANCE * min(smallest, 1.0) / 100}
    options |= {"disable_internal_warnings": True, **_QUIET}
    solver = "idas" if equations.algebraics else "cvodes"
    return ca.integrator("replay", solver, problem, times[0], times[1:], options)


def _observer(equations: Equations, names: list[str]) -> ca.Function:
    """Return (t, x, guess of z, u, p) -> the named variables, and whether each assert holds."""
    t, x, z, u, p, _ = symbols = _symbols(equations)
    everything = ca.vertcat(x, z, equations.compute(*symbols))
    order = [v.name for v in (*equations.states, *equations.algebraics, *equations.computed)]
    results = [everything[[order.index(name) for name in names]], equations.check(*symbols)]
    observe = ca.Function("observe", symbols[:5], results)
    if not equations.algebraics:
        return observe
    # A held input jumps at a row, and the algebraic variables jump with it.
    loops = ca.Function("loops", [z, t, x, u, p], [equations.dynamics(*symbols)[1]])
    t, x, z, u, p = arguments = observe.mx_in()
    solved = ca.rootfinder("solve", "newton", loops, _QUIET)(z, t, x, u, p)
    return ca.Function("observe_solved", arguments, observe(t, x, solved, u, p))
