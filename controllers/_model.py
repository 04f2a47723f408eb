"""The controller's model of the plant: CasADi functions, and what their entries mean."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca


class SettingError(ValueError):
    """A model, limit or tuning that cannot work. The message names it and the remedy."""


@dataclass(frozen=True)
class State:
    """A state, or with `algebraic` an unknown whose row of the dynamics is a residual."""

    name: str
    start: float = 0.0
    min: float = -math.inf
    max: float = math.inf
    nominal: float | None = None
    algebraic: bool = False


@dataclass(frozen=True)
class Input:
    """An input that the controller moves. `start` is its value when the controller starts."""

    name: str
    min: float
    max: float
    start: float
    max_move: float = math.inf


@dataclass(frozen=True)
class Output:
    """A measured or limited quantity. `noise` is its standard deviation, where that is known."""

    name: str
    min: float = -math.inf
    max: float = math.inf
    nominal: float | None = None
    noise: float | None = None
    measured: bool = True


@dataclass(frozen=True)
class Condition:
    """A measured disturbance or a parameter, with its value when the controller starts."""

    name: str
    start: float
    nominal: float | None = None


@dataclass(frozen=True)
class Model:
    """dx/dt = dynamics(x, u, d, p) and y = measure(x, u, d, p), with time in seconds.

    x, u, d, p and y are columns ordered as `states`, `inputs`, `disturbances`, `parameters` and
    `outputs`.
    """

    dynamics: ca.Function
    measure: ca.Function
    states: Sequence[State]
    inputs: Sequence[Input]
    outputs: Sequence[Output]
    disturbances: Sequence[Condition] = ()
    parameters: Sequence[Condition] = ()
