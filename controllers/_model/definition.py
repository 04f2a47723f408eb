"""The controller's model of the plant: CasADi functions, and what their entries mean."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import casadi as ca


class SettingError(ValueError):
    """A model, limit or tuning that cannot work. The message names it and the remedy."""


@dataclass(frozen=True)
class State:
    """A state, or with `algebraic` an unknown whose row of the dynamics is a residual.

    Attributes
    ----------
    name
        Unique among the states.
    start
        The first guess, in the state's unit.
    min, max
        The range in which the state makes sense. An estimate stays within it.
    nominal
        Its typical size, for scaling.
    algebraic
        Whether its row of the dynamics is an equation 0 = f, and no derivative.
    """

    name: str
    start: float = 0.0
    min: float = -math.inf
    max: float = math.inf
    nominal: float | None = None
    algebraic: bool = False


@dataclass(frozen=True)
class Input:
    """An input that the controller moves: a manipulated variable (MV). Values are in its unit.

    Attributes
    ----------
    name
        Unique among the inputs.
    min, max
        Its bounds, which must be finite. No move leaves them.
    start
        Its value when the controller starts.
    max_move
        The largest change from one sample to the next.
    """

    name: str
    min: float
    max: float
    start: float
    max_move: float = math.inf


@dataclass(frozen=True)
class Output:
    """A measured or limited quantity: a controlled variable (CV). Values are in its unit.

    An output that is not measured and depends on no state is known exactly, so its limits are hard.

    Attributes
    ----------
    name
        Unique among the outputs.
    min, max
        Its limits. Equal ones are a setpoint.
    nominal
        Its typical size, for scaling.
    noise
        The standard deviation of a reading, where that is known.
    measured
        Whether it has a sensor.
    period
        Seconds between the instrument's new values.
    delay
        A value's age when it appears, in seconds.
    """

    name: str
    min: float = -math.inf
    max: float = math.inf
    nominal: float | None = None
    noise: float | None = None
    measured: bool = True
    period: float | None = None
    delay: float | None = None


@dataclass(frozen=True)
class Condition:
    """A measured disturbance (DV), or a parameter such as a price. Values are in its unit.

    Attributes
    ----------
    name
        By which a forecast names it.
    start
        Its value when the controller starts.
    nominal
        Its typical size, for scaling.
    """

    name: str
    start: float
    nominal: float | None = None


@dataclass(frozen=True)
class Model:
    """dx/dt = dynamics(x, u, d, p) and y = measure(x, u, d, p), with time in seconds.

    x, u, d, p and y are columns ordered as `states`, `inputs`, `disturbances`, `parameters` and
    `outputs`. A function may leave out the arguments that it does not use, as in dynamics(x, u)
    or measure(x); the model then holds it with all four.

    Attributes
    ----------
    dynamics
        Gives one value for each state, in the state's unit per second.
    measure
        Gives one value for each output.
    states
        A model without a differential state needs the `Problem`'s `settling_time`.
    inputs, outputs
        At least one of each.
    disturbances, parameters
        Each `Sample` gives their present values.
    named
        `named(x, u, d, p)` may give intermediate variables, as scalar results with their
        own names. A law that is found wrong is then reported by its name.
    callback
        The `casadi.Callback` that the functions call, if any. CasADi does not keep it
        alive, and cannot compile it, so such a model is interpreted.
    """

    dynamics: ca.Function
    measure: ca.Function
    states: Sequence[State]
    inputs: Sequence[Input]
    outputs: Sequence[Output]
    disturbances: Sequence[Condition] = ()
    parameters: Sequence[Condition] = ()
    named: ca.Function | None = None
    callback: ca.Callback | None = None

    def __post_init__(self) -> None:
        for kind, entries in (("input", self.inputs), ("output", self.outputs)):
            _check_entries(kind, entries)
        if self.states:
            _check_entries("state", self.states)
        for output in self.outputs:
            _check_timing(output)
        for entry in self.inputs:
            _check_input(entry)
        arguments = {"x": len(self.states), **self.argument_sizes}
        for name, size in (("dynamics", len(self.states)), ("measure", len(self.outputs))):
            function = with_all_arguments(getattr(self, name), name, arguments, size)
            object.__setattr__(self, name, function)

    @property
    def argument_sizes(self) -> dict[str, int]:
        """The lengths of u, d and p."""
        return {"u": len(self.inputs), "d": len(self.disturbances), "p": len(self.parameters)}


def with_all_arguments(
    function: ca.Function, name: str, arguments: Mapping[str, int], size: int
) -> ca.Function:
    """Return `function` with every one of `arguments`, giving a dense column of `size` values."""
    if not isinstance(function, ca.Function):
        raise SettingError(f"{name} must be a casadi.Function, not {type(function).__name__}")
    if function.n_out() != 1 or function.numel_out(0) != size or min(function.size_out(0)) > 1:
        shapes = [function.size_out(index) for index in range(function.n_out())]
        raise SettingError(f"{name} must return one vector of {size} values, not shapes {shapes}")
    kind = ca.SX if function.is_a("SXFunction") else ca.MX
    symbols = {key: kind.sym(key, length) for key, length in arguments.items()}
    value = function(*(symbols[key] for key in _arguments_taken(function, name, arguments)))
    complete = ca.Function(name, list(symbols.values()), [ca.densify(ca.vec(value))])
    try:
        return complete.expand()
    except RuntimeError:  # an interpolant or a nested solver has no scalar form
        return complete


def _arguments_taken(
    function: ca.Function, name: str, arguments: Mapping[str, int]
) -> Sequence[str]:
    """Tell from their lengths, and then from their names, which arguments a function takes."""
    lengths = [function.numel_in(index) for index in range(function.n_in())]
    vectors = all(min(function.size_in(index)) <= 1 for index in range(function.n_in()))
    first = next(iter(arguments))
    fitting = [
        keys
        for keys in combinations(arguments, len(lengths))
        if vectors and first in keys and [arguments[key] for key in keys] == lengths
    ]
    if tuple(function.name_in()) in fitting:
        return tuple(function.name_in())
    signature = ", ".join(f"{key}[{length}]" for key, length in arguments.items())
    if not fitting:
        shapes = [function.size_in(index) for index in range(function.n_in())]
        raise SettingError(
            f"{name} must take the vectors ({signature}), less any that it does not use, "
            f"but it takes shapes {shapes}"
        )
    if sum("u" in keys for keys in fitting) > 1 and all(lengths):
        raise SettingError(
            f"cannot tell which of ({signature}) {name} takes; give it all four, or name them"
        )
    return fitting[0]


def _check_entries(kind: str, entries: Sequence[State | Input | Output]) -> None:
    if not entries:
        raise SettingError(f"the model needs at least one {kind}")
    name, count = Counter(entry.name for entry in entries).most_common(1)[0]
    if count > 1:
        raise SettingError(f"{count} {kind}s are named {name}; give each its own name")
    for entry in entries:
        if not entry.min <= entry.max:
            raise SettingError(f"{kind} {entry.name}: min {entry.min} is above max {entry.max}")


def _check_input(entry: Input) -> None:
    if not 0 < entry.max - entry.min < math.inf:
        raise SettingError(f"input {entry.name} needs a finite min below a finite max")
    if not math.isfinite(entry.start):
        raise SettingError(f"input {entry.name} needs a finite start")
    if not entry.max_move > 0:
        raise SettingError(f"input {entry.name}: max_move must be above 0, not {entry.max_move}")


def _check_timing(entry: Output) -> None:
    for name, seconds in (("period", entry.period), ("delay", entry.delay)):
        if seconds is not None and not 0 <= seconds < math.inf:
            raise SettingError(f"output {entry.name}: {name} must be 0 or more, not {seconds}")
