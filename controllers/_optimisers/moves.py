"""Where a plan of moves starts from, and where it can go."""

import numpy as np

from controllers._types import Array, Modifiers, Sample


class Origin:
    """Remembers the last move, to tell the optimiser's own input from the probe added to it."""

    def __init__(self) -> None:
        self._last: tuple[Array, Array] | None = None

    def unprobed(self, sample: Sample) -> Array:
        """Return the applied inputs, less as much of the last probe as got past the limits."""
        last, self._last = self._last, None
        if last is None:
            return sample.inputs
        chosen, probe = last
        passed: Array = (sample.inputs - chosen).clip(probe.clip(max=0), probe.clip(min=0))
        return sample.inputs - passed

    def remember(self, chosen: Array, modifiers: Modifiers) -> None:
        """Note this sample's answer."""
        if modifiers.probe is not None:
            self._last = chosen, modifiers.probe.copy()


def reachable(
    origin: Array, lowest: Array, highest: Array, max_move: Array, moves: int
) -> tuple[Array, Array]:
    """Return bounds for each move's inputs. From outside the box, they lead back at full speed."""
    reach = np.arange(1, moves + 1)[:, None] * max_move
    down, up = origin - reach, origin + reach
    return lowest.clip(down, up), highest.clip(down, up)
