"""Evaluation of Modelica expressions to CasADi expressions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, Protocol

import casadi as ca

from fmus._modelica.errors import ModelError, UnsupportedError
from fmus._modelica.evaluate import operators, subscripts
from fmus._modelica.evaluate.discrete_state import Memory
from fmus._modelica.evaluate.values import (
    TRUE,
    Value,
    both,
    choose,
    elementwise,
    negation,
    scalar,
    stack,
)
from fmus._modelica.syntax import (
    Call,
    Choice,
    Comprehension,
    Constant,
    Expression,
    Field,
    Index,
    Name,
    Operation,
    Place,
)

_SAFE_OPERAND = 0.5  # inside the domain of every partial function, with a finite slope


class Scope(Protocol):
    """What an expression needs from the model around it."""

    memory: Memory

    def count_step(self) -> None: ...
    def find(self, name: str) -> Value | None: ...
    def derivative(self, expression: ca.SX) -> ca.SX: ...
    def call(self, caller: Evaluator, call: Call) -> list[Value]: ...
    def require(self, where: Evaluator, holds: ca.SX, message: str, is_warning: bool) -> None: ...


@dataclass(frozen=True)
class Evaluator:
    """Evaluates expressions at one point of a model or a function."""

    scope: Scope
    place: Place
    local: Mapping[str, Value] = field(default_factory=dict)
    guard: ca.SX = TRUE  # true when this point is reached
    raises_events: bool = True
    moment: Literal["always", "event", "initial"] = "always"  # when the expression counts

    def evaluate(self, expression: Expression) -> Value:
        self.scope.count_step()
        match expression:
            case Constant(value):
                return scalar(value)
            case Name() | Index() | Field():
                return self._reference(expression)
            case Operation(operator, operands):
                return self._operation(operator, operands)
            case Call():
                return self.scope.call(self, expression)[0]
            case Choice():
                return self._choice(expression)
            case Comprehension(body, iterator, values):
                items = map(scalar, self.evaluate(values))
                return stack([self.knowing({iterator: item}).evaluate(body) for item in items])
        raise UnsupportedError("a list of function outputs in this position")

    def knowing(self, values: Mapping[str, Value]) -> Evaluator:
        return replace(self, local={**self.local, **values})

    def given(self, condition: ca.SX) -> Evaluator:
        return replace(self, guard=both(self.guard, condition))

    def evaluate_subscripts(self, index: Index) -> subscripts.Subscripts:
        return [self.evaluate(item) if item else None for item in index.subscripts]

    def require_in_range(self, holds: ca.SX) -> None:
        self.scope.require(self, holds, "A subscript is out of range", False)

    def flat_name(self, expression: Expression) -> str | None:
        """Spell a reference such as `tank[i].level` the way the flat model names it."""
        match expression:
            case Name(name):
                return name
            case Field(base, name) if prefix := self.flat_name(base):
                return f"{prefix}.{name}"
            case Index(base) if prefix := self.flat_name(base):
                indices = [
                    str(int(index.item()))
                    for index in self.evaluate_subscripts(expression)
                    if index is not None and not index.ndim and index.item().is_constant()
                ]
                if len(indices) == len(expression.subscripts):
                    return f"{prefix}[{','.join(indices)}]"
        return None

    def _reference(self, expression: Name | Index | Field) -> Value:
        if isinstance(expression, Index):
            base, indices = self.evaluate(expression.base), self.evaluate_subscripts(expression)
            return subscripts.select(base, indices, self.require_in_range)
        if name := self.flat_name(expression):
            value = self.local[name] if name in self.local else self.scope.find(name)
            if value is not None:
                return value
        if isinstance(expression, Name):
            raise UnsupportedError(f"'{expression.name}' as a value")
        return _field(self.evaluate(expression.base), expression.name)

    def _choice(self, choice: Choice) -> Value:
        condition = self.evaluate(choice.condition).item()
        if condition.is_constant():
            return self.evaluate(choice.otherwise if condition.is_zero() else choice.then)
        then = self.given(condition).evaluate(choice.then)
        return choose(condition, then, self.given(negation(condition)).evaluate(choice.otherwise))

    def _operation(self, operator: str, operands: Sequence[Expression]) -> Value:
        match operator:
            case "noEvent" | "smooth":
                return replace(self, raises_events=False).evaluate(operands[-1])
            case "homotopy":
                return self.evaluate(operands[0])
            case "initial":
                return scalar(self.scope.memory.is_initial)
            case "String":
                return scalar(f"<{self.flat_name(operands[0]) or 'value'}>")
        values = [self.evaluate(operand) for operand in operands]
        if operator in operators.TOTAL_FUNCTIONS:
            return operators.TOTAL_FUNCTIONS[operator](*values)
        if operator == "^" and values[0].ndim == 2:
            return operators.matrix_power(*values)
        return elementwise(partial(self._scalar_operation, operator), *values)

    def _scalar_operation(self, operator: str, *operands: Any) -> ca.SX:
        memory = self.scope.memory
        if operator in operators.RELATIONS:
            return self._relation(operator, *operands)
        if operator in operators.PARTIAL_FUNCTIONS:
            last = operands[-1]
            last = (
                self._positive(last) if operator in ("sqrt", "log", "log10") else self._safe(last)
            )
            return operators.PARTIAL_FUNCTIONS[operator](*operands[:-1], last)
        match operator, operands:
            case "^" | ".^", (base, exponent):
                return self._power(base, exponent)
            case "floor" | "ceil" | "integer" | "div" | "mod" | "rem", _:
                return self._rounding(operator, *operands)
            case "der", (operand,):
                return self.scope.derivative(operand)
            case "pre", (operand,):
                return memory.previous(operand)
            case "edge", (operand,):
                return both(operand, negation(memory.previous(operand)))
            case "change", (operand,):
                return operand != memory.previous(operand)
            case "sample", (start, interval):
                self.scope.require(self, interval > 0, "A sample interval must be positive", False)
                return memory.sample(start, interval)
        raise UnsupportedError(f"{operator}()")

    def _safe(self, operand: ca.SX) -> ca.SX:
        """Keep a branch that is not taken finite: its NaN would spoil reverse-mode derivatives."""
        if self.guard.is_one() or operand.is_constant():
            return operand
        return ca.if_else(self.guard, operand, _SAFE_OPERAND)

    def _positive(self, operand: ca.SX) -> ca.SX:
        """In `if h > 0 then sqrt(h)`, a solver steps past h = 0 before it can find the event."""
        is_really_reached = self.scope.memory.literally(self.guard, about=operand)
        if is_really_reached is not self.guard:
            operand = ca.if_else(is_really_reached, operand, ca.fabs(operand))
        return self._safe(operand)

    def _power(self, base: ca.SX, exponent: ca.SX) -> ca.SX:
        if not exponent.is_constant():  # a reaction order of 0 must not give a slope of 0 * inf
            base = ca.if_else(both(exponent == 0, base == 0), 1, base)
        if not exponent.is_integer():
            return self._positive(base) ** exponent
        return (base if int(exponent) >= 0 else self._safe(base)) ** exponent

    def _relation(self, operator: str, left: Any, right: Any) -> ca.SX:
        if self.raises_events and operator not in ("==", "<>") and not isinstance(left, str):
            return self.scope.memory.relation(operator, left, right)
        return ca.SX(operators.RELATIONS[operator](left, right))

    def _rounding(self, operator: str, value: ca.SX, divisor: ca.SX = TRUE) -> ca.SX:
        floor = self.scope.memory.floor if self.raises_events else ca.floor
        ratio = value / self._safe(divisor)
        if operator == "ceil":
            return -floor(-ratio)
        whole = floor(ratio)
        if operator in ("div", "rem"):  # these round towards zero
            whole = ca.if_else(whole >= 0, whole, -floor(-ratio))
        return value - whole * divisor if operator in ("mod", "rem") else whole


def _field(records: Value, name: str) -> Value:
    if records.ndim:
        return stack([_field(records[row, ...], name) for row in range(len(records))])
    record = records.item()
    if not isinstance(record, dict) or name not in record:
        raise ModelError(f"there is no field '{name}' here.")
    found: Value = record[name]
    return found
