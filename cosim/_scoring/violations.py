"""How far, and for how long, a run's true outputs were outside their limits."""

import numpy as np
from numpy.typing import NDArray

from controllers._internal import Array
from cosim._results.summary import Summary, Tracking
from cosim._setup import Control
from cosim._setup.schedule import Phase

_ROUNDING = 1e-6  # of a limit: an output that is held on it is not outside
_SETPOINT_BAND = 0.01  # of a setpoint, which no output meets exactly


class Violations:
    """Give it all rows twice: first through `find_entries`, then through `add`.

    A start outside a limit is not the controller's doing, and nor is a limit that the schedule
    moves. So each limit counts from when its output first keeps it, or throughout if it never does.
    A limit that a signal moves counts throughout, but as a setpoint it is only tracked.
    Arrays have the axes (phase or row, lower or upper limit, output).
    """

    def __init__(self, control: Control, phases: list[Phase]) -> None:
        outputs, limited = control.design.outputs, control.design.section.constraints
        is_scored = control.ports.is_scored
        self._rows = [row for row, y in enumerate(outputs) if y.name in limited and is_scored[row]]
        self.names = [outputs[row].name for row in self._rows]
        self._is_blind = bool(limited) and not self.names
        limits = np.array([(each.limits.output_min, each.limits.output_max) for each in phases])
        self._limits = limits = limits[:, :, self._rows]
        self._nominal = np.abs([outputs[row].nominal or 1.0 for row in self._rows])
        fed = control.design.feeds.names
        self._is_fed = np.array([f"{name}.min" in fed for name in self.names], bool)
        self._tracked = np.zeros((2, len(self._rows)))  # late rows on a setpoint, squared misses
        self._entries = np.full(limits.shape, np.inf)
        self._counted_from: Array | None = None
        self._late_excess, self._peak = np.zeros(len(self._rows)), 0.0
        self._late = self._counted = self._outside = 0

    def find_entries(
        self, time: Array, phase: NDArray[np.intp], outputs: Array, limits: Array
    ) -> None:
        excess, band = self._excess(outputs, limits)
        is_inside = excess <= band
        np.minimum.at(self._entries, phase, np.where(is_inside, time[:, None, None], np.inf))

    def add(
        self,
        time: Array,
        phase: NDArray[np.intp],
        outputs: Array,
        limits: Array,
        late: NDArray[np.bool_],
    ) -> None:
        if self._counted_from is None:
            self._counted_from = self._first_entries()
        excess, band = self._excess(outputs, limits)
        excess = np.nan_to_num(excess)
        misses = (outputs - limits[:, 0])[:, self._rows]
        is_tracked = late[:, None] & (band[:, 0] > 0) & np.isfinite(misses)
        self._tracked += [is_tracked.sum(axis=0), (misses**2).sum(axis=0, where=is_tracked)]
        self._late += int(late.sum())
        self._late_excess += excess[late].sum(axis=(0, 1))
        counts = time[:, None, None] >= self._counted_from[phase]
        self._peak = max(self._peak, float(excess[counts].max(initial=0)))
        is_outside = (counts & (excess > band + _ROUNDING)).any(axis=(1, 2))
        self._outside += int(is_outside.sum())
        self._counted += int((np.any(counts.all(axis=1), axis=1) | is_outside).sum())

    def enter(self, summary: Summary) -> None:
        if self._is_blind:
            return
        means = (self._late_excess / self._late).tolist()
        summary["violations"] = dict(zip(self.names, means, strict=True))
        summary["violation"] = max(means, default=0.0)
        summary["peak_violation"] = self._peak
        summary["time_outside"] = self._outside / max(self._counted, 1)
        errors = zip(self.names, *self._tracked.tolist(), strict=True)
        summary["tracking"] = {
            name: Tracking(error=(squares / rows) ** 0.5, best=None)
            for name, rows, squares in errors
            if rows
        }

    def _excess(self, outputs: Array, limits: Array) -> tuple[Array, Array]:
        """Return the shares by which the limits are exceeded, and the shares that do not count."""
        limits = limits[:, :, self._rows]
        beyond = (outputs[:, None, self._rows] - limits) * np.array([[-1], [1]])
        # A limit of zero has no shares, so the variable's nominal value stands in for it.
        sizes = np.where(np.isfinite(limits) & (limits != 0), np.abs(limits), self._nominal)
        is_setpoint = limits[:, :1] == limits[:, 1:]
        excess = np.where(is_setpoint & self._is_fed, 0.0, np.maximum(beyond, 0) / sizes)
        return excess, np.where(is_setpoint, _SETPOINT_BAND, 0.0)

    def _first_entries(self) -> Array:
        """Share the first entry among the phases through which a limit stays the same."""
        first, limits = self._entries.copy(), self._limits
        count = len(limits)
        steps = [(i, i + 1) for i in range(count - 1)] + [(i, i - 1) for i in range(count)[:0:-1]]
        for source, target in steps:
            earliest = np.minimum(first[source], first[target])
            first[target] = np.where(limits[source] == limits[target], earliest, first[target])
        return np.where(np.isfinite(first), first, -np.inf)
