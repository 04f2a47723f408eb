"""How a run is judged, from the plant's true values and apart from the product's own measures."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Scores:
    """In per cent: of the optimum for the gap, and of the limit for an excess."""

    gap: float  # over the last quarter of the run
    peak: float  # the worst excess over a limit, from when the output is first inside it
    late: float  # the worst mean excess over the last quarter
    verdict: str | None  # the controller's own, at the last sample
    failures: int  # samples at which a part of the controller failed


def score(
    time: np.ndarray,
    profit: np.ndarray,
    optimum: np.ndarray | float,
    excesses: Iterable[np.ndarray],
    verdict: str | None,
    failures: int,
) -> Scores:
    """Each of `excesses` is a share of its limit at each time, and negative inside the limit."""
    last = time >= 0.75 * time[-1]
    best = np.broadcast_to(optimum, time.shape)[last].mean()
    peak = late = 0.0
    for excess in excesses:
        # A start outside a limit is not the controller's doing.
        counted = excess[np.argmax(excess <= 0) :]
        peak, late = max(peak, counted.max()), max(late, excess[last].clip(min=0).mean())
    gap = (best - profit[last].mean()) / abs(best)
    return Scores(100 * float(gap), 100 * float(peak), 100 * float(late), verdict, failures)
