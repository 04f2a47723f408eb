"""The variables that a hardware FMU adds to the plant's, for its writer and its readers alike."""

ARMED = "armed"
LINK = "status.link"
SAFE = "status.safe"
TRIPPED = "status.tripped"
MESSAGE = "status.message"
SPEED = "status.speed"

VALID = "valid."  # before a sensor's name
APPLIED = "applied."  # before an input's name

FLAGS = (LINK, SAFE, TRIPPED)


def valid_flag(signal: str) -> str:
    """Return the signal that tells whether `rig.sensor` is a good reading."""
    return _prefixed(signal, VALID)


def applied_value(signal: str) -> str:
    """Return the signal that tells what the rig really has for `rig.input`."""
    return _prefixed(signal, APPLIED)


def _prefixed(signal: str, prefix: str) -> str:
    rig, _, variable = signal.partition(".")
    return f"{rig}.{prefix}{variable}"
