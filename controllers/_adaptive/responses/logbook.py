"""The readings as a bounded table of rows, each beside the past of what drove the plant.

The drivers are the inputs and the measured disturbances. Their past is averaged in bins, which
widen with age.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controllers._adaptive.model.frame import Indices
from controllers._saving import Saveable
from controllers._types import Array

_HORIZON = 10.0  # τ of the past that a row keeps
_NARROWEST, _WIDENING = 0.1, 0.22  # a bin is so many τ wide, or this share of its age
_SHORTEST_ROW = 0.2  # τ
_MOST_ROWS = 150
_SETTLING = 2.0  # τ
_UNMERGED = 10  # the newest rows
_COARSEST = 0.02  # (ranges × τ)²: the most detail that merging two rows may lose
_ALWAYS_MOVING = 3e-4  # squared ranges, so that a rest is merged evenly


class Rows(NamedTuple):
    """Times are in time constants. All that comes before `lengths` is averaged over a row."""

    times: Array
    pasts: Array  # (rows, drivers, bins)
    unrest: Array  # the inputs' movement; and 1 where the past is not known, dying out from there
    altered: Array  # by how many spans changes of parameters have moved the model so far
    lengths: Array
    readings: Array  # (rows, outputs)
    counts: Array


@lru_cache(maxsize=8)
def bin_edges(pace: float) -> Indices:
    """Return the ages between the bins, in samples. The newest sample has a bin to itself."""
    edges = [0, 1]
    while edges[-2] * pace < _HORIZON:
        edges.append(edges[-1] + max(1, int(_NARROWEST / pace), int(_WIDENING * edges[-1])))
    return np.array(edges, np.intp)


@lru_cache(maxsize=8)
def _lag(pace: float) -> Array:
    """Return each bin's share in a lag of one τ."""
    shares: Array = -np.diff(np.exp(-pace * bin_edges(pace)))
    return shares


class Logbook(Saveable):
    """`rows` are oldest first. `newest` is the last sample alone."""

    SAVED = ("rows", "newest", "_recent")

    def __init__(self) -> None:
        self.rows = self.newest = Rows(*[np.empty(0)] * len(Rows._fields))
        self._recent: Array = np.empty(0)  # the drivers in each sample, newest first

    def record(
        self, time: float, pace: float, drivers: Array, readings: Array, altered: float, lost: bool
    ) -> None:
        """Add a sample. `readings` are NaN where unusable, and `lost` tells of an outage."""
        edges, is_read, last = bin_edges(pace), np.isfinite(readings), self.newest
        if lost or not last.times.size:
            self._recent, unsettled, passed = np.tile(drivers, (edges[-1], 1)), 1.0, 0
        else:
            passed = round((time - last.times[0]) / pace)
            self._recent = np.concatenate([drivers[None].repeat(passed, 0), self._recent[:-passed]])
            unsettled = last.unrest[0, 1] * np.exp(-passed * pace / _SETTLING)
        past = np.add.reduceat(self._recent, edges[:-1]).T / (edges[1:] - edges[:-1])
        moving = np.sqrt(np.square(past - past[:, :1]).sum(axis=0) @ _lag(pace))
        row = time, past, (moving, unsettled), altered + last.altered.sum(), pace
        self.newest = Rows(
            *(np.array([each], float) for each in (*row, np.where(is_read, readings, 0), is_read))
        )
        if not last.times.size:
            self.rows = Rows(*map(np.copy, self.newest))
            return
        self.rows = Rows(*map(np.concatenate, zip(self.rows, self.newest, strict=True)))
        if passed == 1 and self.rows.lengths[-2] + pace / 2 < _SHORTEST_ROW:
            self._merge(len(self.rows.times) - 2)
        elif len(self.rows.times) > _MOST_ROWS:
            self._make_room()

    def withdraw(self, since: float) -> None:
        self.rows.counts[self.rows.times + self.rows.lengths / 2 >= since] = 0

    def ahead(self, pace: float, starts: Array, ends: Array) -> tuple[Array, Array]:
        """Return the past as it will be so many samples from now, for steps with these `starts`.

        It is the first result, of shape (ends, drivers, bins), plus each step's drivers times
        their shares in the second, of shape (ends, steps, bins).
        """
        edges = bin_edges(pace)
        widths, ages = edges[1:] - edges[:-1], (edges - ends[:, None]).clip(min=0).astype(np.intp)
        sums = np.concatenate([0 * self._recent[:1], self._recent.cumsum(axis=0)])[ages].mT
        since = np.minimum(edges, (ends[:, None] - starts).clip(min=0)[..., None])
        since[:, :-1] -= since[:, 1:]
        return (sums[..., 1:] - sums[..., :-1]) / widths, (
            since[..., 1:] - since[..., :-1]
        ) / widths

    def _make_room(self) -> None:
        times, pasts = self.rows.times[:-_UNMERGED], self.rows.pasts[:-_UNMERGED]
        change = (pasts[1:] - pasts[:-1]).reshape(len(pasts) - 1, -1)
        detail = np.vecdot(change, change) / pasts.shape[2] + _ALWAYS_MOVING
        detail *= (times[1:] - times[:-1]) ** 2
        row = int(detail.argmin())
        if detail[row] < _COARSEST:
            self._merge(row)
        else:
            self._delete(0)

    def _merge(self, first: int) -> None:
        *averaged, lengths, readings, counts = self.rows
        second = first + 1
        lengths[second] += lengths[first]
        counts[second] += counts[first]
        for values in averaged:
            values[second] += lengths[first] / lengths[second] * (values[first] - values[second])
        shares = counts[first] / np.maximum(counts[second], 1)
        readings[second] += shares * (readings[first] - readings[second])
        self._delete(first)

    def _delete(self, row: int) -> None:
        for values in self.rows:
            values[row:-1] = values[row + 1 :]
        self.rows = Rows(*(values[:-1] for values in self.rows))
