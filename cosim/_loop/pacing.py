"""Keeping a live run's steps to the wall clock."""

import time
from collections.abc import Callable

from cosim._loop.stop import StopRequest

_LONGEST_NAP = 0.05  # seconds between looks at whether to stop
_GRACE = 1.0  # wall-clock seconds by which a reading may be late for its row,
_GRACE_SHARE = 0.1  # or this share of a longer step


def steady_clock() -> float:
    """A monotonic clock that, where the system has one, goes on while the machine sleeps."""
    if hasattr(time, "CLOCK_BOOTTIME"):
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


class Pacer:
    """Waits for each plant time. Every wait counts from the start, so errors do not add up."""

    def __init__(self, now: float, speed: float, step: float) -> None:
        """`now` is the plant's time at this moment."""
        self.grace = max(_GRACE, _GRACE_SHARE * step / speed)
        self._speed = speed
        self._origin = steady_clock() - now / speed

    def lag(self, plant_time: float) -> float:
        """Return by how many wall-clock seconds that time has passed."""
        return steady_clock() - self._origin - plant_time / self._speed

    def wait_for(self, plant_time: float, stop: StopRequest, meanwhile: Callable[[], None]) -> None:
        meanwhile()
        while (remaining := -self.lag(plant_time)) > 0 and not stop.is_set:
            time.sleep(min(remaining, _LONGEST_NAP))
            if remaining > _LONGEST_NAP:
                meanwhile()
