"""The planner's problem in do-mpc and in acados, both compiled and started from their last plan."""

import contextlib
import io
import time
import warnings
from pathlib import Path

import casadi as ca
import numpy as np
from speed_parts.acados_peer import import_acados

from controllers._types import Array
from fmus._c.toolchain import compile_library

from .shared_problem import Structure

TOLERANCE = 1e-4
_RADAU, _EULER = np.array([[5, -1], [9, 3]]) / 12, np.array([[0.0, 1.0], [0.0, 1.0]])


def _symbols(data: dict[str, Array], column: ca.SX) -> dict[str, ca.SX]:
    ends = np.cumsum([0, *(values.shape[1] for values in data.values())]).tolist()
    return dict(zip(data, ca.vertsplit(column, ends), strict=True))


class DoMPCPlan:
    """Its own collocation has even steps, so Radau's two stages are written as a discrete model."""

    def __init__(self, shared: Structure, data: dict[str, Array], start: Array, folder: Path):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about its optional features
            import do_mpc
        warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")
        self.failures, size, moved = 0, shared.stage.numel_in(0), shared.stage.numel_in(1)
        self._moved, model = moved, do_mpc.model.Model("discrete")
        x = model.set_variable("_x", "x", size + moved)
        u = model.set_variable("_u", "u", moved + shared.limits)
        z = ca.reshape(model.set_variable("_z", "z", 2 * size), size, 2)
        width = sum(values.shape[1] for values in data.values())
        given = _symbols(data, model.set_variable("_tvp", "data", width))
        inputs, slacks = ca.vertsplit(u, [0, moved, moved + shared.limits])
        rates, costs, limited = shared.stage.map(2)(z, inputs, given["conditions"])
        table = given["in_tail"] * ca.DM(_EULER) + (1 - given["in_tail"]) * ca.DM(_RADAU)
        stages = ca.repmat(x[:size], 1, 2) + given["samples"] * rates @ table.T
        model.set_alg("stages", ca.vec(z - stages))
        model.set_rhs("x", ca.vertcat(z[:, 1], inputs))
        cost = given["weight"] * costs @ table[1, :].T + ca.dot(given["penalties"], slacks**2) / 2
        model.set_expression("cost", cost + given["move"] * ca.sumsqr(inputs - x[size:]) / 2)
        kept = limited[:, 1] - slacks
        model.set_expression("kept", ca.vertcat(0, kept - given["highest"], given["lowest"] - kept))
        model.setup()

        self._mpc = mpc = do_mpc.controller.MPC(model)
        quiet = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
        options = quiet | {"ipopt.tol": TOLERANCE}
        mpc.set_param(n_horizon=shared.grid.count, t_step=1, nlpsol_opts=options)
        mpc.set_objective(mterm=ca.DM(0), lterm=model.aux["cost"])
        mpc.set_rterm(u=np.zeros(u.numel()))
        if shared.limits:
            mpc.set_nl_cons("limits", model.aux["kept"][1:], ub=0)
        box = np.append(np.full(moved, 0.5), np.full(shared.limits, np.inf))
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = -box, box
        self._data = mpc.get_tvp_template()
        self._set(data)
        mpc.set_tvp_fun(lambda _: self._data)
        mpc.setup()
        folder.mkdir()
        with contextlib.chdir(folder):  # its own `compile_nlp` fails with a NameError in 5.1.2
            mpc.S.generate_dependencies("nlp.c")
        compile_library(
            [folder / "nlp.c"],
            folder / "nlp.so",
            defines=["GCC_HASCLASSVISIBILITY"],
            optimisation=1,
        )
        mpc.S = ca.nlpsol("compiled", "ipopt", str(folder / "nlp.so"), mpc.settings.nlpsol_opts)
        mpc.x0, mpc.z0 = start, np.tile(start[:size], 2)
        mpc.u0 = np.append(start[size:], np.zeros(shared.limits))
        mpc.set_initial_guess()

    def step(self, data: dict[str, Array], start: Array) -> Array:
        self._set(data)
        inputs = self._mpc.make_step(start)
        self.failures += not self._mpc.solver_stats["success"]
        return inputs[: self._moved, 0]

    def _set(self, data: dict[str, Array]) -> None:
        rows = np.hstack(list(data.values()))
        self._data.master = ca.DM(np.vstack([rows, rows[-1]]).ravel())


class AcadosPlan:
    """SQP with HPIPM and exact Hessians. Its states are x, the inputs, a clock and the cost.

    Its controls are the moves. Within a stage the state of the inputs ramps to their new value,
    and the clock tells how much of that is still to come, so that the plant sees a step.
    """

    def __init__(
        self,
        source: Path,
        tuning: dict[str, object],
        shared: Structure,
        data: dict[str, Array],
        start: Array,
        folder: Path,
    ) -> None:
        self.failures, grid, limits = 0, shared.grid, shared.limits
        self._size, moved = size, moved = shared.stage.numel_in(0), shared.stage.numel_in(1)
        self._ends, self._moves = grid.edges[1:, None], grid.moves
        acados = import_acados(source)
        ocp = acados.AcadosOcp()
        model = ocp.model
        model.name = folder.name.replace("-", "_")
        model.x, model.xdot = (ca.SX.sym(name, size + moved + 2) for name in ("x", "rate"))
        model.u = ca.SX.sym("move", moved)
        model.p = ca.SX.sym("p", sum(values.shape[1] for values in data.values()) + 1)
        given, x, ramp = _symbols(data, model.p[:-1]), model.x[:size], model.x[size:-2]
        inputs = ramp + model.u * (model.p[-1] - model.x[-2]) / given["samples"]
        rates, cost, _ = shared.stage(x, inputs, given["conditions"])
        cost *= given["weight"] / given["samples"]
        model.f_impl_expr = model.xdot - ca.vertcat(rates, model.u / given["samples"], 1, cost)
        model.cost_expr_ext_cost = given["move"] * ca.sumsqr(model.u) / 2 / given["samples"]
        model.cost_expr_ext_cost_e = model.x[-1]
        ocp.dims.N = grid.count
        ocp.cost.cost_type = ocp.cost.cost_type_e = "EXTERNAL"
        ocp.parameter_values = np.ones(model.p.numel())
        ocp.constraints.x0 = np.append(start, [0, 0])
        for end in ("", "_e"):
            setattr(ocp.constraints, f"idxbx{end}", size + np.arange(moved))
            for side, bound in (("l", -0.5), ("u", 0.5)):
                setattr(ocp.constraints, f"{side}bx{end}", np.full(moved, bound))
            if limits:
                setattr(model, f"con_h_expr{end}", shared.stage(x, ramp, given["conditions"])[2])
                setattr(ocp.constraints, f"idxsh{end}", np.arange(limits))
                for side in "lu":
                    setattr(ocp.constraints, f"{side}h{end}", np.zeros(limits))
                    setattr(ocp.cost, f"Z{side}{end}", np.ones(limits))
                    setattr(ocp.cost, f"z{side}{end}", np.zeros(limits))
        options = ocp.solver_options
        options.time_steps, options.tf = grid.samples, grid.samples.sum()
        options.integrator_type, options.collocation_type = "IRK", "GAUSS_RADAU_IIA"
        options.sim_method_num_stages = 2 - data["in_tail"][:, 0].astype(int)
        options.nlp_solver_type, options.hessian_approx = "SQP", "EXACT"
        options.qp_solver, options.qp_solver_iter_max = "PARTIAL_CONDENSING_HPIPM", 100
        options.regularize_method, options.tol = "CONVEXIFY", TOLERANCE
        for name, value in tuning.items():
            setattr(options, name, value)
        folder.mkdir()
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
            self._solver = acados.AcadosOcpSolver(ocp, verbose=False)
        # acados weighs a stage's cost by its length, and a node's limits end the stage before it.
        lengths = np.append(grid.samples[1:], 1)
        nodes = np.column_stack([np.vstack([start, shared.plan]), grid.edges, 0 * grid.edges])
        for stage, move in enumerate(np.diff(nodes[:, size:-2], axis=0)):
            self._solver.set(stage, "u", move)
        for node, values in enumerate(nodes):
            self._solver.set(node, "x", values)
            for name in ("Zl", "Zu") if limits and node else ():
                self._solver.cost_set(node, name, data["penalties"][node - 1] / lengths[node - 1])
        self.solver_times: list[float] = []

    def step(self, data: dict[str, Array], start: Array) -> Array:
        solver, first = self._solver, np.append(start, [0, 0])
        for stage, row in enumerate(np.hstack([*data.values(), self._ends])):
            solver.set(stage, "p", row)
            if data["lowest"].size:
                solver.constraints_set(stage + 1, "lh", data["lowest"][stage])
                solver.constraints_set(stage + 1, "uh", data["highest"][stage])
        solver.set(len(self._ends), "p", row)
        solver.set(0, "lbx", first)
        solver.set(0, "ubx", first)
        self.failures += solver.solve() != 0
        self.solver_times.append(1000 * float(np.squeeze(solver.get_stats("time_tot"))))
        return solver.get(1, "x")[self._size : -2]


def timed(step, *arguments) -> Array:
    """Return the CPU milliseconds, and then the move."""
    started = time.process_time()
    move = step(*arguments)
    return np.append(1000 * (time.process_time() - started), move)


# A peer lives in a process of its own: acados and CasADi bring different builds of HPIPM.
_built: list[DoMPCPlan | AcadosPlan] = []


def build(kind: type, *arguments) -> None:
    _built.append(kind(*arguments))


def take_turn(problems: list[tuple[dict[str, Array], Array]]) -> list[Array]:
    return [timed(_built[0].step, *problem) for problem in problems]


def tally() -> tuple[int, list[float]]:
    """Return the failures, and the times inside the solver where it tells them."""
    return _built[0].failures, getattr(_built[0], "solver_times", [])
