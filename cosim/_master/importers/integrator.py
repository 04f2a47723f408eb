"""What a Model Exchange FMU needs of an integrator."""

from typing import Protocol

TOLERANCE = 1e-8


class StuckError(Exception):
    """The integrator cannot take a step."""


class Integrator(Protocol):
    def reset(self, time: float) -> None:
        """Start again from the FMU's states."""

    def step(self, stop: float) -> tuple[bool, float]:
        """Take one step, not beyond `stop`, and leave the FMU's time and states at its end.

        Return whether it ends where an event indicator crosses zero, and the time reached.
        """
