"""Whether the controller believes the plant to be at its optimum, and why."""

import math
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from controllers._adaptive.belief import Belief
from controllers._adaptive.control.neighbourhood import Neighbourhood
from controllers._adaptive.control.probing import Prober
from controllers._saving import Saveable
from controllers._types import Array, Verdict

# Shares of the profit.
_CONVERGED = 0.012  # the most that doubt, probes, margins and unrest may cost together
_HOPELESS = 0.03  # a regret that is still left when probing is no longer keen
_SMALLEST_PROFIT = 0.02  # of the cost's span

_HUMILITY = 3.0  # the regret comes from a model of the model's error, which errs too
_MEMORY = 5.0  # τ over which these losses are averaged
_YOUNGEST = 10.0  # τ before anything is claimed
_SURPRISING = 4.0  # the mean squared innovation of a model that does not describe the plant
_TIRED = 0.05  # of the first keenness
_FINEST = 1e-3  # spans: the least excess that counts
_INFEASIBLE = 0.01  # spans
_OUTSIDE = 3.0  # leeways beyond a limit count in full, and a third of that on average is too much


class Judge(Saveable):
    """Keeps running means of what is being lost, and of the best profit that is believed in."""

    SAVED = ("_loss", "_best_cost", "_age", "outside")

    def __init__(self) -> None:
        self._loss, self._best_cost, self._age = 2 * _CONVERGED, 0.0, 0.0
        self.outside: Array = np.zeros(1)  # the recent mean excess over each limit, in leeways

    def note_excess(self, belief: Belief, excess: Array, leeway: Array) -> None:
        """Take in how far the outputs are beyond their limits now."""
        share = -math.expm1(-belief.model.frame.pace / _MEMORY)
        outside = np.minimum(excess / (leeway + _FINEST), _OUTSIDE)
        self.outside = self.outside + share * (outside - self.outside)

    def judge(
        self,
        belief: Belief,
        near: Neighbourhood,
        best: Array,
        prober: Prober,
        losses: float,
        excess: Array,
    ) -> tuple[Verdict, str]:
        """`losses` are the known ones, in spans of the cost. `excess` is over the limits."""
        frame, cost = belief.model.frame, near.cost + near.rise(best)
        profit, share = max(abs(cost), _SMALLEST_PROFIT), -math.expm1(-frame.pace / _MEMORY)
        regret = prober.regret * near.scale / profit
        # A best profit that keeps changing is a plant, or a belief, that has not come to rest.
        loss = _HUMILITY * regret + (losses + abs(cost - self._best_cost) / 2) / profit
        self._best_cost += (share if self._age else 1.0) * (cost - self._best_cost)
        self._loss += share * (min(loss, 4 * _CONVERGED) - self._loss)
        self._age += frame.pace

        def names(chosen: NDArray[np.bool_]) -> str:
            return ", ".join(compress(frame.output_names, chosen.tolist()))

        if missed := names(belief.missed):
            return "doubtful", f"There is no usable reading of {missed}."
        if self._age < _YOUNGEST:
            return "learning", "The plant has been watched for too short a time."
        if beyond := names(excess > _INFEASIBLE):
            return (
                "doubtful",
                f"No steady state nearby keeps the limits of {beyond}.",
            )
        if outside := names(self.outside > _OUTSIDE / 3):
            return "doubtful", f"The limits of {outside} are not being kept."
        if belief.surprise > _SURPRISING:
            return "doubtful", "The corrected model does not predict the readings."
        if max(self._loss, loss / 2) <= _CONVERGED:
            size = f"about {100 * self._loss:.1f} %" if self._loss >= 0.001 else "under 0.1 %"
            return "converged", f"It puts the gap that is left at {size}."
        if prober.keenness < _TIRED and regret > _HOPELESS:
            return (
                "doubtful",
                f"Probing has not settled where the optimum is; {regret:.0%} is in doubt.",
            )
        return "learning", "The optimum is still being sought, or is moving."
