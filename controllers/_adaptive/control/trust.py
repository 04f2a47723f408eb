"""How far the target may lie from where the plant has been."""

import math

import numpy as np

from controllers._adaptive.belief import Belief
from controllers._adaptive.control.limits import ScaledLimits
from controllers._adaptive.control.neighbourhood import Neighbourhood
from controllers._numerics.call import within
from controllers._saving import Saveable
from controllers._types import Array

# Where a limit is at stake, the first moves are small, since the model's sign may be wrong.
_FIRST_DARING, _DARING_TIME = 0.2, 6.0  # of the radius, which is whole after so many τ
_LEAST_MODEL, _OUTWEIGHED = 0.2, 0.25  # shares in the slopes: the model's, and the responses'


class Trust(Saveable):
    """A region of (x, u) about the point that the plant has had time to answer."""

    SAVED = ("_answered", "_resting", "_distrust")

    def __init__(self, radius: float) -> None:
        self._radius, self.daring = radius, 1.0
        self._answered: Array = np.empty(0)
        self._resting: Array = np.empty(0)  # where a stable model would rest at those inputs
        self._distrust = 0.0  # the responses' share in the slopes

    def follow(self, belief: Belief, limits: ScaledLimits) -> None:
        frame, here = belief.model.frame, np.concatenate([belief.state, belief.inputs])
        answering = 1 / frame.pace + max(belief.staleness[frame.matters].tolist(), default=0)
        before = self._answered if self._answered.size else here
        self._answered, self.daring = here + math.exp(-1 / answering) * (before - here), 1.0
        if late := belief.staleness[limits.is_at_stake].tolist():
            heard = max(belief.samples - max(late), 0) * frame.pace
            self.daring = min(1.0, _FIRST_DARING + (1 - _FIRST_DARING) * heard / _DARING_TIME)

    def note_rest(self, near: Neighbourhood) -> None:
        """A stable model that would rest far from its state must not steer the inputs by that."""
        inputs, self._resting = len(near.gradient), np.empty(0)
        self._distrust = near.blend.weight
        if near.blend.covariance.size:
            rest = near.at(near.reaching(self._answered[-inputs:]))[-len(self._answered) :]
            self._resting = np.concatenate([rest[:-inputs], self._answered[-inputs:]])

    def bounds(
        self, belief: Belief, limits: ScaledLimits, shares: Array | float = 1.0
    ) -> tuple[Array, Array]:
        """Bound the states that are shown, and the inputs by these `shares` of the radius."""
        model, reach = belief.model, np.empty_like(self._answered)
        reach[model.by_state], reach[model.by_input] = np.inf, self.daring * shares
        if not model.open.is_blank:
            # A state that is many spans from the model's has spans that are too small.
            reach[model.open.shown] = np.maximum(np.abs(self._answered[model.open.shown]), 1)
        reach[model.by_state] /= max(1 - self._distrust, _LEAST_MODEL)
        reach *= self._radius
        other = self._resting if self._resting.size else self._answered
        lower, upper = np.minimum(self._answered, other), np.maximum(self._answered, other)
        lower, upper = lower - reach, upper + reach
        # The states of a model that is outweighed mean little, and so do their bounds.
        bounded = model.by_input if self._distrust > _OUTWEIGHED else slice(None)
        box = [side[bounded] for side in limits.box]
        lower[bounded], upper[bounded] = within(lower[bounded], *box), within(upper[bounded], *box)
        return lower, upper
