"""What has been learned, as statements about the model's laws, equations and instruments."""

import numpy as np

from controllers._adaptive.learning.learner import Learner
from controllers._adaptive.learning.timing import Timing
from controllers._adaptive.model.channels import multiplier
from controllers._types import Array, Finding

_SURE = 3.0  # standard deviations
_NOTABLE = 0.005  # spans


def list_findings(learner: Learner, timing: Timing) -> list[Finding]:
    """Return a finding for each channel and for timing that was not declared, worst first."""
    model, frame = learner.model, learner.model.frame
    values, variances = _channels(learner)
    effects = np.abs(values).max(axis=0)
    is_sure = (values**2 > _SURE**2 * variances).mean(axis=0) > 0.1
    findings = []
    for index, channel in enumerate(model.open.channels):
        value, deviation = values[-1, index], np.sqrt(variances[-1, index])
        kind: str = "law" if channel.place == "yield" else channel.place
        if kind == "law":
            error, deviation = channel.gain * value, channel.gain * deviation
            value = multiplier(error) if channel.place == "law" else 1 + error
            deviation *= multiplier(error) / np.hypot(1, error) if channel.place == "law" else 1
        else:
            if not channel.is_steady:
                value, deviation = effects[index], np.nan
            unit = {
                "equation": frame.state_scale * channel.gain / frame.time_constant,
                "actuator": frame.problem.input_range,
            }.get(channel.place, frame.output_scale)[channel.index]
            value, deviation = value * unit, deviation * unit
        effect = float(effects[index])
        significant = bool(is_sure[index]) and effect > _NOTABLE
        findings.append(
            Finding(kind, channel.name, float(value), float(deviation), effect, significant)
        )
    for kind, samples, is_found in (
        ("period", timing.period, timing.seeks_period & (timing.period > 1)),
        ("delay", timing.delay, timing.seeks_delay & (timing.delay > 0)),
    ):
        for output in np.flatnonzero(is_found):
            seconds = float(samples[output] * frame.problem.sample_time)
            findings.append(Finding(kind, frame.output_names[output], seconds, np.nan, 0.0, True))
    return sorted(findings, key=lambda finding: (not finding.significant, -finding.effect))


def _channels(learner: Learner) -> tuple[Array, Array]:
    """Return each channel's value in the newer half of the history, and its variance."""
    model, layout = learner.model, learner.layout
    rows = learner.history.rows[len(learner.history.rows) // 2 :]
    values = model.channel_values(learner.matrix, rows["terms"], rows["levels"])
    features, variances = model.features.values(rows["terms"]), np.empty_like(values)
    for channel in range(values.shape[1]):
        slopes = features[:, model.features.feature] * (model.features.channel == channel)
        variances[:, channel] = 0
        if channel < model.steady:
            level = layout.level.start + channel
            slopes += learner.estimate.mean[level, :-1]
            variances[:, channel] = learner.estimate.covariance[level, level]
        variances[:, channel] += (learner.posterior.spread(slopes) ** 2).sum(axis=1)
    return values, variances
