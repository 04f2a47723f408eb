"""The residual estimator: learn the model's error, correct the outputs, probe while it pays."""

import numpy as np

from controllers._estimators.residual.learner import Learner
from controllers._estimators.residual.margins import Margins
from controllers._estimators.residual.probing import Probe, Prober, local_economics
from controllers._estimators.residual.settings import ResidualSettings
from controllers._estimators.residual.steady_map import SteadyMap
from controllers._model.definition import SettingError
from controllers._open_loop import OpenLoopModel
from controllers._problem import Problem, SolverError
from controllers._types import Array, Estimate, Limits, Modifiers, Sample

# In time constants. Samples are averaged into rows: short ones while the residual moves.
_SHORTEST_ROW, _LONGEST_ROW = 0.25, 1.0

_STIRRED = 0.05  # of an input's range: a move that ends a rest from probing


class Residual:
    """Output modifiers from a Bayesian model of measurement − open-loop model output.

    The model explains most of a transient. What it misses is regressed on the recent history of
    the inputs, and read off at steady state. The observer's estimate is not used.
    """

    def __init__(self, problem: Problem, settings: ResidualSettings | None = None) -> None:
        self.settings = settings = (settings or ResidualSettings()).filled(problem)
        assert settings.time_constant and settings.payback_time and settings.memory
        self._problem = problem
        self._pace = problem.sample_time / settings.time_constant
        _refuse_restless(problem)
        self._nominal = OpenLoopModel(problem, settings.time_constant)
        self._learner = Learner(
            problem, settings.length_scale, settings.memory, settings.change_threshold
        )
        self._prober = Prober(
            sample_time=self._pace,
            payback_time=settings.payback_time / settings.time_constant,
            largest=settings.max_probe,
            tolerance=settings.tolerance * problem.cost_scale,
        )
        self._margins = Margins(problem.output_scale, settings.backoff, self._pace)
        self._measured = np.array([output.measured for output in problem.model.outputs])
        self._in_cost = np.zeros_like(self._measured)
        self._in_cost[problem.cost.jac_sparsity(0, 0).get_col()] = True

        self._previous: Sample | None = None
        self._residual: SteadyMap | None = None
        self._probe = Probe(np.zeros_like(problem.input_range), samples=0, regret=0.0)
        self._applied_probe = self._probe.step
        self._probed_at = problem.start_inputs
        self._readable = np.zeros_like(self._measured)  # read since the probe was chosen
        self._row_age = self._probe_age = 0

    def step(self, sample: Sample, estimate: Estimate) -> Modifiers:
        self._follow(sample)
        limits, ranges = sample.limits, self._problem.input_range
        unprobed = sample.inputs - self._applied_probe * ranges
        inputs = unprobed.clip(limits.input_min, limits.input_max)

        self._row_age += 1
        self._probe_age += 1
        changes, probe_due = self._learner.changes, self._probe_is_due(inputs)
        if self._residual is None or probe_due or self._row_is_due():
            self._learner.learn(self._outputs_that_matter(limits))
            self._residual = self._learner.steady_map(inputs, sample.disturbances)
            self._row_age = 0
        residual = self._residual
        self._margins.observe(sample, residual)
        if probe_due or self._learner.changes > changes:
            self._choose_probe(sample, residual)

        answered, radius = self._learner.answered_inputs(), self.settings.trust_radius * ranges
        return Modifiers(
            anchor=residual.anchor,
            output_offset=residual.offset,
            output_gradient=residual.gradient,
            output_curvature=residual.curvature,
            backoff=self._margins.total(residual, limits),
            replaces_observer_offset=True,
            state=self._nominal.state,
            trust_min=np.minimum(answered - radius, inputs),
            trust_max=np.maximum(answered + radius, inputs),
            probe=self._probe.step * ranges,
            diagnostics={"regret": self._probe.regret, "changes": self._learner.changes},
        )

    def _follow(self, sample: Sample) -> None:
        """Run the model and the lags on the inputs that were really applied."""
        previous, nominal = self._previous, self._nominal
        _, predicted = nominal.step(sample)
        if previous is None:
            self._learner.start(sample)
        else:
            duration = nominal.samples * self._pace
            self._learner.advance(sample.inputs, previous.disturbances, duration, nominal.transient)
            # Inputs that stand still have not taken the probe: the controller waits, or shadows.
            if (sample.inputs != previous.inputs).any():
                self._applied_probe = self._probe.step
        self._previous = sample
        self._readable |= np.isfinite(sample.outputs)
        self._learner.record(sample.outputs - predicted)

    def _row_is_due(self) -> bool:
        if self._row_age < round(_SHORTEST_ROW / self._pace):
            return False
        return self._row_age >= round(_LONGEST_ROW / self._pace) or self._learner.has_news()

    def _probe_is_due(self, inputs: Array) -> bool:
        stirred = np.abs(inputs - self._probed_at) > _STIRRED * self._problem.input_range
        return self._probe_age >= self._probe.samples or bool(self._probe.resting and stirred.any())

    def _outputs_that_matter(self, limits: Limits) -> list[int]:
        limited = np.isfinite(limits.output_min) | np.isfinite(limits.output_max)
        return np.flatnonzero((self._in_cost | limited) & self._measured).tolist()

    def _choose_probe(self, sample: Sample, residual: SteadyMap) -> None:
        def corrected(inputs: Array) -> tuple[Array, Array]:
            steady = self._nominal.rest(inputs, sample)
            offset, gradient = residual.at(inputs)
            return steady.outputs + offset, steady.gain + gradient

        last, margins = self._probe, self._margins
        backoff = margins.for_uncertainty(residual.deviation, sample.limits)
        try:
            economics = local_economics(self._problem, sample, residual.anchor, corrected, backoff)
        except SolverError:
            # The model has no steady state here. Holding the inputs would stay here for good.
            self._probe = Probe(np.zeros_like(last.step), last.samples, last.regret)
            rise = np.zeros_like(backoff)
        else:
            self._probe = self._prober.choose(
                economics, residual, self._readable, margins.overshoot, last
            )
            rise = economics.output_gain @ self._probe.step
        margins.begin_probe(self._probe.step, last.step, rise, residual, sample)
        self._probed_at, self._probe_age = residual.anchor, 0
        self._readable[:] = False


def _refuse_restless(problem: Problem) -> None:
    if not problem.has_steady_state:
        raise SettingError(
            "residual needs a model that comes to rest at constant inputs, and this one does "
            'not; use method = "adaptive", or close a loop around its integrating states'
        )
    conditions = problem.start_disturbances, problem.start_parameters
    system = problem.linearise(problem.nominal_state, problem.nominal_inputs, *conditions)
    if np.linalg.eigvals(system.A).real.max(initial=0) * problem.time_constant > 1e-6:
        raise SettingError(
            "residual runs the model open loop, but the model is unstable in the middle of "
            'the input limits; use method = "adaptive", include the stabilising loop in the '
            "model, or narrow the limits"
        )
