"""The optimum of a plant whose conditions keep changing: at each instant, as if they stayed."""

import heapq
import itertools

import numpy as np

from cosim._scoring.equilibrium import Equilibrium, EquilibriumSearch
from cosim._scoring.optimum import NoOptimumError

_TOLERANCE = 2e-3  # of the optimum: how far a new point may lie off the line that it splits
_FIRST_POINTS = 24
_MOST_POINTS = 600
_SPLIT = 0.45  # not a half, or a cycle could pass for a constant
_OTHER_PEAK = 0.1  # of an input's range


def follow_optimum(
    search: EquilibriumSearch, start: float, end: float, step: float
) -> list[Equilibrium]:
    """Return the optima, in order of time, at enough steps to interpolate between them."""

    def between(left: float, right: float) -> float:
        return left + step * max(1, round(_SPLIT * (right - left) / step))

    # These three are searched all over the input box, the others from their neighbours.
    found = {time: search.best(time) for time in sorted({start, between(start, end), end})}
    size = max(abs(point.optimum.objective) for point in found.values())
    pending = [(left - right, left, right) for left, right in itertools.pairwise(found)]
    heapq.heapify(pending)
    while pending:
        _, left, right = heapq.heappop(pending)
        if right - left < 1.5 * step:
            continue
        if len(found) == _MOST_POINTS:
            raise NoOptimumError("the plant's conditions change too often to follow the optimum.")
        time, ends = between(left, right), [found[left], found[right]]
        moved = (ends[0].scaled - ends[1].scaled)[-len(ends[0].optimum.inputs) :]
        starts = [each.scaled for each in ends[: 1 + int(np.abs(moved).max() > _OTHER_PEAK)]]
        found[time] = point = search.best(time, starts)
        size = max(size, abs(point.optimum.objective))
        line = np.interp(time, (left, right), [each.optimum.objective for each in ends])
        is_wide = right - left > 2 * (end - start) / _FIRST_POINTS
        allowed = _TOLERANCE * max(abs(line), size / 10)  # the optimum may pass through 0
        if is_wide or abs(point.optimum.objective - line) > allowed:
            heapq.heappush(pending, (left - time, left, time))
            heapq.heappush(pending, (time - right, time, right))
    return [found[time] for time in sorted(found)]
