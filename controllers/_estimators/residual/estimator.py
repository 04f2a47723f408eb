"""The residual estimator: learn the model's error, correct the outputs, probe while it pays."""

import numpy as np

from controllers._estimators.residual.economics import local_economics
from controllers._estimators.residual.learner import Correction, Learner
from controllers._estimators.residual.nominal import NominalRun
from controllers._estimators.residual.probing import Probe, Prober
from controllers._estimators.residual.settings import ResidualSettings
from controllers._problem import Problem
from controllers._protocols import Array, Estimate, Limits, Modifiers, Sample

_ROW_TIME = 0.25  # time constants; faster samples are averaged
_MOST_BACKOFF = 0.05  # of an output's span
_LONGEST_GAP = 20  # time constants; after so long without samples, the model is at rest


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
        self._samples_per_row = max(1, round(_ROW_TIME / self._pace))
        self._nominal = NominalRun(problem)
        self._learner = Learner(
            problem, settings.length_scale, settings.memory, settings.change_threshold
        )
        self._prober = Prober(
            self._learner,
            sample_time=self._pace,
            payback_time=settings.payback_time / settings.time_constant,
            largest=settings.max_probe,
            tolerance=settings.tolerance * problem.cost_scale,
        )
        self._measured = np.array([output.measured for output in problem.model.outputs])
        self._in_cost = np.zeros_like(self._measured)
        self._in_cost[problem.cost.jac_sparsity(0, 0).get_col()] = True

        self._previous: Sample | None = None
        self._correction: Correction | None = None
        self._probe = Probe(np.zeros_like(problem.input_range), samples=0, regret=0.0)
        self._applied_probe = self._probe.step
        self._probe_effect = np.zeros_like(problem.output_scale)
        self._row_age = self._probe_age = 0
        self._readable = np.zeros_like(problem.output_scale)  # 1 if read during this probe

    def step(self, sample: Sample, estimate: Estimate) -> Modifiers:
        self._follow(sample)
        limits, ranges = sample.limits, self._problem.input_range
        inputs = (sample.inputs - self._applied_probe * ranges).clip(
            limits.input_min, limits.input_max
        )
        self._row_age += 1
        self._probe_age += 1
        changes, probe_due = self._learner.changes, self._probe_age >= self._probe.samples
        if self._correction is None or probe_due or self._row_age >= self._samples_per_row:
            self._learner.learn(self._outputs_that_matter(limits))
            self._correction = self._learner.correction(inputs, sample.disturbances)
            self._row_age = 0
        correction = self._correction
        backoff = self._backoff(correction, limits)
        if probe_due or self._learner.changes > changes:
            self._choose_probe(sample, correction, backoff)

        # The optimiser leaves room for what the probe will add to a limited output.
        upwards = self._probe_effect > 0
        towards_limit = np.isfinite(np.where(upwards, limits.output_max, limits.output_min))
        answered, radius = self._learner.answered_inputs(), self.settings.trust_radius * ranges
        return Modifiers(
            anchor=correction.anchor,
            output_offset=correction.offset,
            output_gradient=correction.gradient,
            output_curvature=correction.curvature,
            backoff=backoff + towards_limit * np.abs(self._probe_effect),
            replaces_observer_offset=True,
            state=self._nominal.state,
            trust_min=np.minimum(answered - radius, inputs),
            trust_max=np.maximum(answered + radius, inputs),
            probe=self._probe.step * ranges,
            diagnostics={"regret": self._probe.regret, "changes": self._learner.changes},
        )

    def _follow(self, sample: Sample) -> None:
        """Run the model and the lags on the inputs that were really applied."""
        previous = self._previous
        if previous is None:
            self._nominal.settle(sample)
            self._learner.start(sample)
        else:
            elapsed = round((sample.time - previous.time) / self._problem.sample_time)
            samples = max(1, min(elapsed, round(_LONGEST_GAP / self._pace)))
            transient = self._nominal.advance(previous, sample, samples)
            self._learner.advance(
                sample.inputs, previous.disturbances, samples * self._pace, transient
            )
            # Inputs that stand still have not taken the probe: the controller waits, or shadows.
            if (sample.inputs != previous.inputs).any():
                self._applied_probe = self._probe.step
        self._previous = sample
        self._readable[np.isfinite(sample.outputs)] = 1
        self._learner.record(self._nominal.residuals(sample))

    def _outputs_that_matter(self, limits: Limits) -> list[int]:
        limited = np.isfinite(limits.output_min) | np.isfinite(limits.output_max)
        return np.flatnonzero((self._in_cost | limited) & self._measured).tolist()

    def _backoff(self, correction: Correction, limits: Limits) -> Array:
        most = np.minimum(
            _MOST_BACKOFF * self._problem.output_scale, (limits.output_max - limits.output_min) / 4
        )
        return np.minimum(self.settings.backoff * correction.deviation, most)

    def _choose_probe(self, sample: Sample, correction: Correction, backoff: Array) -> None:
        def corrected(inputs: Array) -> tuple[Array, Array]:
            steady = self._nominal.rest(inputs, sample)
            offset, gradient = correction.at(inputs)
            return steady.outputs + offset, steady.gain + gradient

        economics = local_economics(self._problem, sample, correction.anchor, corrected, backoff)
        self._probe = self._prober.choose(economics, sample, correction.anchor, self._readable)
        self._probe_effect = economics.output_gain @ self._probe.step
        self._probe_age = 0
        self._readable[:] = 0
