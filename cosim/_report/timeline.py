"""Draw recorded signals, and what is scheduled, on the one time axis that a page shares."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim._report import charts
from cosim._report.charts import Chart, Trace
from cosim._report.formatting import axis_title, time_unit
from cosim._report.run_data import Recording


class Timeline:
    """The time axis of one run, or of several that are overlaid."""

    def __init__(self, runs: Sequence[Recording]) -> None:
        self.runs = runs
        self.longest = max(runs, key=lambda run: run.end_time)
        """Overlaid runs share a study, so this one speaks for all on limits and units."""
        self.unit = time_unit(self.longest.end_time)
        self.end = self.longest.end_time / self.unit.seconds

    def chart(
        self, title: str, quantity: str, unit: str, traces: Sequence[Trace], **options: Any
    ) -> Chart:
        return Chart(
            title,
            axis_title(self.longest.time_label, self.unit.name),
            axis_title(quantity, unit),
            traces,
            time_range=(0, self.end or 1),
            **options,
        )

    def line(self, run: Recording, column: str, name: str, colour: str, **style: Any) -> Trace:
        times, values = run.series(column)
        return charts.line(name, times / self.unit.seconds, values, colour, **style)

    def samples(self, run: Recording, column: str, name: str, colour: str) -> Trace:
        """Mark each new value of a column that is held between samples."""
        times, values = run.series(column)
        new = np.diff(values, prepend=np.nan) != 0
        return charts.points(name, times[new] / self.unit.seconds, values[new], colour, size=4)

    def overlay(self, column: str, name: str, *, held: bool = False) -> list[Trace]:
        """Draw a column of every run in the run's colour; a lone run's line is called `name`."""
        return [
            self.line(run, column, run.name or name, charts.colour(index), held=held)
            for index, run in enumerate(self.runs)
            if column in run
        ]

    def scheduled(self, name: str, values: Sequence[float | None], colour: str) -> list[Trace]:
        """Draw one value for each phase as a dashed line, unless there is none."""
        if all(value is None for value in values):
            return []
        starts = [phase["start"] / self.unit.seconds for phase in self.longest.phases]
        levels = [math.nan if value is None else value for value in values]
        # Each phase has both its ends, so that it is drawn even beside one without a value.
        times = np.repeat([*starts, self.end], 2)[1:-1]
        return [charts.line(name, times, np.repeat(levels, 2), colour, dash="5px,4px", width=1.3)]

    def optimum(self, moved: str | None = None) -> list[Trace]:
        """Draw the best objective, or the best value of an input, as a dashed line."""
        if plan := self.longest.summary.get("best_plan"):
            values_then = plan["inputs"][moved] if moved else plan["objective"]
            return self.best_plan(plan["time"], values_then, held=bool(moved))
        phases = self.longest.phases
        times: list[float] = []
        values: list[float | None] = []
        ends = [*(phase["start"] for phase in phases), self.longest.end_time][1:]
        for phase, end in zip(phases, ends, strict=True):
            if course := phase.get("course"):
                times += [time - self.longest.start_time for time in course["time"]]
                values += course["inputs"][moved] if moved else course["optimum"]
            else:
                best = phase.get("optimal_inputs") or {}
                times += [phase["start"], end]
                values += [best.get(moved) if moved else phase.get("optimum")] * 2
        if all(value is None for value in values):
            return []
        x, y = np.array(times) / self.unit.seconds, np.array(values, dtype=float)
        return [charts.line("optimum", x, y, charts.INK, dash="5px,4px", width=1.3)]

    def best_plan(
        self, at: Sequence[float], values: Sequence[float], *, held: bool = False
    ) -> list[Trace]:
        """Draw values of the best plan with hindsight."""
        times = np.array(at) - self.longest.start_time
        style: dict[str, Any] = {"held": held, "dash": "5px,4px", "width": 1.3}
        return [charts.line("best plan", times / self.unit.seconds, values, charts.INK, **style)]

    def limits(self, variable: str) -> list[Trace]:
        """Draw a variable's lower and upper limit, under one entry in the legend."""
        sides = zip(*self.longest.limits(variable), strict=True)
        traces = [trace for side in sides for trace in self.scheduled("limit", side, charts.RED)]
        traces += [
            self.line(
                self.longest, column, "limit", charts.RED, held=True, dash="5px,4px", width=1.3
            )
            for side in ("min", "max")
            if (column := f"controller.limit.{variable}.{side}") in self.longest
        ]
        return [
            {**trace, "legendgroup": "limit", "showlegend": index == 0}
            for index, trace in enumerate(traces)
        ]
