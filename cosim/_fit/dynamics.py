"""The fitted model in the form that the controllers' integrator takes.

Its "inputs" are the unknown parameters, since those are what it differentiates by. The logged
inputs are its conditions, and a last state tells the time, so that they can ramp between rows.
"""

import casadi as ca
import numpy as np

from controllers import Condition, Input, Model, Output, State
from controllers._internal import Array, Integrator, build_kernels
from cosim._fit.task import Experiment, Task
from fmus._c.native import compile_functions


class Dynamics:
    def __init__(self, task: Task) -> None:
        self._task = task
        equations = task.equations
        variables = (*equations.states, *equations.algebraics)
        state = ca.SX.sym("state", len(variables) + 1)
        x, z, time = ca.vertsplit(state, [0, len(equations.states), len(variables), state.numel()])
        unknowns = ca.SX.sym("unknowns", len(task.unknowns))
        since = ca.SX.sym("since")
        held, slopes = (ca.SX.sym(name, len(equations.inputs)) for name in ("held", "slopes"))
        drive = ca.vertcat(since, held, slopes)
        self._parameters = ca.Function("parameters", [unknowns], [self._all_parameters(unknowns)])
        point = (
            time,
            x,
            z,
            held + slopes * (time - since),
            self._parameters(unknowns),
            ca.SX(0, 1),
        )

        order = [item.name for item in (*variables, *equations.computed)]
        everything = ca.vertcat(x, z, equations.compute(*point))
        outputs = everything[[order.index(item.name) for item in task.outputs]]
        arguments = [state, unknowns, drive, ca.SX(0, 1)]
        model = Model(
            ca.Function("dynamics", arguments, [ca.vertcat(*equations.dynamics(*point), 1)]),
            ca.Function("measure", arguments, [outputs]),
            [State(v.name, algebraic=v in equations.algebraics) for v in variables]
            + [State("time")],
            [Input(item.name, 0, 1, 0) for item in task.unknowns],
            [Output(item.name) for item in task.outputs],
            [Condition(f"drive[{index}]", 0) for index in range(drive.numel())],
        )
        self.check = ca.Function("check", arguments[:3], [equations.check(*point)])
        no_cost = ca.Function("cost", [ca.SX.sym("y", outputs.numel()), *arguments[1:]], [0])
        longest = max(log.times[-1] for log in task.experiments)
        scale = np.array([abs(v.nominal or v.start or 1.0) for v in variables] + [longest])
        kernels = build_kernels(model, no_cost, compile_functions)
        self.integrator = Integrator(kernels, scale, 1 / scale, bool(equations.algebraics))

    def start(self, log: Experiment, free_states: list[str]) -> ca.Function:
        """Return (unknowns and free states) -> the first state, its derivatives, and success.

        The initial equations are solved first. A state that the study starts, or that is free,
        then takes that value, as it does in a run.
        """
        equations, count = self._task.equations, len(self._task.unknowns)
        values = ca.MX.sym("values", count + len(free_states))
        chosen = self._task.section.start | {
            n: values[count + i] for i, n in enumerate(free_states)
        }

        def overlaid(x: ca.MX) -> ca.MX:
            entries = (chosen.get(item.name, x[row]) for row, item in enumerate(equations.states))
            return ca.vertcat(ca.MX(0, 1), *entries)

        p = self._parameters(values[:count])
        known = (log.times[0], overlaid(equations.state_start(p)), log.inputs[0], p)
        x, z, is_solved = equations.initial_state(*known)
        state = ca.vertcat(overlaid(x), z, log.times[0])
        return ca.Function("start", [values], [state, ca.jacobian(state, values), is_solved])

    def _all_parameters(self, unknowns: ca.SX) -> ca.SX:
        task = self._task
        chosen = {name: float(value) for name, value in task.section.parameters.items()}
        chosen |= {item.name: unknowns[index] for index, item in enumerate(task.unknowns)}
        return ca.vertcat(*(chosen.get(v.name, v.start) for v in task.equations.parameters))


def drive_of(log: Experiment) -> Array:
    """Return the conditions of each row."""
    slopes = np.vstack([log.slopes, np.zeros((1, log.inputs.shape[1]))])
    return np.column_stack([log.times, log.inputs, slopes])
