"""What stands in for the controller's model where a study gives none."""

import casadi as ca
import numpy as np

from controllers._internal import Array
from cosim._setup.plain_equations import plain_equations
from cosim._study.controller import ControllerSection
from fmus._equations import Equations, Variable

_UNREAD = 1.0  # for a missing first reading: more objectives are defined there than at 0
_SIGNAL_TO_NOISE = 10  # of an instrument that is worth reading


def blank_equations(section: ControllerSection, readings: Array | None = None) -> Equations:
    """Return a model in which each measurement stays at its first reading, whatever the inputs."""
    count = len(section.measurements)
    first = np.full(count, np.nan) if readings is None else readings[:count]
    first = np.where(np.isfinite(first), first, _UNREAD)
    inputs = [
        Variable(name, "input", start=_UNREAD)
        for name in dict.fromkeys([*section.inputs, *section.disturbances])
    ]
    outputs = [
        Variable(name, "output", start=value, nominal=_size(section, name, value))
        for name, value in zip(section.measurements, first.tolist(), strict=True)
    ]
    return plain_equations("", "none", (), inputs, (), outputs, lambda *_: ca.SX(first))


def _size(section: ControllerSection, name: str, reading: float) -> float | None:
    """A plant that starts cold or empty reads nearly 0, so its limits and noise count too."""
    limits = section.constraints.get(name)
    sizes = [reading, _SIGNAL_TO_NOISE * (section.measurements[name].noise or 0.0)]
    sizes += [end for end in (limits.min, limits.max) if isinstance(end, float)] if limits else []
    return max(abs(size) for size in sizes if np.isfinite(size)) or None
