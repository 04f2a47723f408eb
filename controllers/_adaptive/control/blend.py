"""Weigh the corrected model against the responses, which need no model.

A model with many free parts can fit every transient and yet rest in the wrong place. With the
model's steady slopes g and their covariance C, and the responses' h and D, the slopes in use are

    g + K·(h − g),    K = C·(C + D)⁻¹

All outputs are weighed together, so that a balance which ties them stays exact. Where g and h
differ by more than C + D allows, both are widened: mostly D while the responses are young, and
then mostly C. Steady values and predictions are weighed likewise, each output alone.
"""

from typing import NamedTuple

import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.responses.survey import LONGEST_SHOCK, Survey, drivers
from controllers._saving import Saveable
from controllers._types import Array

NUDGE = 0.005  # of t, between the points at which slopes are taken

# The weights are renewed after so many τ, or a move of so many ranges.
_LOOK, _ELSEWHERE = 0.7, 0.04
# A response's covariance leaves out the doubt about its traits. So it is not heard before the
# first of these ages, in τ, and counts for half at the second.
_UNHEARD, _HALF_HEARD = 7.0, 12.0
_BLAME = 0.8  # the model's share in a conflict with a mature response
_SURPRISING = 5.0  # standard deviations
_HANDOVER = 1.0  # τ ahead in which the weights of a prediction become those at rest
_BOTH = 1.5  # on a prediction's weighed variance, since the two opinions are not independent


class Opinion(NamedTuple):
    """The outputs at rest, and their slopes by the steady states' coordinates t."""

    values: Array
    slopes: Array
    variances: Array
    covariance: Array  # of the slopes: the model's of all together, a response's of its own


class Blend(Saveable):
    """`covariance` is that of the weighed slopes. It is empty while the model stands alone."""

    SAVED = (
        "covariance",
        "weight",
        "_survey",
        "_gain",
        "_at_rest",
        "_at_once",
        "_weighed_at",
        "_wait",
    )

    def __init__(self) -> None:
        self._survey = Survey()
        self._forget()

    def _forget(self) -> None:
        self.covariance: Array = np.empty(0)
        self.weight = 0.0  # the responses' share in the slopes
        self._gain: Array = np.empty(0)  # K
        # The responses' shares in steady values, and in the next few samples.
        self._at_rest: Array = np.empty(0)
        self._at_once: Array = np.empty(0)
        self._weighed_at: Array = np.empty(0)
        self._wait = -1

    def record(self, belief: Belief) -> None:
        before = self._survey.outputs.tolist()
        try:
            self._survey.record(belief)
        except np.linalg.LinAlgError:
            self._survey.forget()
        if self._survey.outputs.tolist() != before:
            self._forget()
        self._wait -= 1
        if self._survey.is_shaken:  # the model follows a step at once, and a response does not
            for index, _ in self._limited(belief):
                if abs(self._survey.responses[index].whitened[-1]) > _SURPRISING:
                    self._at_rest[index] = 0

    def is_due(self, inputs: Array) -> bool:
        """Tell whether the weights must be set anew, to serve at these inputs."""
        if not self._survey.outputs.size or self._survey.time <= _UNHEARD:
            return False
        if self._survey.is_shaken and self.covariance.size:
            return self._wait < -LONGEST_SHOCK
        return self._wait < 0 or bool(np.abs(inputs - self._weighed_at).max() > _ELSEWHERE)

    def weigh(self, belief: Belief, inputs: Array, by_t: Array, model: Opinion) -> None:
        """Set the weights at these inputs, whose derivative by t is `by_t`."""
        outputs, u = self._survey.outputs, len(inputs)
        own, each = self._opinion(belief, inputs, by_t), np.arange(len(outputs))
        blocks = model.covariance.reshape(len(model.values), u, -1, u)[outputs, :, outputs]
        apart, variances = own.slopes - model.slopes[outputs], model.variances[outputs]
        misses = (own.values - model.values[outputs]) ** 2 / (variances + own.variances)
        scores = np.linalg.solve(blocks + own.covariance, apart[..., None])[..., 0]
        conflicts = np.maximum((np.vecdot(apart, scores) + misses) / (u + 1), 1)
        blame = _BLAME / self._immaturity() ** 2
        variances = variances * np.maximum(conflicts, misses) ** (2 * blame - 1)
        self._at_rest = 1 / (1 + _discounted(own.variances / variances))
        self._at_once = np.zeros(len(outputs))  # until `deviations`, which only a limit calls for

        # All of the model's outputs are widened alike, or that would undo the balances.
        widening = conflicts.mean() ** blame
        doubts = own.covariance * (conflicts ** (1 - blame))[:, None, None]
        shares = np.linalg.solve(widening * blocks + doubts, widening * blocks).trace(0, 1, 2) / u
        odds = 1 / np.maximum(shares, 1e-9) - 1 + 1e-9
        entries = (outputs[:, None] * u + np.arange(u)).ravel()
        covariance = widening * model.covariance
        cross = covariance[entries]
        both = cross[:, entries].reshape(len(each), u, -1, u)
        both[each, :, each] += doubts * (_discounted(odds) / odds)[:, None, None]
        self._gain = np.linalg.solve(both.reshape(len(cross), -1), cross).T
        self.weight = float(self._gain[entries].diagonal().mean())
        # Both opinions come from the same readings, so the result is less sure than it seems.
        self.covariance = (covariance - self._gain @ cross) * (1 + min(1.0, 2 * self.weight))
        self._wait, self._weighed_at = round(_LOOK / belief.model.frame.pace) - 1, inputs.copy()

    def revise(self, belief: Belief, values: Array, by_t: Array) -> tuple[Array, Array]:
        """Weigh (y, x, u) and their slopes at some points near the first, which has the values."""
        if not self.covariance.size:
            return values, by_t
        outputs, u = self._survey.outputs, by_t.shape[2]
        own, slopes = self._at(belief, values[:, -u:], by_t[:, -u:])
        change = (slopes - by_t[:, outputs]).reshape(len(values), -1) @ self._gain.T
        change = change.reshape(len(values), -1, u)
        values, by_t, y = values.copy(), by_t.copy(), change.shape[1]
        by_t[:, :y] += change
        values[:, outputs] += self._at_rest * (own[0] - values[0, outputs])
        values[1:, :y] += NUDGE * change[0].T
        return values, by_t

    def deviations(self, belief: Belief, inputs: Array, duration: float) -> Array:
        """Return how unsure each limited output is, after a move to `inputs` held so long."""
        deviations = belief.deviations(inputs, duration)
        samples = np.ceil([duration / belief.model.frame.pace - 0.01])
        self._at_once = np.zeros(len(self._at_rest))
        for index, output in self._limited(belief):
            (own,) = self._survey.along(belief, output, inputs[None], samples)[2]
            own *= self._immaturity()
            if not self._at_rest[index]:
                continue
            self._at_once[index] = share = 1 / (1 + own / deviations[output] ** 2)
            deviations[output] = min(np.sqrt(_BOTH * share * own), deviations[output])
        return deviations

    def revise_path(self, belief: Belief, outputs: Array, plan: Array, ends: Array) -> None:
        """Weigh the limited `outputs` at these samples, as linear in (the plan's change, 1)."""
        pace = belief.model.frame.pace
        for index, output in self._limited(belief):
            values, slopes, _ = self._survey.along(belief, output, plan, ends)
            near = np.exp((1 - ends) * pace / _HANDOVER)[:, None]
            shares = near * self._at_once[index] + (1 - near) * self._at_rest[index]
            outputs[:, output] += shares * (np.column_stack([slopes, values]) - outputs[:, output])

    def _limited(self, belief: Belief) -> list[tuple[int, int]]:
        outputs = self._survey.outputs[: len(self._at_rest)].tolist()
        return [each for each in enumerate(outputs) if belief.model.frame.is_limited[each[1]]]

    def _immaturity(self) -> float:
        return 1 + ((_HALF_HEARD - _UNHEARD) / (self._survey.time - _UNHEARD)) ** 2

    def _at(self, belief: Belief, inputs: Array, by_t: Array) -> tuple[Array, Array]:
        points = drivers(belief, inputs)
        values, slopes = zip(
            *(each.at_rest(points) for each in self._survey.responses), strict=True
        )
        return np.array(values).T, np.array(slopes).swapaxes(0, 1)[..., : inputs.shape[1]] @ by_t

    def _opinion(self, belief: Belief, inputs: Array, by_t: Array) -> Opinion:
        (values,), (slopes,) = self._at(belief, inputs[None], by_t)
        point, u = drivers(belief, inputs[None])[0], len(inputs)
        doubts = (response.doubt_at_rest(point) for response in self._survey.responses)
        variances, covariances = (
            self._immaturity() * np.array(each) for each in zip(*doubts, strict=True)
        )
        covariances = by_t.T @ covariances[:, :u, :u] @ by_t + 1e-12 * np.eye(u)
        return Opinion(values, slopes, variances + 1e-18, covariances)


def _discounted(odds: Array) -> Array:
    """Raise the odds against a response. One that knows less than the model knows nothing new."""
    raised: Array = odds * (1 + odds**2 / (1 + odds))
    return raised
