"""Prices and limits that a signal feeds: a table's column, a tag, or a component's variable."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from controllers import Condition, Limits, Output
from controllers._internal import Array
from cosim._study.controller import ControllerSection, SignalSection

# Until its signal has been read, a price is 1 and a limit is far away.
_UNREAD = {"price": 1.0, "min": -1e9, "max": 1e9}


def number(entry: float | SignalSection, kind: str) -> float:
    """Return a price's or a limit's value before the run. `kind` is "price", "min" or "max"."""
    return _UNREAD[kind] if isinstance(entry, SignalSection) else entry


class Feeds:
    """`fed` has a value for each of the section's `feeds`, and may have several rows."""

    def __init__(
        self, section: ControllerSection, parameters: Sequence[Condition], outputs: Sequence[Output]
    ) -> None:
        self.names = list(section.feeds)
        self._parameters, self._outputs = parameters, outputs
        every = [item.name for item in parameters]
        every += [f"{item.name}.{side}" for side in ("min", "max") for item in outputs]
        self._places = [every.index(name) for name in self.names]
        self._ends = [len(parameters), len(parameters) + len(outputs)]

    def at_start(self, fed: Array | None) -> tuple[Sequence[Condition], Sequence[Output]]:
        """Return the model's parameters and outputs, with the first values."""
        if fed is None or not len(fed):
            return self._parameters, self._outputs
        limits = np.array([(item.min, item.max) for item in self._outputs]).T
        found = self.arrays(fed, np.array([item.start for item in self._parameters]), *limits)
        starts, lows, highs = (each.tolist() for each in found)
        pairs, triples = (
            zip(self._parameters, starts, strict=True),
            zip(self._outputs, lows, highs, strict=True),
        )
        return (
            [dataclasses.replace(item, start=start) for item, start in pairs],
            [dataclasses.replace(item, min=low, max=high) for item, low, high in triples],
        )

    def applied(self, fed: Array, parameters: Array, limits: Limits) -> tuple[Array, Limits]:
        """Put the values that are known in place. Limits that cross meet in the middle."""
        if not self.names or not len(fed):
            return parameters, limits
        parameters, low, high = self.arrays(fed, parameters, limits.output_min, limits.output_max)
        return parameters, dataclasses.replace(limits, output_min=low, output_max=high)

    def arrays(self, fed: Array, *scheduled: Array) -> list[Array]:
        """Return the parameters, the lower limits and the upper ones, given the scheduled ones."""
        values = np.concatenate(scheduled, axis=-1)
        values[..., self._places] = np.where(np.isnan(fed), values[..., self._places], fed)
        parameters, low, high = np.split(values, self._ends, axis=-1)
        crossed = low > high
        low[crossed] = high[crossed] = (low[crossed] + high[crossed]) / 2
        return [parameters, low, high]

    def taken(self, parameters: Array, limits: Limits) -> Array:
        """Return the fed values among these."""
        values: Array = np.concatenate([parameters, limits.output_min, limits.output_max])
        return values[self._places]
