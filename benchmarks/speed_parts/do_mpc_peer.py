"""do-mpc's MHE and economic MPC on a `Problem`: same model, horizons, scales and tolerance."""

import warnings

import casadi as ca
import numpy as np

from controllers._observers.mhe.drift import choose_drifts
from controllers._observers.mhe.observer import MHESettings
from controllers._problem import Problem
from controllers._types import Array, Sample

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about its optional features
    import do_mpc

warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")  # about do-mpc's calls

IPOPT = {"ipopt.tol": 1e-5, "ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}


class DoMPC:
    """`failures` counts the solves that IPOPT did not finish."""

    def __init__(self, problem: Problem, move_weights: list[float]) -> None:
        self.failures = 0
        self._problem = problem
        self._drifting, self._drift_scale = choose_drifts(problem, None)
        self._disturbances = problem.start_disturbances
        self._drift = np.zeros(len(self._drifting))
        self._mhe, self._mpc = self._build_mhe(), self._build_mpc(move_weights)

    def observe(self, sample: Sample) -> tuple[Sample, Array, Array]:
        self._disturbances = sample.disturbances
        state = self._mhe.make_step(np.append(sample.outputs, sample.inputs)[:, None])
        self.failures += not self._mhe.solver_stats["success"]
        return sample, state, self._mhe.p_est0.cat.full()

    def optimise(self, observed: tuple[Sample, Array, Array]) -> Array:
        sample, state, self._drift = observed
        self._disturbances, self._mpc.u0 = sample.disturbances, sample.inputs
        inputs = self._mpc.make_step(state)
        self.failures += not self._mpc.solver_stats["success"]
        return inputs

    def _build_model(self):
        problem, model = self._problem, do_mpc.model.Model("continuous")
        x = model.set_variable("_x", "x", len(problem.state_scale))
        u = model.set_variable("_u", "u", len(problem.input_range))
        d = model.set_variable("_tvp", "d", len(problem.start_disturbances))
        drift = model.set_variable("_p", "drift", len(self._drifting))
        arguments = (u, d, problem.start_parameters)
        rates = problem.model.dynamics(x, *arguments)
        rates[self._drifting] += drift * self._drift_scale
        model.set_rhs("x", rates)
        outputs = problem.model.measure(x, *arguments)
        model.set_meas("y", outputs)
        model.set_meas("applied", u, meas_noise=False)
        model.set_expression("cost", problem.cost(outputs, *arguments) / problem.cost_scale)
        model.setup()
        return model

    def _build_mhe(self):
        problem = self._problem
        mhe = do_mpc.estimator.MHE(self._build_model(), ["drift"])
        mhe.set_param(n_horizon=MHESettings().window, meas_from_data=True)
        mhe.set_default_objective(
            P_x=np.diag(problem.state_scale**-2),
            P_v=np.diag(problem.output_scale**-2),
            P_p=0.03 * np.eye(len(self._drifting)),
        )
        return self._finish(mhe)

    def _build_mpc(self, move_weights: list[float]):
        problem, model = self._problem, self._build_model()
        mpc = do_mpc.controller.MPC(model)
        mpc.set_param(n_horizon=problem.prediction_horizon)
        mpc.set_objective(mterm=ca.DM(0), lterm=model.aux["cost"])
        mpc.set_rterm(u=np.array(move_weights) / problem.cost_scale)
        mpc.bounds["lower", "_u", "u"] = problem.limits.input_min
        mpc.bounds["upper", "_u", "u"] = problem.limits.input_max
        drift = mpc.get_p_template(1)

        def present_drift(_):
            drift["_p", 0, "drift"] = self._drift
            return drift

        mpc.set_p_fun(present_drift)
        return self._finish(mpc)

    def _finish(self, part):
        problem, disturbances = self._problem, part.get_tvp_template()

        def present_disturbances(_):
            held = disturbances.master
            disturbances.master = ca.DM(np.resize(self._disturbances, held.numel()))
            return disturbances

        part.set_param(t_step=problem.sample_time, nlpsol_opts=IPOPT)
        part.set_tvp_fun(present_disturbances)
        part.bounds["lower", "_x", "x"] = [state.min for state in problem.model.states]
        part.scaling["_x", "x"] = problem.state_scale
        part.scaling["_u", "u"] = problem.input_range
        part.setup()
        part.x0, part.u0 = problem.start_state, problem.start_inputs
        part.set_initial_guess()
        return part
