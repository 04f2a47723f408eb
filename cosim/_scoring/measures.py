"""Profit, gap, loss, settling time and violations, from a run's recorded rows."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers._internal import Array
from cosim._results.signals import SignalReader
from cosim._results.summary import Summary
from cosim._scoring.steady_plant import SteadyPlant
from cosim._scoring.violations import Violations
from cosim._scoring.yardstick import Yardstick
from cosim._setup import Control
from cosim._setup.schedule import Phase

SETTLING_BAND = 0.01
_SAME_INPUT = 1e-5  # of its range: a smaller move is not worth another steady state


class _Rows(NamedTuple):
    time: Array
    phase: NDArray[np.intp]
    inputs: Array  # as commanded
    outputs: Array
    profit: Array
    optimum: Array
    limits: Array  # (rows, lower or upper, outputs)


def measure(
    summary: Summary,
    folder: Path,
    end_time: float,
    control: Control,
    phases: list[Phase],
    yardsticks: list[Yardstick | None],
    plant: SteadyPlant | None,
) -> None:
    """Enter the measures in `summary`, and the settling time in each of its phases."""
    first_time, sign = phases[0].start, control.design.sign
    rounding = 1e-13 * max(abs(first_time), abs(end_time))
    violations = Violations(control, phases)
    for rows in _read(folder, control, phases, yardsticks, rounding) if violations.names else ():
        violations.find_entries(rows.time, rows.phase, rows.outputs, rows.limits)

    settling = _Settling(plant, phases, yardsticks)
    quarter, whole = np.zeros(3), np.zeros(3)  # each sums the rows, the profit and the optimum
    for rows in _read(folder, control, phases, yardsticks, rounding):
        terms = np.column_stack([np.ones_like(rows.time), rows.profit, rows.optimum])
        late = rows.time >= first_time + 0.75 * (end_time - first_time) - rounding
        applied = rows.time < end_time - rounding  # the last row's inputs never act
        quarter += terms[late].sum(axis=0)
        whole += terms[applied].sum(axis=0)
        violations.add(rows.time, rows.phase, rows.outputs, rows.limits, late)
        settling.add(_Rows._make(column[applied] for column in rows))

    if quarter[0]:
        profit, optimum = (quarter[1:] / quarter[0]).tolist()
        summary["final_profit"], summary["optimum"] = profit, optimum
        summary["gap"] = sign * (optimum - profit) / abs(optimum) if optimum else None
        violations.enter(summary)
    if whole[0]:
        profit, optimum = (whole[1:] / whole[0]).tolist()
        summary["loss"] = sign * (optimum - profit) * (end_time - first_time)
        summary["loss_share"] = sign * (optimum - profit) / abs(optimum) if optimum else None
    summary["settling_time"] = settling.since
    for entry, settled in zip(summary["phases"], settling.by_phase, strict=True):
        entry["settling_time"] = settled


def _read(
    folder: Path,
    control: Control,
    phases: list[Phase],
    yardsticks: list[Yardstick | None],
    rounding: float,
) -> Iterator[_Rows]:
    reader, ports = SignalReader(folder), control.ports
    scheduled = [
        (each.parameters, each.limits.output_min, each.limits.output_max) for each in phases
    ]
    by_phase = [np.array(values) for values in zip(*scheduled, strict=True)]
    for block in reader.blocks():
        where = reader.columns.index
        # A live run that was behind the clock took no readings, and not even its inputs are known.
        moved = [where(signal) for signal in ports.inputs.signals.values()]
        block = block[~np.isnan(block[:, moved]).any(axis=1)]
        if not len(time := block[:, 0]):
            continue
        phase = np.searchsorted([each.start for each in phases], time + rounding, side="right") - 1
        values = block[:, list(map(where, ports.signals))]
        optimum = np.full(len(time), np.nan)
        for index in np.unique(phase):
            if yardstick := yardsticks[index]:
                best = [each.objective for each in yardstick.optima]
                optimum[phase == index] = np.interp(time[phase == index], yardstick.times, best)
        in_phase = (each[phase] for each in by_phase)
        parameters, *limits = control.design.feeds.arrays(ports.feeds(values), *in_phase)
        inputs, outputs = ports.split(values)[1], ports.truth(values, parameters)[0]
        profit = block[:, where("controller.profit")]
        yield _Rows(time, phase, inputs, outputs, profit, optimum, np.stack(limits, axis=1))


class _Settling:
    """Finds the time from which the applied inputs' steady profit stays near the optimum.

    Where held inputs do not lead to the optimum, the recorded profit is judged in its place.
    """

    def __init__(
        self, plant: SteadyPlant | None, phases: list[Phase], yardsticks: list[Yardstick | None]
    ) -> None:
        self._plant, self._phases = plant, phases
        self._rests = np.array([bool(each and each.is_rest) for each in yardsticks])
        self._previous = np.array([np.nan])
        self.since: float | None = None
        self.by_phase: list[float | None] = [None] * len(phases)

    def add(self, rows: _Rows) -> None:
        rests = self._rests[rows.phase]
        states = np.column_stack(
            [rows.phase, ~rests & _is_near(rows.profit, rows.optimum), rests[:, None] * rows.inputs]
        )
        for row in np.flatnonzero(np.diff(states, axis=0, prepend=np.nan).any(axis=1)):
            phase, profit = self._phases[rows.phase[row]], rows.profit[row]
            same = np.append(
                [0, 0], _SAME_INPUT * (phase.limits.input_max - phase.limits.input_min)
            )
            if (np.abs(states[row] - self._previous) <= same).all():
                continue
            self._previous = states[row]
            if rests[row] and self._plant:
                point = self._plant.at(rows.inputs[row], phase)
                profit = np.nan if point is None else point.objective
            is_near = bool(_is_near(profit, rows.optimum[row]))
            self._change(float(rows.time[row]), int(rows.phase[row]), is_near)

    def _change(self, time: float, index: int, is_near: bool) -> None:
        if not is_near:
            self.since = self.by_phase[index] = None
            return
        if self.since is None:
            self.since = time - self._phases[0].start
        if self.by_phase[index] is None:
            self.by_phase[index] = max(0.0, time - self._phases[index].start)


def _is_near(profit: Array, optimum: Array) -> NDArray[np.bool_]:
    return np.abs(profit - optimum) <= SETTLING_BAND * np.abs(optimum)
