"""The forecasts that a sample carries, from the tables that know the future."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from controllers import Forecast, Problem
from controllers._internal import Array
from cosim._master.links import owner_of
from cosim._setup.plant import Plant
from cosim._setup.signal_map import LoopPorts
from cosim._study.controller import ControllerSection
from cosim._tables import ROUNDING, Log
from fmus._common.errors import InputError


class Previews:
    """Checks each `preview`, and the limits that tables feed."""

    def __init__(self, section: ControllerSection, plant: Plant, ports: LoopPorts) -> None:
        self._step = plant.study.step
        self._columns: dict[str, tuple[Log, str, float, float]] = {}
        self.warnings: list[str] = []
        links = {}
        for name, (key, entry) in section.previewed.items():
            signal = entry.preview if isinstance(entry.preview, str) else entry.source
            if owner_of(signal) not in plant.logs:
                raise InputError(
                    f"controller.{key}.preview: only a table knows the future, and '{signal}' is "
                    'in none. Name the column that forecasts it, as preview = "table.column".'
                )
            links[f"{key}.preview"] = name, signal
        group = ports.group(links)
        self.signals = list(group.signals.values())
        conversions = zip(group.factor.tolist(), group.offset.tolist(), strict=True)
        for (name, signal), conversion in zip(group.signals.items(), conversions, strict=True):
            table, _, column = signal.partition(".")
            self._columns[name] = (plant.logs[table], column, *conversion)
        if links and section.economics == "steady" and not section.own_classes:
            self._columns.clear()
            self.warnings.append(
                f"controller.{next(iter(links))}: a steady state has no use for a forecast. Set "
                'economics = "dynamic" to plan ahead.'
            )
        _refuse_crossed(section, plant, ports)
        tables = map(owner_of, [*self.signals, *ports.fed.signals.values()])
        self._logs = {name: plant.logs[name] for name in tables if name in plant.logs}
        self._stamps = {name: _stamp(log) for name, log in self._logs.items()}

    def renew(self) -> list[str]:
        """Read the tables whose files have been replaced. Return what to tell the user."""
        messages = []
        for name, log in self._logs.items():
            if (stamp := _stamp(log)) not in (None, self._stamps[name]):
                self._stamps[name] = stamp
                try:
                    log.read_again()
                    messages.append(f"tables.{name}: its file has changed, and was read again.")
                except (InputError, OSError) as error:
                    messages.append(f"tables.{name}: the earlier rows stay in use. {error}")
        return messages

    def at(self, problem: Problem, time: float) -> dict[str, Forecast]:
        """Return what is known at this time of the problem's horizon."""
        forecasts, span = {}, (problem.prediction_horizon + 1) * problem.sample_time
        for name, (log, column, factor, offset) in self._columns.items():
            times, values = log.series(column)
            # The row after the span, and two at least: they tell how long the forecast lasts.
            first, last = np.searchsorted(times, [time + ROUNDING, time + span])
            rows = slice(max(min(first - 1, len(times) - 2), 0), last + 1)
            times, values = times[rows], values[rows]
            if log.is_interpolated and times[-1] > time:
                times, values = _stepped(times, values, time, span, self._step)
            forecasts[name] = Forecast(times, factor * values + offset)
        return forecasts


def _stamp(log: Log) -> tuple[int, int] | None:
    with suppress(OSError):  # it is being replaced
        status = Path(log.section.file).stat()
        return status.st_mtime_ns, status.st_size
    return None


def _stepped(
    times: Array, values: Array, now: float, span: float, step: float
) -> tuple[Array, Array]:
    """Read a ramp at each of the study's steps, as the plant does."""
    steps = now + step * np.arange(np.ceil(min(span, times[-1] - now) / step) + 1)
    return steps, np.interp(steps, times, values)


def _refuse_crossed(section: ControllerSection, plant: Plant, ports: LoopPorts) -> None:
    fed = ports.fed
    for name, entry in section.constraints.items():
        sides = {}
        for side, limit in (("min", entry.min), ("max", entry.max)):
            table, _, column = fed.signals.get(f"{name}.{side}", "").partition(".")
            if isinstance(limit, float):
                sides[side] = np.array([plant.study.first_time]), np.array([limit])
            elif table in plant.logs:
                row = list(fed.signals).index(f"{name}.{side}")
                times, values = plant.logs[table].series(column)
                sides[side] = times, fed.factor[row] * values + fed.offset[row]
        if len(sides) < 2:
            continue
        times = np.union1d(*(times for times, _ in sides.values()))
        low, high = (
            values[(np.searchsorted(at, times + ROUNDING) - 1).clip(min=0)]
            for at, values in sides.values()
        )
        for row in np.flatnonzero(low > high)[:1]:
            raise InputError(
                f"controller.constraints.{name}: at {times[row]:.10g} s, min = {low[row]:g} is "
                f"above max = {high[row]:g}. Mend the table."
            )
