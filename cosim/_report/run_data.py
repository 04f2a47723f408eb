"""A result folder as the charts see it: its summary, and its signals thinned for drawing."""

import math
from pathlib import Path

import numpy as np

from cosim._report.formatting import duration, time_unit
from cosim._report.thinning import Array, Thinner
from cosim._results.signals import SignalReader
from cosim._results.summary import PhaseSummary, read_summary
from fmus._common import rig_signals

PROFIT = "controller.profit"
SOLVER_STATUS = "controller.status"
VERDICT = "controller.verdict"
SOLVE_TIME = "controller.solve_time"


class Recording:
    """What a run has recorded so far; the latest `recent_rows` rows are kept unthinned.

    Its times count from the first row. Only those in `summary` are on the run's clock.
    """

    def __init__(self, folder: Path, name: str = "", recent_rows: int = 1) -> None:
        self.folder = folder
        self.name = name
        self._recent_rows = recent_rows
        self._reader = SignalReader(folder)
        self._thinner = Thinner(1)
        self._indices: dict[str, int] = {}
        self._last_time = math.inf
        self.refresh()

    def refresh(self) -> None:
        """Take in what the run has written since."""
        self.summary = read_summary(self.folder)
        for block in self._reader.blocks():
            if not self._indices:
                self._indices = {name: i for i, name in enumerate(self._reader.columns)}
                self._thinner = Thinner(len(self._reader.columns), self._recent_rows)
            block[:, 0] -= self.start_time
            self._thinner.add(self._with_outages(block))

    def __contains__(self, column: str) -> bool:
        return column in self._indices

    @property
    def columns(self) -> list[str]:
        """The signals' names; none before the first row."""
        return list(self._indices)[1:]

    @property
    def start_time(self) -> float:
        """The run's clock at the first row."""
        return self.summary.get("start_time") or 0.0

    @property
    def time_label(self) -> str:
        """What to call a time that counts from the first row."""
        start = self.summary.get("start_date")
        if self.start_time:
            unit = time_unit(abs(self.start_time))
            start = f"{self.start_time / unit.seconds:.10g} {unit.name}"
        return f"Time since {start}" if start else "Time"

    @property
    def end_time(self) -> float:
        return self.latest("time") if self._indices else 0.0

    @property
    def extent(self) -> str:
        """How far the run has come, and how far it was to go if it has an end."""
        total = self.summary.get("duration")
        return duration(self.end_time) + (f" of {duration(total)}" if total else "")

    @property
    def phases(self) -> list[PhaseSummary]:
        """The stretches between scheduled changes that the run has reached."""
        phases = [phase.copy() for phase in self.summary.get("phases") or []]
        for phase in phases:
            phase["start"] -= self.start_time
        return [phase for phase in phases if phase["start"] <= self.end_time]

    def limits(self, variable: str) -> list[tuple[float | None, float | None]]:
        """Return a variable's lower and upper limit in each phase."""
        return [(phase.get("limits") or {}).get(variable) or (None, None) for phase in self.phases]

    def loop(self, role: str) -> dict[str, str]:
        """Map the controller's variables of one role, such as "inputs", to their columns."""
        columns = (self.summary.get("loop") or {}).get(role) or {}
        return {name: self._actual(column) for name, column in columns.items() if column in self}

    def named(self, prefix: str) -> dict[str, str]:
        """Map what follows `prefix` in a column's name to the column."""
        return {c.removeprefix(prefix): c for c in self.columns if c.startswith(prefix)}

    def unit(self, column: str) -> str:
        return (self.summary.get("units") or {}).get(column) or ""

    def series(self, column: str) -> tuple[Array, Array]:
        """Return times in seconds, and values."""
        return self._thinner.series(self._indices[column])

    def has_values(self, column: str) -> bool:
        return column in self and not np.isnan(self.series(column)[1]).all()

    def together(self, *columns: str) -> Array:
        """Return rows of values that the columns had at the same instants."""
        return self._thinner.whole_rows()[:, [self._indices[column] for column in columns]]

    def latest(self, column: str) -> float:
        if column not in self:
            return math.nan
        return float(self._thinner.recent[-1, self._indices[column]])

    def _with_outages(self, block: Array) -> Array:
        """Put an empty row into each gap of a live run, so that no line is drawn across it."""
        live = self.summary.get("live")
        step = live.get("step", math.inf) if live else math.inf
        before = np.append(self._last_time, block[:-1, 0])
        self._last_time = float(block[-1, 0])
        gaps = np.flatnonzero(block[:, 0] - before > 1.5 * step)
        empty = np.full((len(gaps), block.shape[1]), np.nan)
        empty[:, 0] = before[gaps] + step
        return np.insert(block, gaps, empty, axis=0) if len(gaps) else block

    def _actual(self, column: str) -> str:
        """Prefer what a rig really has to what it was asked for, which it may clamp or ignore."""
        applied = rig_signals.applied_value(column)
        return applied if applied in self else column
