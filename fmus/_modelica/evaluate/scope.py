"""The variables of a flat model as CasADi symbols, and its parameters as expressions."""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from fmus._common.errors import InputError
from fmus._equations import Assertion
from fmus._modelica.errors import ModelError, NotKnownError, UnsupportedError, listing, located
from fmus._modelica.evaluate.discrete_state import Memory
from fmus._modelica.evaluate.expressions import Evaluator
from fmus._modelica.evaluate.functions import inline
from fmus._modelica.evaluate.values import (
    FALSE,
    Budget,
    Value,
    Wording,
    array,
    both,
    broadcast,
    elementwise,
    names_in,
    negation,
    scalar,
    substitute,
)
from fmus._modelica.syntax import Call, Constant, Declaration, Expression, FlatModel, Place, Shared

DELAY_LAGS = 8  # in a model that must do without events


@dataclass(frozen=True)
class Scalar:
    """One element of a declared variable."""

    name: str
    declaration: Declaration
    position: int
    value: ca.SX  # its symbol or, for a constant or a dependent parameter, its expression

    @property
    def is_fixed(self) -> bool:
        fixed = self.declaration.fixed
        return fixed[self.position % len(fixed)]

    @property
    def state_select(self) -> int:
        choices = self.declaration.state_select
        return choices[self.position % len(choices)]


class ModelScope:
    """Looks names up for the evaluator, and collects what evaluation brings to light."""

    def __init__(self, model: FlatModel, *, events: bool) -> None:
        self.model = model
        self.memory = Memory(ca.SX.sym("time"), events=events)
        self.defaults: dict[str, ca.SX] = {}  # of the tunable parameters
        self.free_parameters: set[str] = set()  # those that initial equations determine
        self.derivatives: dict[str, ca.SX] = {}  # by the name of the state
        self.implied_starts: dict[str, ca.SX] = {}  # of states that declare none
        self.checks: list[tuple[Assertion, ca.SX]] = []
        self.demoted: set[str] = set()  # no states, although the model takes their derivatives
        self.added_equations: list[tuple[Place, ca.SX]] = []  # for the added variables
        self.added_starts: list[tuple[Place, ca.SX]] = []  # their initial equations
        self.budget = Budget()
        self.shared: dict[tuple[Shared, bool], Value] = {}
        self.warnings: list[str] = []
        self._values = {"time": scalar(self.memory.time)}
        self._attributes: dict[tuple[str, str], Value] = {}
        self._being_evaluated: list[str] = []
        self.scalars = {
            name: Scalar(name, declaration, position, value)
            for declaration in model.declarations.values()
            if declaration.type != "string" and not declaration.is_hidden
            if not _lacks_value(declaration)
            for position, (name, value) in enumerate(
                zip(_element_names(declaration), self._value(declaration).flat, strict=True)
            )
        }
        for declaration in model.declarations.values():
            if declaration.type == "string" and declaration.variability == "discrete":
                self._value(declaration)

    def find(self, name: str) -> Value:
        if name in self._values:
            return self._values[name]
        return self._value(self.model.declarations.get(name) or self.model.constant(name))

    def add_variable(self, symbol: ca.SX, place: Place, **details: Any) -> None:
        """Make an unknown of a symbol that the model does not declare."""
        name = symbol.name()
        self.scalars[name] = Scalar(
            name, Declaration(place, name, is_hidden=True, **details), 0, symbol
        )
        self.memory.continuous.add(name)

    def add_root(
        self, where: Evaluator, root: ca.SX, residual: ca.SX, low: float, high: float
    ) -> None:
        """Leave the zero of a function to the solver of algebraic loops."""
        limits = {"start": (low + high) / 2, "min": low, "max": high}
        attributes = {name: Constant(value) for name, value in limits.items()}
        self.add_variable(root, where.place, attributes=attributes, has_own_start=True)
        self.added_equations.append(
            (where.place, ca.if_else(where.guard, residual, root - limits["start"]))
        )
        message = f"A function has no zero between {low:g} and {high:g}"
        self.require(where, both(root >= low, root <= high), message, False)

    def delay(self, where: Evaluator, value: ca.SX, time: ca.SX, longest: ca.SX) -> ca.SX:
        """Modelica's delay(). Without events there is no memory, so lags take its place."""
        default = substitute(longest, self.defaults)
        if default.is_zero():
            if not longest.is_zero():
                raise NotKnownError("a delay of 0", names_in(longest))
            return value
        message = "A delay time must be positive, and no longer than its stated maximum"
        self.require(where, both(longest > 0, both(time >= 0, time <= longest)), message, False)
        if self.memory.events:
            return self.memory.delay(value, time, longest)
        self.warnings.append(
            f"{where.place}: in a model for the controller or for a fit, delay() is a chain of "
            f"{DELAY_LAGS} lags with the same mean delay."
        )
        chain, source = len(self.added_starts) // DELAY_LAGS + 1, value
        starts = {name: self.start(item) for name, item in self.unknowns(with_inputs=True).items()}
        start = substitute(value, starts)
        for position in range(1, DELAY_LAGS + 1):
            lag = ca.SX.sym(f"_delay{chain}.lag[{position}]")
            self.add_variable(lag, where.place)
            if self.defaults.keys() >= set(names_in(start)):
                self.implied_starts[lag.name()] = start
            balance = self.rate(lag) - DELAY_LAGS * (source - lag) / time
            self.added_equations.append((where.place, balance))
            self.added_starts.append((where.place, lag - value))
            source = lag
        return source

    def derivative(self, expression: ca.SX) -> ca.SX:
        """Modelica's der(), by the chain rule."""
        total = FALSE
        for symbol in ca.symvar(expression):
            if any(symbol.name() == delay.slot for delay in self.memory.delays):
                raise UnsupportedError("the derivative of a delayed value")
            if symbol.name() in self.memory.continuous:
                total = total + ca.densify(ca.jacobian(expression, symbol)) * self.rate(symbol)
        return total

    def call(self, caller: Evaluator, call: Call) -> list[Value]:
        return inline(self.model.function, call, caller)

    def require(self, where: Evaluator, holds: ca.SX, message: str, is_warning: bool) -> None:
        fails = both(where.guard, negation(holds))
        if fails.is_zero():
            return
        if where.moment != "always" and not self.defaults.keys() >= set(names_in(fails)):
            fails = self.memory.latch(fails, only_initially=where.moment == "initial")
        elif self.memory.events and (initial := self.memory.is_initial.name()) in names_in(fails):
            fails = substitute(fails, {initial: self.memory.is_starting()})
        text = f"{message} ({where.place.path.name}:{where.place.line})"
        self.checks.append((Assertion(text, is_warning), negation(fails)))

    def attribute(self, element: Scalar, attribute: str) -> ca.SX | None:
        """Return the start, min, max or nominal value, where there is one."""
        declaration = element.declaration
        if attribute not in declaration.attributes:
            return None
        key = (declaration.name, attribute)
        if key not in self._attributes:
            self._attributes[key] = self.evaluate(declaration, declaration.attributes[attribute])
        return self._attributes[key].flat[element.position]

    def start(self, element: Scalar) -> ca.SX:
        start = self.attribute(element, "start")
        if start is None:
            return self.implied_starts.get(element.name, FALSE)
        if varying := set(names_in(start)) - self.defaults.keys() - self.free_parameters:
            raise InputError(
                f"{element.declaration.place}: the start value of '{element.name}' may read only "
                f"parameters, not {listing(sorted(varying))}. Use an initial equation instead."
            )
        return start

    def unknowns(self, *, with_inputs: bool = False) -> dict[str, Scalar]:
        """Return the variables that the equations determine, states included."""
        return {
            name: element
            for name, element in self.scalars.items()
            if element.declaration.variability in ("continuous", "discrete")
            and (with_inputs or element.declaration.causality != "input")
        }

    def guessed(self) -> dict[str, bool]:
        """Return the unknowns with a start value other than zero, and whether it is their own.

        That of a type, such as 288.15 K for any temperature, says less. A state's always counts.
        """
        return {
            name: element.declaration.has_own_start
            for name, element in self.unknowns().items()
            if name in self.memory.continuous and not self.start(element).is_zero()
        } | dict.fromkeys(self.derivatives, True)

    def evaluate(self, declaration: Declaration, expression: Expression) -> Value:
        """Evaluate an attribute or a parameter's binding, to the shape of its variable."""
        with located(declaration.place):
            value = Evaluator(self, declaration.place, raises_events=False).evaluate(expression)
            return broadcast(value, declaration.shape)

    def rate(self, symbol: ca.SX) -> ca.SX:
        name = symbol.name()
        if name == "time":
            return ca.SX(1)
        if name in self.scalars and self.scalars[name].declaration.causality == "input":
            raise UnsupportedError(f"the derivative of an input, here '{name}'")
        self.memory.continuous.add(f"der({name})")
        return self.derivatives.setdefault(name, ca.SX.sym(f"der({name})"))

    def _value(self, declaration: Declaration) -> Value:
        name = declaration.name
        if name in self._being_evaluated:
            circle = " -> ".join([*self._being_evaluated, name])
            raise ModelError(f"parameters depend on each other in a circle: {circle}.")
        if name not in self._values:
            self._being_evaluated.append(name)
            with located(declaration.place):
                self._values[name] = self._declare(declaration)
            self._being_evaluated.pop()
        return self._values[name]

    def _declare(self, declaration: Declaration) -> Value:
        names = _element_names(declaration)
        symbols = array(map(ca.SX.sym, names), declaration.shape)
        if not names:
            return symbols
        if declaration.variability in ("continuous", "discrete"):
            if declaration.type == "string":
                return self._text(declaration)
            self.memory.continuous.update(names)
            return symbols
        if not all(declaration.fixed):
            self.free_parameters.update(names)
            for symbol in symbols.flat:
                self.memory.hold(symbol, "a parameter with fixed = false")
            return symbols
        has_start = declaration.variability == "parameter" and "start" in declaration.attributes
        source = declaration.binding or (declaration.attributes["start"] if has_start else None)
        if source is None:
            raise ModelError(f"the parameter '{declaration.name}' has no value. Give it one.")
        value = self.evaluate(declaration, source)
        is_tunable = declaration.is_tunable and declaration.name not in self.model.structural
        return elementwise(self._tunable, symbols, value) if is_tunable else value

    def _text(self, declaration: Declaration) -> Value:
        value = self.evaluate(declaration, declaration.binding) if declaration.binding else None
        if value is None or any(isinstance(text, Wording) for text in value.flat):
            raise UnsupportedError(f"the String variable '{declaration.name}'")
        return value

    def _tunable(self, symbol: ca.SX, value: ca.SX) -> ca.SX:
        """A parameter can be set unless it follows others."""
        if not value.is_constant():
            return value
        self.defaults[symbol.name()] = value
        return symbol


def _lacks_value(declaration: Declaration) -> bool:
    """Such a parameter is a fault only if something reads it."""
    is_fixed = declaration.variability in ("parameter", "constant") and all(declaration.fixed)
    has_start = declaration.variability == "parameter" and "start" in declaration.attributes
    return is_fixed and not declaration.binding and not has_start


def _element_names(declaration: Declaration) -> list[str]:
    if not declaration.shape:
        return [declaration.name]
    return [
        f"{declaration.name}[{','.join(str(index + 1) for index in indices)}]"
        for indices in np.ndindex(*declaration.shape)
    ]
