"""Evaluation of Modelica expressions to CasADi expressions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, Protocol

import casadi as ca

from fmus._modelica.errors import ModelError, UnsupportedError
from fmus._modelica.evaluate import operators, subscripts, texts
from fmus._modelica.evaluate.discrete_state import Memory
from fmus._modelica.evaluate.values import (
    TRUE,
    Budget,
    Value,
    Wording,
    both,
    choose,
    elementwise,
    negation,
    rows,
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
    Record,
    Shared,
)

_SAFE_OPERAND = 0.5  # inside the domain of every partial function, with a finite slope


class Scope(Protocol):
    """What an expression needs from the model around it."""

    memory: Memory
    budget: Budget
    shared: dict[tuple[Shared, bool], Value]

    def find(self, name: str) -> Value: ...
    def delay(self, where: Evaluator, value: ca.SX, time: ca.SX, longest: ca.SX) -> ca.SX: ...
    def derivative(self, expression: ca.SX) -> ca.SX: ...
    def call(self, caller: Evaluator, call: Call) -> list[Value]: ...
    def require(self, where: Evaluator, holds: ca.SX, message: str, is_warning: bool) -> None: ...


@dataclass(frozen=True)
class BoundFunction:
    """A function as a value, with the arguments that have been given to it so far."""

    function: str
    arguments: Mapping[str, Value]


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
        self.scope.budget.spend()
        match expression:
            case Constant(value):
                return scalar(value)
            case Name(name):
                return self.local[name] if name in self.local else self.scope.find(name)
            case Index(base):
                whole, indices = self.evaluate(base), self.evaluate_subscripts(expression)
                return subscripts.select(whole, indices, self.require_in_range)
            case Field(base, name):
                return field_of(self.evaluate(base), name)
            case Operation(operator, operands):
                return self._operation(operator, operands)
            case Call():
                return self.scope.call(self, expression)[0]
            case Choice():
                return self._choice(expression)
            case Comprehension(body, iterator, values):
                items = rows(self.evaluate(values))
                return stack([self.knowing({iterator: item}).evaluate(body) for item in items])
        return self._whole(expression)

    def _whole(self, expression: Expression) -> Value:
        if isinstance(expression, Record):
            return scalar({name: self.evaluate(item) for name, item in expression.fields.items()})
        if not isinstance(expression, Shared):
            raise UnsupportedError("a list of function outputs in this position")
        if self.local or self.guard is not TRUE:
            return self.evaluate(expression.value)
        if (key := (expression, self.raises_events)) not in self.scope.shared:
            self.scope.shared[key] = self.evaluate(expression.value)
        return self.scope.shared[key]

    def knowing(self, values: Mapping[str, Value]) -> Evaluator:
        local = {**self.local, **values}
        return type(self)(
            self.scope, self.place, local, self.guard, self.raises_events, self.moment
        )

    def function(self, key: str, arguments: Mapping[str, Value]) -> BoundFunction:
        """`key` names a function, or an input that holds one."""
        held = self.local[key].item() if key in self.local else BoundFunction(key, {})
        return BoundFunction(held.function, {**held.arguments, **arguments})

    def given(self, condition: ca.SX) -> Evaluator:
        return replace(self, guard=both(self.guard, condition))

    def evaluate_subscripts(self, index: Index) -> subscripts.Subscripts:
        return [self.evaluate(item) if item else None for item in index.subscripts]

    def require_in_range(self, holds: ca.SX) -> None:
        self.scope.require(self, holds, "A subscript is out of range", False)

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
                return scalar(
                    texts.as_text(operands[0], *(self.evaluate(item).item() for item in operands))
                )
            case "function" if isinstance(call := operands[0], Call):
                bound = {name: self.evaluate(value) for name, value in call.named.items()}
                return scalar(self.function(call.function, bound))
            case "row by row":
                return self._row_by_row(operands[0], self.evaluate(operands[1]).item())
        values = [self.evaluate(operand) for operand in operands]
        if operator in operators.TOTAL_FUNCTIONS:
            return operators.TOTAL_FUNCTIONS[operator](*values)
        if operator == "^" and values[0].ndim == 2:
            return operators.matrix_power(*values)
        return elementwise(partial(self._scalar_operation, operator), *values)

    def _row_by_row(self, body: Expression, arrays: Mapping[str, Value]) -> Value:
        if len({len(value) for value in arrays.values()}) > 1:
            raise ModelError("these arrays differ in size.")
        each = zip(*map(rows, arrays.values()), strict=True)
        return stack(
            [self.knowing(dict(zip(arrays, row, strict=True))).evaluate(body) for row in each]
        )

    def _scalar_operation(self, operator: str, *operands: Any) -> ca.SX:
        memory = self.scope.memory
        if operator in operators.RELATIONS:
            return self._relation(operator, *operands)
        if operator in operators.PARTIAL_FUNCTIONS:
            return self._partial(operator, *operands)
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
            case "delay", (value, time, *longest):
                return self.scope.delay(self, value, time, (longest or [time])[0])
        raise UnsupportedError(f"{operator}()")

    def _partial(self, operator: str, *operands: ca.SX) -> ca.SX:
        last = operands[-1]
        last = self._positive(last) if operator in ("sqrt", "log", "log10") else self._safe(last)
        result = operators.PARTIAL_FUNCTIONS[operator](*operands[:-1], last)
        is_reached = self.raises_events and self.guard.is_one()
        if is_reached and len(operands) == 1 and last.is_constant() and not result.is_regular():
            raise ModelError(f"{operator}({last}) has no value.")
        return result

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
        if isinstance(left, Wording) or isinstance(right, Wording):
            raise UnsupportedError("comparing strings that change during a run")
        if operator not in ("==", "<>") and not isinstance(left, str):
            if self.raises_events:
                return self.scope.memory.relation(operator, left, right)
            if self.moment == "always":
                return self.scope.memory.quiet_relation(operator, left, right)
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


def field_of(records: Value, name: str) -> Value:
    if records.ndim:
        return stack([field_of(row, name) for row in rows(records)])
    record = records.item()
    if not isinstance(record, dict) or name not in record:
        raise ModelError(f"the field '{name}' has no value here. Give it one.")
    found: Value = record[name]
    return found
