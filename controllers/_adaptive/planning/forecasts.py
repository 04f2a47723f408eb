"""From a sample's forecasts to the conditions and the limits in each stage of a plan."""

from typing import NamedTuple

import numpy as np

from controllers._adaptive.planning.grid import Grid
from controllers._model.definition import SettingError
from controllers._problem import Problem
from controllers._saving import Saveable
from controllers._settings import check_names
from controllers._types import Array, Event, Forecast, Sample

_ROUNDING = 1e-6  # samples
_FADING = 0.5  # horizons in which a forecast's present error is expected to fade
_SMOOTHING = 0.5  # of that error, from sample to sample
_WRONG, _RIGHT = 0.15, 0.05  # shares of the forecast's range over the horizon
_FLAT, _FLAT_RANGE = 0.01, 0.3  # of its size: a range that is none, and what stands in for it
_COVERS, _SHORT, _ENDED = range(3)


class Future(NamedTuple):
    """One row a stage, in the model's own units."""

    conditions: Array  # d and p
    lowest: Array  # of the outputs, throughout the stage
    highest: Array
    at_end: tuple[Array, Array]  # the limits at the instant that ends the stage


class Forecasts(Saveable):
    """What has no forecast stays as it is now. So does one that has run out."""

    SAVED = ("_errors", "_is_wrong", "_cover", "_has_differed")

    def __init__(self, problem: Problem, grid: Grid) -> None:
        model, self._grid, self._period = problem.model, grid, problem.sample_time
        self._names = [entry.name for entry in (*model.disturbances, *model.parameters)]
        self._disturbances, self._conditions = len(model.disturbances), len(self._names)
        self._names += [f"{y.name}.{side}" for side in ("min", "max") for y in model.outputs]
        self._errors = np.zeros(len(self._names))
        self._is_wrong = np.zeros(len(self._names), bool)
        self._has_differed = np.zeros(len(self._names), bool)
        self._cover = np.full(len(self._names), _COVERS)
        self._starts = grid.edges[: grid.moves + 1].astype(np.intp)
        self._instants = np.arange(grid.horizon + 2.0)
        self._fading = np.exp(-self._instants[:-1] / (_FADING * grid.horizon))

    @property
    def faulty(self) -> list[str]:
        """The names whose forecasts are wrong, or have run out."""
        return [self._names[i] for i in np.flatnonzero(self._is_wrong | (self._cover == _ENDED))]

    def unseen(self, sample: Sample) -> list[int]:
        """Return the disturbances whose readings are their forecasts, and so cannot check them."""
        names = enumerate(self._names[: self._disturbances])
        return [i for i, name in names if name in sample.forecasts and not self._has_differed[i]]

    def read(self, sample: Sample, events: list[Event]) -> Future:
        check_names(
            "forecasts", sample.forecasts, "disturbance, parameter or limit", known=self._names
        )
        limits, grid = sample.limits, self._grid
        groups = (sample.disturbances, sample.parameters, limits.output_min, limits.output_max)
        now = np.concatenate(groups)
        # A row for each sample of the horizon and the next: at its start, and throughout it.
        instants = np.tile(now, (grid.horizon + 1, 1))
        throughout = instants.copy()
        for index, name in enumerate(self._names):
            if name in sample.forecasts or self._cover[index] == _SHORT or self._is_wrong[index]:
                forecast = sample.forecasts.get(name, Forecast([], []))
                times, values = _known(name, forecast, sample.time, self._period)
                if self._covers(index, times, events):
                    seen = self._sampled(index, times, values)
                    error = self._error(index, now[index], seen[0], events)
                    instants[:, index], throughout[:, index] = seen + error

        first, split = self._starts[:-1], [self._conditions, len(now) - len(limits.output_max)]
        conditions, lowest, highest = np.split(throughout[:-1], split, axis=1)
        stages = np.hstack(
            [
                np.add.reduceat(conditions, first) / grid.samples[: grid.moves, None],
                np.maximum.reduceat(lowest, first),
                np.minimum.reduceat(highest, first),
            ]
        )
        tail = np.tile(throughout[:-1].mean(axis=0), (grid.count - grid.moves, 1))
        conditions, lowest, highest = np.split(np.vstack([stages, tail]), split, axis=1)
        _, low, high = np.split(np.vstack([instants[self._starts[1:]], tail]), split, axis=1)
        return Future(conditions, lowest, highest, (low, high))

    def _covers(self, index: int, times: Array, events: list[Event]) -> bool:
        """Tell whether the forecast reaches the present. Its last row lasts as the one before."""
        end = times[-1] + np.diff(times[-2:]).sum() if len(times) else -np.inf
        cover = _COVERS if end >= self._grid.horizon - _ROUNDING else _SHORT
        cover = cover if end > _ROUNDING else _ENDED
        opening = f"The forecast of {self._names[index]}"
        if cover == _SHORT and self._cover[index] == _COVERS:
            message = f"ends in {end * self._period:g} s, within the horizon. Its last value holds."
            events.append(Event("forecast_short", f"{opening} {message}"))
        elif cover == _ENDED and self._cover[index] != _ENDED:
            message = "has run out. The plan takes it to stay as it is now."
            events.append(Event("forecast_ended", f"{opening} {message}"))
            self._errors[index], self._is_wrong[index] = 0.0, False
        self._cover[index] = cover
        return cover != _ENDED

    def _sampled(self, index: int, times: Array, values: Array) -> Array:
        """Return the values at each sample's start, and those that stand for the whole sample."""
        rows = (np.searchsorted(times, self._instants + _ROUNDING) - 1).clip(min=0)
        instants = values[rows[:-1]]
        inside = slice(rows[0] + 1, np.searchsorted(times, self._instants[-1] - _ROUNDING))
        samples = (times[inside] + _ROUNDING).astype(np.intp)
        throughout = instants.copy()
        if index >= self._conditions:
            strictest = np.maximum if self._names[index].endswith(".min") else np.minimum
            strictest.at(throughout, samples, values[inside])
        elif index >= self._disturbances:  # a disturbance holds, as it does for the observer
            left = samples + 1 - times[inside]
            changes = np.diff(values[rows[0] : max(inside.stop, inside.start)])
            np.add.at(throughout, samples, changes * left * (left < 1 - _ROUNDING))
        return np.array([instants, throughout])

    def _error(self, index: int, now: float, forecast: Array, events: list[Event]) -> Array:
        """Return what to add to a forecast that misses the present."""
        miss = now - forecast[0] if np.isfinite([now, forecast[0]]).all() else 0.0
        self._errors[index] += _SMOOTHING * (miss - self._errors[index])
        size = range_of(forecast)
        self._has_differed[index] |= abs(miss) > _ROUNDING * size
        threshold = _RIGHT if self._is_wrong[index] else _WRONG
        is_wrong = abs(self._errors[index]) > threshold * size + 1e-12
        if is_wrong and not self._is_wrong[index]:
            message = (
                f"{self._names[index]} is {now:g}, and was forecast as {forecast[0]:g}. The plan "
                "takes the difference to fade."
            )
            events.append(Event("forecast_wrong", message))
        self._is_wrong[index] = is_wrong
        error: Array = self._errors[index] * self._fading
        error[0] = miss
        return error


def range_of(values: Array) -> float:
    """Return what an error of this forecast is a share of."""
    finite = values[np.isfinite(values)]
    size = np.abs(finite).max(initial=0)
    return float(np.ptp(finite) if size and np.ptp(finite) > _FLAT * size else _FLAT_RANGE * size)


def _known(name: str, forecast: Forecast, now: float, period: float) -> tuple[Array, Array]:
    """Return the rows that have a value, with their times in samples from now."""
    times, values = (np.asarray(each, dtype=float) for each in forecast)
    if times.ndim != 1 or times.shape != values.shape or not (np.diff(times) >= 0).all():
        raise SettingError(f"the forecast of {name} needs rising times, and a value for each")
    is_known = ~np.isnan(values) if name.endswith((".min", ".max")) else np.isfinite(values)
    return (times[is_known] - now) / period, values[is_known]
