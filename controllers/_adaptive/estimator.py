"""The adaptive method's estimator: from the belief to a target, its margins and a verdict."""

from dataclasses import dataclass

import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.control.blend import Blend
from controllers._adaptive.control.margins import Margins
from controllers._adaptive.control.neighbourhood import Neighbourhood, Region
from controllers._adaptive.control.probing import Prober
from controllers._adaptive.control.steady_target import SteadyTarget
from controllers._adaptive.control.verdict import Judge
from controllers._adaptive.settings import AdaptiveSettings
from controllers._problem import Problem
from controllers._saving import Saveable
from controllers._types import Array, Estimate, Limits, Modifiers, Sample, Verdict

_LISTENING = 2  # samples at the start, in which the inputs are held
_FIRST_DARING, _DARING_TIME = 0.2, 6.0  # of the trust radius, which is whole after so many τ
_FINEST = 1e-3  # spans: the least excess that counts
_CREEP = 0.1  # of the tolerance: the loss that is borne to keep a plant at rest
_LEAST_TRUST = 0.35  # of the trust radius, for an input whose gradient's sign is not known


@dataclass(frozen=True)
class Target:
    """A steady state to go to, and the bounds on the outputs on the way. In the frame's units."""

    state: Array
    inputs: Array
    lowest: Array
    highest: Array
    leeway: Array  # the excess over a bound that can be borne
    blend: Blend  # weighs the predictions on the way


class AdaptiveEstimator(Saveable):
    """The target is the corrected model's best steady state near by, plus a probe."""

    SAVED = (
        "_optimum",
        "_prober",
        "_margins",
        "_judge",
        "_answered",
        "_resting",
        "_wanted",
        "_before",
    )

    def __init__(self, problem: Problem, settings: AdaptiveSettings | None = None) -> None:
        self.settings = settings or AdaptiveSettings()
        self._optimum = SteadyTarget(len(problem.input_range))
        self._prober = Prober(self.settings, len(problem.input_range))
        self._margins, self._judge = Margins(self.settings), Judge()
        self._answered: Array = np.empty(0)  # (x, u), as far as the plant has had time to answer
        self._resting: Array = np.empty(0)  # where the model would rest at those inputs
        self._wanted: Array = np.zeros(len(problem.input_range))
        self._before: Array = np.zeros(len(problem.input_range))

    def step(self, sample: Sample, estimate: Estimate) -> Modifiers:
        belief, limits = estimate.belief, sample.limits
        if not isinstance(belief, Belief):
            return Modifiers(verdict="doubtful", reason="Learning has failed, and starts afresh.")
        model, frame, prober = belief.model, belief.model.frame, self._prober
        frame.check_limits(limits)
        here = np.append(belief.state, belief.inputs)
        answering = 1 / frame.pace + belief.staleness[frame.matters].max(initial=0)  # samples
        before = self._answered if self._answered.size else here
        self._answered = here + np.exp(-1 / answering) * (before - here)
        # Inputs that stand still away from their target are waiting, or in someone else's hands.
        is_followed = bool((sample.inputs != self._before).any()) or prober.is_resting
        self._before = sample.inputs

        daring = _daring(belief)
        trusted = self._region(belief, limits, daring * prober.sureness.clip(_LEAST_TRUST, 1))
        near, best = self._optimum.follow(belief, sample, trusted)
        self._resting = self._rest_when_answered(near)
        region, is_listening = self._region(belief, limits, daring), belief.samples <= _LISTENING
        if not is_listening:
            prober.update(belief, near, best, region, is_followed)
        probed = best + prober.step * (not belief.missed.any())
        if prober.is_resting:
            probed = self._stay(near, best, region)
        heading = near.at(near.nearest(region, probed))[-model.inputs :]
        self._margins.update(belief, limits, heading, near.blend.deviations)
        self._margins.limit_retreat(belief, limits, daring)
        region = self._region(belief, limits, daring)
        probed = near.nearest(region, probed)

        outputs, state, inputs = np.split(near.at(probed), [len(belief.outputs), -model.inputs])
        bounds = (side[: len(outputs)] for side in region)
        leeway = self._margins.leeway(belief, limits)
        is_band = (limits.output_min < limits.output_max)[frame.outputs]  # a setpoint is never hit
        outside = _excess(belief, limits, belief.outputs).clip(min=0) * is_band
        self._judge.note_excess(belief, outside / (leeway + _FINEST))
        verdict, reason = self._verdict(belief, limits, near, best, probed)
        self._wanted = inputs
        backoff = np.zeros(len(sample.outputs))
        backoff[frame.outputs] = self._margins.sizes * frame.output_scale
        return Modifiers(
            backoff=backoff,
            forced_inputs=sample.inputs if is_listening or not belief.readable.any() else None,
            target=Target(
                state,
                inputs,
                next(bounds),
                next(bounds),
                leeway,
                near.blend,
            ),
            verdict=verdict,
            reason=reason,
            diagnostics=self._diagnostics(belief, near, best, probed),
        )

    def _region(self, belief: Belief, limits: Limits, trust: Array | float = 1.0) -> Region:
        """The limits, and the trust region of the inputs and of the states that are shown."""
        model, frame = belief.model, belief.model.frame
        reach = np.append(np.full(model.states, np.inf), trust * np.ones(model.inputs))
        if not model.open.is_blank:
            # A state that is many spans from the model's has spans that are too small.
            reach[model.open.shown] = np.abs(self._answered[model.open.shown]).clip(min=1)
        reach *= self.settings.trust_radius
        box = (
            np.append(frame.state_min, frame.scale_inputs(limits.input_min)),
            np.append(frame.state_max, frame.scale_inputs(limits.input_max)),
        )
        lowest, highest = self._margins.bounds(belief, limits)
        lower, upper = self._answered - reach, self._answered + reach
        if self._resting.size:
            states = model.by_state
            lower[states] = np.minimum(lower[states], self._resting - reach[states])
            upper[states] = np.maximum(upper[states], self._resting + reach[states])
        return Region(np.append(lowest, lower.clip(*box)), np.append(highest, upper.clip(*box)))

    def _stay(self, near: Neighbourhood, best: Array, region: Region) -> Array:
        """Return the last target, unless the optimum has crept away by enough to matter."""
        last = near.nearest(region, near.reaching(self._wanted))
        is_worse = near.rise(last) - near.rise(best) > _CREEP * self.settings.tolerance * near.scale
        return best if is_worse else last

    def _rest_when_answered(self, near: Neighbourhood) -> Array:
        """A stable model that rests far from its state must not steer the inputs by that."""
        if not near.blend.covariance.size:
            return np.empty(0)
        inputs = len(near.gradient)
        return near.at(near.reaching(self._answered[-inputs:]))[-len(self._answered) : -inputs]

    def _verdict(
        self, belief: Belief, limits: Limits, near: Neighbourhood, best: Array, probed: Array
    ) -> tuple[Verdict, str]:
        frame, size = belief.model.frame, len(belief.outputs)
        outputs, multipliers = near.at(best)[:size], np.abs(self._optimum.multipliers)
        lowest, highest = map(frame.scale_outputs, (limits.output_min, limits.output_max))
        losses = max(near.rise(probed) - near.rise(best), 0.0)
        losses += float((multipliers[:size] * self._margins.sizes * (lowest < highest)).sum())
        # The way that is left: to the target, and beyond it where only the trust region stops it.
        left = belief.inputs - self._wanted
        losses += float(left @ near.curvature @ left / 4)
        inputs = near.at(best)[-len(left) :]
        room = np.minimum(
            inputs - frame.scale_inputs(limits.input_min),
            frame.scale_inputs(limits.input_max) - inputs,
        )
        losses += float(
            multipliers[-len(left) :] @ np.minimum(room, self.settings.trust_radius).clip(min=0)
        )
        excess = _excess(belief, limits, outputs)
        return self._judge.judge(belief, near, best, self._prober, losses, excess)

    def _diagnostics(
        self, belief: Belief, near: Neighbourhood, best: Array, probed: Array
    ) -> dict[str, float]:
        frame, size = belief.model.frame, belief.model.inputs
        optimum, target = (frame.unscale_inputs(near.at(t)[-size:]) for t in (best, probed))
        names = [entry.name for entry in frame.problem.model.inputs]
        return {
            "regret": self._prober.regret * near.scale * frame.problem.cost_scale,
            "responses": near.blend.weight,
            "audit": near.audit.weight,
            "surprise": belief.surprise,
            "changes": belief.changes,
            **{
                f"optimum.{name}": value
                for name, value in zip(names, optimum.tolist(), strict=True)
            },
            **{
                f"probe.{n}": value
                for n, value in zip(names, (target - optimum).tolist(), strict=True)
            },
        }


def _excess(belief: Belief, limits: Limits, outputs: Array) -> Array:
    frame = belief.model.frame
    lowest, highest = map(frame.scale_outputs, (limits.output_min, limits.output_max))
    excess: Array = np.maximum(outputs - highest, lowest - outputs)
    return excess


def _daring(belief: Belief) -> float:
    """The first moves are small where a limit is at stake, since the model's sign may be wrong."""
    frame = belief.model.frame
    at_stake = frame.is_limited & ~frame.known
    if not at_stake.any():
        return 1.0
    heard = max(belief.samples - belief.staleness[at_stake].max(), 0) * frame.pace
    return min(1.0, float(_FIRST_DARING + (1 - _FIRST_DARING) * heard / _DARING_TIME))
