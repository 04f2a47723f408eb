"""The eMPC's own problem, without output limits or modifiers, in acados.

acados has no control horizon, so the moves are constant states that are free at the first node.
It gets growing intervals along the hold, as the eMPC has, rather than one for each sample.
"""

import contextlib
import ctypes
import io
import os
import sys
from pathlib import Path

import casadi as ca
import numpy as np

from controllers._numerics.integration.rollout import graded_steps
from controllers._problem import Problem
from controllers._types import Array, Estimate, Sample


def import_acados(folder: Path):
    """The wheel brings its own CasADi, built for Python 3.12 alone, so ours must come first."""
    sys.path.append(str(folder))
    import acados

    os.environ |= {
        "ACADOS_SOURCE_DIR": acados.DIR,
        "ACADOS_PYTHON_INTERFACE_PATH": acados.TEMPLATE_DIR,
        "TERA_PATH": acados.TERA_PATH,
    }
    for library in ("blasfeo", "hpipm", "qpOASES_e"):
        ctypes.CDLL(str(next(Path(acados.LIB_DIR).glob(f"lib{library}.*"))), ctypes.RTLD_GLOBAL)
    from acados import acados_template

    return acados_template


class AcadosMPC:
    """`solver_times` are the milliseconds inside acados, without its Python interface."""

    def __init__(
        self, acados, problem: Problem, move_weights: list[float], damping: float, folder: Path
    ) -> None:
        self.failures, self.solver_times = 0, []
        self._problem = problem
        moves, held = (
            problem.control_horizon,
            problem.prediction_horizon - problem.control_horizon + 1,
        )
        samples = np.append(np.ones(moves - 1), held * graded_steps(0, held, density=1))
        self._choices = np.eye(moves)[np.minimum(np.arange(len(samples) + 1), moves - 1)]

        ocp = acados.AcadosOcp()
        ocp.model.name = folder.name.replace("-", "_")
        self._write_model(ocp, move_weights)
        ocp.dims.N = len(samples)
        ocp.cost.cost_type = ocp.cost.cost_type_e = "EXTERNAL"
        ocp.constraints.idxbx_0 = np.arange(ocp.model.x.numel())
        ocp.constraints.lbx_0, ocp.constraints.ubx_0 = self._first_bounds(problem.start_state)
        ocp.parameter_values = np.zeros(ocp.model.p.numel())
        options = ocp.solver_options
        options.time_steps, options.tf = samples, samples.sum()
        options.integrator_type, options.collocation_type = "IRK", "GAUSS_RADAU_IIA"
        options.sim_method_num_stages = 3
        options.nlp_solver_type, options.hessian_approx = "SQP", "EXACT"
        # The fastest that was found: regularising stage by stage takes several times the steps.
        options.qp_solver = "FULL_CONDENSING_HPIPM"
        options.levenberg_marquardt = damping
        options.tol = 1e-5
        options.nlp_solver_tol_comp = options.qp_solver_tol_comp = 1e-9  # or it stops off a bound
        folder.mkdir()
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
            self._solver = acados.AcadosOcpSolver(ocp, verbose=False)
        start = self._scaled(problem.start_state, problem.start_inputs)
        for node in range(len(self._choices)):
            self._solver.set(node, "x", start)

    def step(self, sample: Sample, estimate: Estimate) -> Array:
        problem, solver = self._problem, self._solver
        known = [sample.inputs, sample.disturbances, estimate.drift, estimate.output_error]
        for node, choice in enumerate(self._choices):
            solver.set(node, "p", np.concatenate([choice, *known]))
        for name, bound in zip(("lbx", "ubx"), self._first_bounds(estimate.state), strict=True):
            solver.set(0, name, bound)
        self.failures += solver.solve() != 0
        self.solver_times.append(1000 * float(np.squeeze(solver.get_stats("time_tot"))))
        plan = solver.get(0, "x")[len(estimate.state) :]
        return plan[: len(sample.inputs)] * problem.input_range

    def _scaled(self, state: Array, inputs: Array) -> Array:
        problem = self._problem
        plan = np.tile(inputs / problem.input_range, problem.control_horizon)
        return np.append(state / problem.state_scale, plan)

    def _first_bounds(self, state: Array) -> tuple[Array, Array]:
        limits = self._problem.limits
        return self._scaled(state, limits.input_min), self._scaled(state, limits.input_max)

    def _write_model(self, ocp, move_weights: list[float]) -> None:
        problem, model = self._problem, ocp.model
        states, inputs, moves = len(problem.state_scale), len(move_weights), problem.control_horizon
        sizes = (moves, inputs, len(problem.start_disturbances), states, len(problem.output_scale))
        choice, origin, d, drift, error = known = [ca.SX.sym("p", size) for size in sizes]
        model.x, model.xdot = (ca.SX.sym(name, states + inputs * moves) for name in ("x", "rate"))
        model.u, model.p = ca.SX.sym("unused"), ca.vertcat(*known)
        state = model.x[:states] * problem.state_scale
        plan = ca.diag(problem.input_range) @ ca.reshape(model.x[states:], inputs, moves)
        arguments = (plan @ choice, d, problem.start_parameters)
        rates = (problem.model.dynamics(state, *arguments) + drift) / problem.state_scale
        rates = ca.vertcat(problem.sample_time * rates, ca.SX.zeros(inputs * moves))
        model.f_impl_expr = model.xdot - rates
        changes = ca.diff(ca.horzcat(origin, plan), 1, 1)
        cost = problem.cost(problem.model.measure(state, *arguments) + error, *arguments)
        cost += ca.dot(ca.DM(move_weights), ca.sum2(changes**2))
        model.cost_expr_ext_cost = model.u**2
        model.cost_expr_ext_cost_e = cost / problem.cost_scale
