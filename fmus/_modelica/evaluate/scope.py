"""The variables of a flat model as CasADi symbols, and its parameters as expressions."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass

import casadi as ca
import numpy as np

from fmus._common.errors import InputError
from fmus._equations import Assertion
from fmus._modelica.errors import ModelError, UnsupportedError, listing, located
from fmus._modelica.evaluate.discrete_state import Memory
from fmus._modelica.evaluate.expressions import Evaluator
from fmus._modelica.evaluate.functions import inline
from fmus._modelica.evaluate.operators import MAX_ARRAY_SIZE
from fmus._modelica.evaluate.values import (
    FALSE,
    Value,
    array,
    both,
    broadcast,
    elementwise,
    names_in,
    negation,
    scalar,
)
from fmus._modelica.syntax import Call, Declaration, Expression, FlatModel

MAX_STEPS = 500_000

_NAME_PART = re.compile(r"\[[\d,]+\]|\.?(?:'[^']*'|[^.\['\]]+)")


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


class ModelScope:
    """Looks names up for the evaluator, and collects what evaluation brings to light."""

    def __init__(self, model: FlatModel, *, events: bool) -> None:
        _check_size(model)
        self.model = model
        self.memory = Memory(ca.SX.sym("time"), events=events)
        self.defaults: dict[str, ca.SX] = {}  # of the tunable parameters
        self.free_parameters: set[str] = set()  # those that initial equations determine
        self.derivatives: dict[str, ca.SX] = {}  # by the name of the state
        self.implied_starts: dict[str, ca.SX] = {}  # of states that declare none
        self.checks: list[tuple[Assertion, ca.SX]] = []
        self._steps = 0
        self._values = {"time": scalar(self.memory.time)}
        self._attributes: dict[tuple[str, str], Value] = {}
        self._being_evaluated: list[str] = []
        self._members: dict[str, dict[str, None]] = defaultdict(dict)
        for name in model.declarations:
            parts = _NAME_PART.findall(name)
            for depth in range(1, len(parts)):
                self._members["".join(parts[:depth])][parts[depth]] = None
        self.scalars = {
            name: Scalar(name, declaration, position, value)
            for declaration in model.declarations.values()
            if declaration.type != "string" and not _lacks_value(declaration)
            for position, (name, value) in enumerate(
                zip(_element_names(declaration), self._value(declaration).flat, strict=True)
            )
        }

    def count_step(self) -> None:
        self._steps += 1
        if self._steps > MAX_STEPS:
            raise UnsupportedError(
                f"more than {MAX_STEPS} terms, once loops and functions are written out"
            )

    def find(self, name: str) -> Value | None:
        """Return a variable, a record, or an array of records."""
        if name in self._values:
            return self._values[name]
        if name in self.model.declarations:
            return self._value(self.model.declarations[name])
        if name not in self._members:
            return None
        members = {step: self.find(name + step) for step in self._members[name]}
        if next(iter(members)).startswith("."):
            return scalar({step[1:]: value for step, value in members.items()})
        indexed = {tuple(map(int, step[1:-1].split(","))): item for step, item in members.items()}
        records = (item.item() for _, item in sorted(indexed.items()) if item is not None)
        return array(records, max(indexed))

    def derivative(self, expression: ca.SX) -> ca.SX:
        """Modelica's der(), by the chain rule."""
        total = FALSE
        for symbol in ca.symvar(expression):
            if symbol.name() in self.memory.continuous:
                total = total + ca.densify(ca.jacobian(expression, symbol)) * self._rate(symbol)
        return total

    def call(self, caller: Evaluator, call: Call) -> list[Value]:
        if call.function not in self.model.functions:
            raise UnsupportedError(f"{call.function}()")
        return inline(self.model.functions[call.function], call, caller)

    def require(self, where: Evaluator, holds: ca.SX, message: str, is_warning: bool) -> None:
        fails = both(where.guard, negation(holds))
        if fails.is_zero():
            return
        if where.moment != "always" and not self.defaults.keys() >= set(names_in(fails)):
            fails = self.memory.latch(fails, only_initially=where.moment == "initial")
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

    def unknowns(self) -> dict[str, Scalar]:
        """Return the variables that the equations determine, states included."""
        return {
            name: element
            for name, element in self.scalars.items()
            if element.declaration.variability in ("continuous", "discrete")
            and element.declaration.causality != "input"
        }

    def guessed(self) -> set[str]:
        """Return the states, and the continuous unknowns with a start value other than zero."""
        return self.derivatives.keys() | {
            name
            for name, element in self.unknowns().items()
            if name in self.memory.continuous and not self.start(element).is_zero()
        }

    def evaluate(self, declaration: Declaration, expression: Expression) -> Value:
        """Evaluate an attribute or a parameter's binding, to the shape of its variable."""
        with located(declaration.place):
            value = Evaluator(self, declaration.place, raises_events=False).evaluate(expression)
            return broadcast(value, declaration.shape)

    def _rate(self, symbol: ca.SX) -> ca.SX:
        name = symbol.name()
        if name == "time":
            return ca.SX(1)
        if name not in self.scalars:
            raise UnsupportedError(f"der({name}); give {name} a variable of its own")
        if self.scalars[name].declaration.causality == "input":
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
        if declaration.variability in ("continuous", "discrete"):
            if declaration.type == "string":
                raise UnsupportedError(f"the String variable '{declaration.name}'")
            self.memory.continuous.update(names)
            return symbols
        if not all(declaration.fixed):
            self.free_parameters.update(names)
            for symbol in symbols.flat:
                self.memory.hold(symbol, "a parameter with fixed = false")
            return symbols
        source = declaration.binding or declaration.attributes.get("start")
        if source is None:
            raise ModelError(f"the parameter '{declaration.name}' has no value. Give it one.")
        value = self.evaluate(declaration, source)
        return elementwise(self._tunable, symbols, value) if declaration.is_tunable else value

    def _tunable(self, symbol: ca.SX, value: ca.SX) -> ca.SX:
        """A parameter can be set unless it follows others."""
        if not value.is_constant():
            return value
        self.defaults[symbol.name()] = value
        return symbol


def _check_size(model: FlatModel) -> None:
    total = 0
    for declaration in model.declarations.values():
        total += math.prod(declaration.shape)
        if total > MAX_ARRAY_SIZE:
            raise InputError(
                f"{declaration.place}: with '{declaration.name}' the model passes the limit of "
                f"{MAX_ARRAY_SIZE} scalar variables. Make its arrays smaller."
            )


def _lacks_value(declaration: Declaration) -> bool:
    """Such a parameter is a fault only if something reads it."""
    is_fixed = declaration.variability in ("parameter", "constant") and all(declaration.fixed)
    return is_fixed and not declaration.binding and "start" not in declaration.attributes


def _element_names(declaration: Declaration) -> list[str]:
    if not declaration.shape:
        return [declaration.name]
    return [
        f"{declaration.name}[{','.join(str(index + 1) for index in indices)}]"
        for indices in np.ndindex(*declaration.shape)
    ]
