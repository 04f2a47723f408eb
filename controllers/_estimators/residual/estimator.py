"""The residual estimator: learn the model's error, correct the outputs, probe while it pays."""

from functools import partial

import numpy as np

from controllers._estimators.residual.economics import local_economics
from controllers._estimators.residual.learner import Correction, Learner
from controllers._estimators.residual.nominal import NominalRun
from controllers._estimators.residual.probing import choose_probe
from controllers._estimators.residual.settings import ResidualSettings
from controllers._problem import Problem
from controllers._protocols import Array, Estimate, Modifiers, Sample

# In time constants.
_ROW_TIME = 0.25
_PROBE_TIME = 0.7
_MOST_BACKOFF = 0.05


class Residual:
    """Output modifiers from a Bayesian model of measurement − open-loop model output."""

    def __init__(self, problem: Problem, settings: ResidualSettings = ResidualSettings()) -> None:
        self.settings = settings.filled(problem)
        self._problem = problem
        self._pace = problem.sample_time / self.settings.time_constant
        self._samples_per_row = max(1, round(_ROW_TIME / self._pace))
        self._rows_per_probe = max(1, round(_PROBE_TIME / self._pace / self._samples_per_row))
        self._count = 0
        self._probe = self._applied_probe = np.zeros(problem.input_range.size)
        self._probe_effect = 0
        self._regret = 0.0
        self._priced = np.zeros(len(problem.model.outputs), bool)
        self._priced[problem.cost.jac_sparsity(0, 0).get_col()] = True
        self._measured = np.array([output.measured for output in problem.model.outputs])
        self._nominal = NominalRun(problem)
        self._learner = Learner(problem, self.settings)

    def step(self, sample: Sample, estimate: Estimate) -> Modifiers:
        problem, limits = self._problem, sample.limits
        if self._count == 0:
            self._nominal.settle(sample)
            self._learner.start(sample)
        else:
            self._nominal.advance(self._previous, sample, 1)
            self._learner.advance(
                sample.inputs,
                self._previous.disturbances,
                self._pace,
                self._nominal.transient(sample.inputs, self._previous),
            )
            if (sample.inputs != self._previous.inputs).any():
                self._applied_probe = self._probe
        self._previous = sample
        self._learner.record(self._nominal.residuals(sample))
        inputs = np.clip(sample.inputs - self._applied_probe, limits.input_min, limits.input_max)
        limited = np.isfinite(limits.output_min) | np.isfinite(limits.output_max)
        wanted = np.flatnonzero((self._priced | limited) & self._measured)
        row, phase = divmod(self._count, self._samples_per_row)
        self._count += 1
        if phase == 0:
            self._learner.learn(wanted)
            self._correction = self._learner.correction(inputs, sample.disturbances, wanted)
        correction = self._correction
        backoff = np.minimum(
            self.settings.backoff * correction.deviation, _MOST_BACKOFF * problem.output_scale
        )
        backoff = np.minimum(backoff, (limits.output_max - limits.output_min) / 4)
        if phase == 0 and row % self._rows_per_probe == 0:

            def corrected(point):
                outputs, gain = self._nominal.steady(point, sample)
                offset, gradient = correction.at(point)
                return outputs + offset, gain + gradient

            economics = local_economics(problem, sample, inputs, corrected, backoff)
            samples = self._samples_per_row * self._rows_per_probe
            probe, self._regret = choose_probe(
                economics,
                lambda probes: self._learner.outlook(
                    inputs,
                    sample.disturbances,
                    economics.prices * self._measured,
                    probes,
                    samples * self._pace,
                    samples,
                ),
                self.settings.max_probe,
                self.settings.payback_time / (samples * problem.sample_time),
                self.settings.tolerance * problem.cost_scale,
            )
            self._probe = probe * problem.input_range
            effect = economics.output_gain @ probe
            self._probe_effect = np.maximum(
                np.isfinite(limits.output_max) * effect, -effect * np.isfinite(limits.output_min)
            ).clip(0)
        answered = self._learner.answered_inputs()
        radius = self.settings.trust_radius * problem.input_range
        return Modifiers(
            anchor=correction.anchor,
            output_offset=correction.offset,
            output_gradient=correction.gradient,
            output_curvature=correction.curvature,
            backoff=backoff + self._probe_effect,
            replaces_observer_offset=True,
            state=self._nominal.state,
            trust_min=np.minimum(answered - radius, inputs),
            trust_max=np.maximum(answered + radius, inputs),
            probe=self._probe,
            diagnostics={"regret": self._regret, "changes": self._learner.changes},
        )
