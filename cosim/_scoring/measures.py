"""Profit, gap, settling time and violation, from a run's recorded rows."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controllers._internal import Array
from cosim._results.signals import SignalReader
from cosim._results.summary import Summary
from cosim._scoring.steady_plant import SteadyPlant
from cosim._setup import Control
from cosim._setup.schedule import Phase

SETTLING_BAND = 0.01
_SAME_INPUT = 1e-5  # of its range: a smaller move is not worth another steady state


def measure(
    summary: Summary,
    folder: Path,
    end_time: float,
    control: Control,
    phases: list[Phase],
    optima: list[float],
    plant: SteadyPlant | None,
) -> None:
    """Enter the measures in `summary`, and the settling time in each of its phases.

    `optima` holds one value for each phase, NaN where there is none.
    """
    quarter = _LastQuarter(control, phases, optima)
    settling = _Settling(plant, phases, optima)
    starts = [phase.start for phase in phases]
    first_time, rounding = starts[0], 1e-13 * max(abs(starts[0]), abs(end_time))
    reader = SignalReader(folder)
    for block in reader.blocks():
        where = reader.columns.index
        time = block[:, 0]
        phase = np.searchsorted(starts, time + rounding, side="right") - 1
        outputs, inputs, _ = control.ports.split(block[:, list(map(where, control.ports.signals))])
        late = time >= first_time + 0.75 * (end_time - first_time) - rounding
        quarter.add(phase[late], block[late, where("controller.profit")], outputs[late])
        applied = time < end_time - rounding  # the last row's inputs never act
        settling.add(time[applied], phase[applied], inputs[applied])
    quarter.enter(summary)
    summary["settling_time"] = settling.since
    for entry, settled in zip(summary["phases"], settling.by_phase, strict=True):
        entry["settling_time"] = settled


class _LastQuarter:
    def __init__(self, control: Control, phases: list[Phase], optima: list[float]) -> None:
        design = control.design
        self._sign, self._optima = design.sign, np.array(optima)
        self._low = np.array([phase.limits.output_min for phase in phases])
        self._high = np.array([phase.limits.output_max for phase in phases])
        self._scored = {
            output.name: row
            for row, output in enumerate(design.outputs)
            if output.name in design.section.constraints
            and output.name in control.ports.outputs.signals
        }
        # A limit of zero has no shares, so the variable's nominal value stands in for it.
        self._nominal = np.array([output.nominal or 1.0 for output in design.outputs])
        self._rows = 0
        self._profit = self._optimum = 0.0
        self._excess = np.zeros(len(design.outputs))

    def add(self, index: NDArray[np.intp], profit: Array, outputs: Array) -> None:
        self._rows += len(profit)
        self._profit += profit.sum()
        self._optimum += self._optima[index].sum()
        for limit, direction in ((self._low[index], -1), (self._high[index], 1)):
            size = np.where(np.isfinite(limit) & (limit != 0), np.abs(limit), self._nominal)
            self._excess += (np.maximum(direction * (outputs - limit), 0) / size).sum(axis=0)

    def enter(self, summary: Summary) -> None:
        if not self._rows:
            return
        profit, optimum = self._profit / self._rows, self._optimum / self._rows
        violations = {name: self._excess[row] / self._rows for name, row in self._scored.items()}
        summary["final_profit"], summary["optimum"] = profit, optimum
        summary["gap"] = self._sign * (optimum - profit) / abs(optimum) if optimum else None
        summary["violation"] = max(violations.values(), default=0.0)
        summary["violations"] = violations


class _Settling:
    """Finds the time from which the applied inputs' steady profit stays near the optimum."""

    def __init__(self, plant: SteadyPlant | None, phases: list[Phase], optima: list[float]) -> None:
        self._plant, self._phases, self._optima = plant, phases, optima
        self._previous = np.array([np.nan])
        self.since: float | None = None
        self.by_phase: list[float | None] = [None] * len(phases)

    def add(self, time: Array, phase: NDArray[np.intp], inputs: Array) -> None:
        rows = np.column_stack([phase, inputs])
        for row in np.flatnonzero(np.diff(rows, axis=0, prepend=np.nan).any(axis=1)):
            limits = self._phases[phase[row]].limits
            same = np.append(0, _SAME_INPUT * (limits.input_max - limits.input_min))
            if not (np.abs(rows[row] - self._previous) <= same).all():
                self._previous = rows[row]
                self._change(float(time[row]), int(phase[row]), inputs[row])

    def _change(self, time: float, index: int, inputs: Array) -> None:
        phase, optimum = self._phases[index], self._optima[index]
        point = self._plant.at(inputs, phase) if self._plant and np.isfinite(optimum) else None
        if point is None or not abs(point.objective - optimum) <= SETTLING_BAND * abs(optimum):
            self.since = self.by_phase[index] = None
            return
        if self.since is None:
            self.since = time - self._phases[0].start
        if self.by_phase[index] is None:
            self.by_phase[index] = max(0.0, time - phase.start)
