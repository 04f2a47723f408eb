"""The adaptive method's estimator: from the belief to a target, its margins and a verdict."""

import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.control.limits import ScaledLimits, scale_limits
from controllers._adaptive.control.margins import Margins
from controllers._adaptive.control.neighbourhood import Neighbourhood, Region
from controllers._adaptive.control.probing import Prober
from controllers._adaptive.control.steady_target import SteadyTarget
from controllers._adaptive.control.target import Target
from controllers._adaptive.control.trust import Trust
from controllers._adaptive.control.verdict import Judge
from controllers._adaptive.settings import AdaptiveSettings
from controllers._numerics.call import within
from controllers._problem import Problem
from controllers._saving import Saveable
from controllers._types import Array, Estimate, Modifiers, Sample

_LISTENING = 2  # samples at the start, in which the inputs are held
_LEAST_TRUST = 0.35  # of the trust radius, for an input whose gradient's sign is not known
_IMPATIENCE = 2.0  # e-folds by which a penalty fades, for a lasting excess of one leeway
_CREEP = 0.1  # of the tolerance: the loss that is borne to keep a plant at rest


class AdaptiveEstimator(Saveable):
    """The target is the corrected model's best steady state near by, plus a probe."""

    SAVED = ("_optimum", "_prober", "_margins", "_trust", "_judge", "_wanted", "_before")

    def __init__(self, problem: Problem, settings: AdaptiveSettings | None = None) -> None:
        self.settings = settings or AdaptiveSettings()
        inputs = problem.model.inputs
        self._optimum, self._prober = SteadyTarget(len(inputs)), Prober(self.settings, len(inputs))
        self._margins, self._judge = Margins(self.settings), Judge()
        self._trust = Trust(self.settings.trust_radius)
        self._wanted: Array = np.zeros(len(inputs))
        self._before: Array = np.zeros(len(inputs))
        self._names = [f"{kind}.{each.name}" for kind in ("optimum", "probe") for each in inputs]

    def step(self, sample: Sample, estimate: Estimate) -> Modifiers:
        belief = estimate.belief
        if not isinstance(belief, Belief):
            return Modifiers(verdict="doubtful", reason="Learning has failed, and starts afresh.")
        self._optimum.blend.record(belief)  # before anything can fail: it must miss no sample
        frame, y, u = belief.model.frame, len(belief.outputs), belief.model.inputs
        limits, margins = scale_limits(frame, sample.limits), self._margins
        self._trust.follow(belief, limits)
        shares = within(self._prober.sureness, _LEAST_TRUST, 1)
        near, best = self._optimum.follow(belief, sample, self._region(belief, limits, shares))
        self._trust.note_rest(near)
        probed, excess = self._probe(belief, sample, limits, near, best)

        optimum, target = near.at(best), near.at(probed)
        leeway = margins.sizes + margins.overshoot(limits)
        self._judge.note_excess(belief, excess * limits.is_band, leeway)
        # Where easing an excess for now has only prolonged it, a stable plant should head for rest.
        firmness = np.exp(-_IMPATIENCE * self._judge.outside**2 * bool(near.blend.covariance.size))
        losses = max(near.rise(probed) - near.rise(best), 0.0)
        losses += self._other_losses(belief, limits, near, optimum[-u:])
        verdict, reason = self._judge.judge(
            belief, near, best, self._prober, losses, limits.excess(optimum[:y])
        )
        self._wanted, self._before = target[-u:], sample.inputs
        backoff = np.zeros(len(sample.outputs))
        backoff[frame.outputs] = margins.sizes * frame.output_scale
        is_held = belief.samples <= _LISTENING or not np.count_nonzero(belief.readable)
        return Modifiers(
            backoff=backoff,
            forced_inputs=sample.inputs if is_held else None,
            target=Target(
                outputs=target[:y],
                state=target[y:-u],
                inputs=target[-u:],
                radius=self.settings.trust_radius * self._trust.daring,
                limits=limits,
                bounds=margins.bounds(limits),
                leeway=leeway,
                firmness=firmness,
                prices=np.abs(self._optimum.multipliers[:y]) / near.scale,
                blend=near.blend,
            ),
            verdict=verdict,
            reason=reason,
            diagnostics=self._diagnostics(belief, near, optimum[-u:]),
        )

    def _region(self, belief: Belief, limits: ScaledLimits, shares: Array | float = 1.0) -> Region:
        sides = zip(
            self._margins.bounds(limits), self._trust.bounds(belief, limits, shares), strict=True
        )
        return Region(*map(np.concatenate, sides))

    def _probe(
        self, belief: Belief, sample: Sample, limits: ScaledLimits, near: Neighbourhood, best: Array
    ) -> tuple[Array, Array]:
        """Return the t to go to, with margins made for that move, and the outputs' excess now."""
        prober, region = self._prober, self._region(belief, limits)
        if belief.samples > _LISTENING:
            # Inputs that stand still away from their target are waiting, or in other hands.
            is_followed = prober.is_resting or bool(np.count_nonzero(sample.inputs != self._before))
            prober.update(belief, near, best, region, is_followed)
        probed = best if np.count_nonzero(belief.missed) else best + prober.step
        if prober.is_resting:
            last = near.nearest(region, near.reaching(self._wanted))
            if near.rise(last) - near.rise(best) <= _CREEP * self.settings.tolerance * near.scale:
                probed = last
        heading, excess = near.nearest(region, probed), limits.excess(belief.outputs)
        inputs = near.at(heading)[-len(best) :]
        self._margins.update(belief, limits, inputs, near.blend.deviations)
        if limits.limited.size:
            self._margins.limit_retreat(-excess, self._trust.daring)
            heading = near.nearest(self._region(belief, limits), probed)
        return heading, np.maximum(excess, 0)

    def _other_losses(
        self, belief: Belief, limits: ScaledLimits, near: Neighbourhood, optimum: Array
    ) -> float:
        """Return what the margins cost, and the way that is left.

        That is to the target, and beyond it where only the trust region stops it.
        """
        prices, inputs = np.abs(self._optimum.multipliers), slice(-len(optimum), None)
        room = np.minimum(optimum - limits.box[0][inputs], limits.box[1][inputs] - optimum)
        left = belief.inputs - self._wanted
        return float(
            prices[: len(limits.is_band)].dot(self._margins.sizes * limits.is_band)
            + left.dot(near.curvature).dot(left) / 4
            + prices[inputs].dot(within(room, 0, self.settings.trust_radius))
        )

    def _diagnostics(self, belief: Belief, near: Neighbourhood, optimum: Array) -> dict[str, float]:
        frame = belief.model.frame
        probes = (self._wanted - optimum) * frame.problem.input_range
        values = frame.unscale_inputs(optimum).tolist() + probes.tolist()
        return {
            "regret": self._prober.regret * near.scale * frame.problem.cost_scale,
            "responses": near.blend.weight,
            "audit": near.audit.weight,
            "surprise": belief.surprise,
            "changes": belief.changes,
            **dict(zip(self._names, values, strict=True)),
        }
