"""Keep a drawable picture of a table of any length: no peak is lost, and memory is bounded."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

MAX_BUCKETS = 800  # even, and about the width of a chart in pixels
_POINTS_PER_BUCKET = 3


class Thinner:
    """Reduces each bucket of rows to its first, lowest and highest point in every column.

    Buckets double in width whenever there would be too many. The latest `recent_rows` rows stay
    as they are. Column 0 is time.
    """

    def __init__(self, columns: int, recent_rows: int = 1) -> None:
        self.recent = np.empty((0, columns))
        self._recent_rows = recent_rows
        # Axes: time or value, bucket, point, column.
        self._buckets = np.empty((2, 0, _POINTS_PER_BUCKET, columns))
        self._width = 1
        self._absorbed = 0

    def add(self, rows: Array) -> None:
        rows = np.concatenate([self.recent, np.where(np.isfinite(rows), rows, np.nan)])
        older, self.recent = rows[: -self._recent_rows], rows[-self._recent_rows :].copy()
        points = np.stack([np.broadcast_to(older[:, :1], older.shape), older])
        while points.size:
            taken = self._absorb(points)
            self._absorbed += taken
            points = points[:, taken:]

    def series(self, column: int) -> tuple[Array, Array]:
        """Return the times and values kept of one column."""
        times, values = self._buckets[..., column].reshape(2, -1)
        distinct = np.diff(times, prepend=-np.inf) != 0
        return (
            np.concatenate([times[distinct], self.recent[:, 0]]),
            np.concatenate([values[distinct], self.recent[:, column]]),
        )

    def whole_rows(self) -> Array:
        """Return evenly spaced rows, for values that must belong to the same instant."""
        return np.concatenate([self._buckets[1, :, 0], self.recent])

    def _absorb(self, points: Array) -> int:
        """Take some leading points into the buckets, and return how many."""
        _, available, columns = points.shape
        if room := -self._absorbed % self._width:
            joined = np.concatenate([self._buckets[:, -1:], points[:, None, :room]], axis=2)
            self._buckets[:, -1:] = _extremes(joined)
            return min(room, int(available))
        if self._buckets.shape[1] == MAX_BUCKETS:
            self._buckets = _extremes(self._buckets.reshape(2, MAX_BUCKETS // 2, -1, columns))
            self._width *= 2
        width = min(self._width, available)
        count = min(available // width, MAX_BUCKETS - self._buckets.shape[1])
        fresh = points[:, : count * width].reshape(2, count, width, columns)
        self._buckets = np.concatenate([self._buckets, _extremes(fresh)], axis=1)
        return int(count * width)


def _extremes(buckets: Array) -> Array:
    """Keep the first, lowest and highest point of each bucket and column, in order of time."""
    values = buckets[1]
    missing = np.isnan(values)
    lowest = np.where(missing, np.inf, values).argmin(axis=1)
    highest = np.where(missing, -np.inf, values).argmax(axis=1)
    kept = [np.zeros_like(lowest), np.minimum(lowest, highest), np.maximum(lowest, highest)]
    return np.take_along_axis(buckets, np.stack(kept, axis=1)[None], axis=2)
