"""The variables that a hardware FMU adds to the plant's, for its writer and its readers alike."""

from enum import IntEnum

ARMED = "armed"
RESUMED = "command.resumed"
PAUSED = "command.paused"
MAY_HOLD = "command.may_hold"
LINK = "status.link"
SAFE = "status.safe"
TRIPPED = "status.tripped"
MESSAGE = "status.message"
SPEED = "status.speed"

VALID = "valid."  # before a sensor's name
APPLIED = "applied."  # before an input's name, as are the next four
MODE = "mode."
LOWEST = "lowest."
HIGHEST = "highest."
TAKE_BACK = "command.take_back."
DISBELIEVE = "command.disbelieve."  # before a sensor's name
COMMANDS = "command."

FLAGS = (LINK, SAFE, TRIPPED)


class LoopMode(IntEnum):
    """Who moves a setpoint: the value of `mode.<input>`."""

    AUTOMATIC = 0
    CLAMPED = 1
    OPERATOR = 2
    LOCAL = 3
    REFUSED = 4
    ADVISORY = 5
    PAUSED = 6
    SAFE = 7
    SHADOW = 8


def valid_flag(signal: str) -> str:
    """Return the signal that tells whether `rig.sensor` is a good reading."""
    return prefixed(signal, VALID)


def applied_value(signal: str) -> str:
    """Return the signal that tells what the rig really has for `rig.input`."""
    return prefixed(signal, APPLIED)


def prefixed(signal: str, prefix: str) -> str:
    """Turn `rig.variable` into `rig.<prefix>variable`."""
    rig, _, variable = signal.partition(".")
    return f"{rig}.{prefix}{variable}"
