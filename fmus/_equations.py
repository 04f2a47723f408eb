"""A translated Modelica model: what the FMU exporter, the controllers and the fit start from."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import casadi as ca

ValueType = Literal["real", "integer", "boolean"]
Causality = Literal["input", "output", "parameter", "local"]
Variability = Literal["constant", "parameter", "discrete", "continuous"]

_INITIAL_RESIDUAL = 1e-6  # of 1 + the largest state


@dataclass(frozen=True)
class Variable:
    """One scalar. An array element is named `x[1]` or `A[1,2]`; every value is held as a float."""

    name: str
    causality: Causality = "local"
    variability: Variability = "continuous"
    type: ValueType = "real"
    unit: str = ""
    description: str = ""
    start: float = 0.0  # at the default parameters; for a parameter, its value
    minimum: float = -math.inf
    maximum: float = math.inf
    nominal: float | None = None
    literals: tuple[str, ...] = ()  # of an enumeration, which is an integer that counts them from 1


@dataclass(frozen=True)
class Assertion:
    """A Modelica `assert`; `message` ends with its file name and line."""

    message: str
    is_warning: bool = False


class InitialState(NamedTuple):
    """Columns of CasADi numbers, or of symbols if the arguments were."""

    states: Any
    algebraics: Any
    is_solved: Any  # 1 if the initial equations hold there, else 0


@dataclass(frozen=True)
class Equations:
    """A semi-explicit index-1 DAE with events, as CasADi SX functions of dense columns.

    Unless noted, a function takes `(t, x, z, u, p, m)`: time, `states`, `algebraics`, `inputs`,
    `parameters` and the memory. The memory is all that changes only at events: discrete
    variables, the held value of each relation, and clocks. Only these functions know its layout.
    """

    name: str
    description: str
    source_digest: str  # of the Modelica text that the model needs, and its modifiers
    digest: str  # of those and of everything else that shaped the translation

    states: tuple[Variable, ...]
    algebraics: tuple[Variable, ...]  # the unknowns of nonlinear loops
    inputs: tuple[Variable, ...]
    parameters: tuple[Variable, ...]  # only those that can be set without translating again
    computed: tuple[Variable, ...]  # every other variable, dependent parameters included
    assertions: tuple[Assertion, ...]

    dynamics: ca.Function  # -> der(x), and one residual for each algebraic
    compute: ca.Function  # -> the values of `computed`
    check: ca.Function  # -> for each assertion, 1 where it holds and 0 where it fails

    # Initialisation: solve initial_residual = 0 for its own unknowns w, from initial_guess.
    # x_start is state_start(p), with whatever start values the user has set.
    state_start: ca.Function  # (p) -> x_start
    initial_guess: ca.Function  # (t, x_start, u, p) -> w
    initial_residual: ca.Function  # (w, t, x_start, u, p) -> one residual for each of w
    initial_values: ca.Function  # (w, t, x_start, u, p) -> x, z, m

    # Events. One is due after initialisation, when an indicator changes side, at
    # next_event_time, and when an input or a parameter was set. Then apply event_update, solving
    # for z before each pass, until a pass changes neither x nor m.
    indicators: ca.Function  # -> values that go from > 0 to <= 0, or back, at a state event
    next_event_time: ca.Function  # -> the time of the next time event, or inf
    event_update: ca.Function  # -> x, m

    # The last of w are relations inside algebraic loops, each 0 or 1. Solve for the others with
    # these held, flip those whose own residual is not 0, and repeat.
    switch_count: int = 0

    # For each delay(), the FMU writes a value, its slope and their time into three places of m.
    delay_places: tuple[int, ...] = ()  # the first of the three
    delayed: ca.Function | None = None  # -> what is delayed, the delay times, and their maxima

    warnings: tuple[str, ...] = ()  # about slips in the source, each with its file and line

    @property
    def memory_size(self) -> int:
        return int(self.dynamics.size1_in(5))

    @property
    def variables(self) -> dict[str, Variable]:
        """Every variable, by name."""
        groups = (self.inputs, self.parameters, self.states, self.algebraics, self.computed)
        return {variable.name: variable for group in groups for variable in group}

    def initial_state(self, t: Any, x_start: Any, u: Any, p: Any) -> InitialState:
        """Solve the initial equations by Newton's method, for numbers or for MX symbols."""
        known = (t, x_start, u, p)
        unknowns = self.initial_guess(*known)
        if unknowns.numel():
            options = {"error_on_fail": False, "show_eval_warnings": False}
            newton = ca.rootfinder("initial", "newton", self.initial_residual, options)
            unknowns = newton(unknowns, *known)
        x, z, _ = self.initial_values(unknowns, *known)
        sizes = ca.fabs(ca.vertcat(0, x, z))
        missed = ca.fabs(ca.vertcat(0, self.initial_residual(unknowns, *known)))
        # Entry by entry, because a norm passes over NaN.
        holds = ca.vertcat(missed <= _INITIAL_RESIDUAL * (1 + ca.mmax(sizes)), sizes < math.inf)
        return InitialState(x, z, ca.mmin(holds))
