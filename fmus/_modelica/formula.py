"""A Modelica expression outside any model, such as an objective, as a CasADi expression."""

import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import casadi as ca

from fmus._common.errors import InputError, suggest
from fmus._modelica.errors import ModelError, UnsupportedError
from fmus._modelica.evaluate.discrete_state import Memory
from fmus._modelica.evaluate.expressions import Evaluator
from fmus._modelica.evaluate.operators import RELATIONS
from fmus._modelica.evaluate.values import Budget, Value, leaves, scalar
from fmus._modelica.source.expression import parse_expression
from fmus._modelica.syntax import (
    Call,
    Choice,
    Constant,
    Expression,
    Field,
    Index,
    Name,
    Operation,
    Outputs,
    Place,
    Shared,
)

MAX_LENGTH = 100_000

_FRAMES_PER_CHARACTER = 20  # the most that one bracket or operator adds to the stack
_LOGICAL = ("and", "or", "not")
_OF_ONE = "abs sign sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh floor ceil integer"
_ARGUMENT_COUNTS = {
    **dict.fromkeys([*_OF_ONE.split(), "sum", "product", "noEvent"], 1),
    **dict.fromkeys(["min", "max", "atan2", "div", "mod", "rem", "smooth"], 2),
    "semiLinear": 3,
}


def evaluate_formula(
    text: str,
    names: Mapping[str, ca.SX],
    *,
    booleans: Collection[str] = (),
    names_are: str = "known name",
) -> ca.SX:
    """Return the number that `text` stands for, or raise an InputError.

    Parameters
    ----------
    text
        A Modelica expression, without operators that need time or events.
    names
        The scalar that each name stands for. An element of an array is named as in ``x[1,2]``.
    booleans
        Those of the names that may serve as conditions.
    names_are
        Ends the message "'x' is no ...".
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"longer than the limit of {MAX_LENGTH:,} characters. Shorten it.")
    scope = _FormulaScope(names, booleans, names_are)
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + _FRAMES_PER_CHARACTER * len(text))
    try:
        tree = parse_expression(text, names)
        evaluator = _FormulaEvaluator(scope, Place(Path(), 1), raises_events=False)
        evaluator.expect_numbers(tree)
        value = evaluator.evaluate(tree)
    except UnsupportedError as error:
        raise InputError(f"cannot use {error.construct}.") from None
    except (ModelError, InputError) as error:
        raise InputError(str(error)) from None
    except (ValueError, TypeError, IndexError, OverflowError):  # NumPy's words for it
        raise InputError("an array stands where a number belongs, or the reverse.") from None
    finally:
        sys.setrecursionlimit(limit)
    if value.ndim:
        raise InputError("this is an array, not one number. Use sum(), or pick an element.")
    return value.item()


@dataclass
class _FormulaScope:
    names: Mapping[str, ca.SX]
    booleans: Collection[str]
    names_are: str
    memory: Memory = field(default_factory=lambda: Memory(ca.SX.sym("time"), events=False))
    budget: Budget = field(default_factory=Budget)
    shared: dict[tuple[Shared, bool], Value] = field(default_factory=dict)

    def find(self, name: str) -> Value:
        if name not in self.names:
            raise ModelError(f"'{name}' is no {self.names_are}. {suggest(name, self.names)}")
        return scalar(self.names[name])

    def derivative(self, expression: ca.SX) -> ca.SX:
        raise UnsupportedError("der()")

    def delay(self, where: Evaluator, value: ca.SX, time: ca.SX, longest: ca.SX) -> ca.SX:
        raise UnsupportedError("delay()")

    def call(self, caller: Evaluator, call: Call) -> list[Value]:
        name, given = call.function, len(call.arguments)
        if name not in _ARGUMENT_COUNTS:
            raise ModelError(f"unknown function '{name}'. {suggest(name, _ARGUMENT_COUNTS)}")
        if call.named:
            raise ModelError(f"{name}() takes no named argument. Give the values in order.")
        is_reduction = name in ("min", "max") and given == 1
        count = _ARGUMENT_COUNTS[name]
        if given != count and not (is_reduction and caller.evaluate(call.arguments[0]).ndim):
            raise ModelError(f"{name}() takes {count} argument(s), not {given}.")
        return [caller.evaluate(Operation(name, call.arguments))]

    def require(self, where: Evaluator, holds: ca.SX, message: str, is_warning: bool) -> None:
        raise UnsupportedError("a subscript that can change during a run")


class _FormulaEvaluator(Evaluator):
    """Adds what a model's flattening sees to: it resolves names, and checks types."""

    scope: _FormulaScope

    def evaluate(self, expression: Expression) -> Value:
        match expression:
            case Constant(str()):
                raise UnsupportedError("a string")
            case Outputs():
                raise ModelError("expected one value in ( ). A number takes a decimal point.")
            case Index() | Field() if not self._is_local(expression):
                if name := self.flat_name(expression):  # an element may be known without its array
                    return self.scope.find(name)
            case Operation("implied range", (Operation(_, sized), *_)):
                return self.evaluate(
                    Operation(":", (Constant(1), Constant(1), Operation("size", sized)))
                )
            case Choice(condition):
                self._expect_conditions(condition)
            case Operation(operator, operands) if operator in _LOGICAL:
                self._expect_conditions(*operands)
            case Operation(operator, operands) if operator not in ("==", "<>", "noEvent"):
                self.expect_numbers(*operands)
        return super().evaluate(expression)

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

    def evaluate_subscripts(self, index: Index) -> list[Value | None]:
        subscripts = list(super().evaluate_subscripts(index))
        for item in (item for value in subscripts if value is not None for item in leaves(value)):
            if item.is_constant() and not item.is_integer():
                raise ModelError(f"the subscript {item} is no whole number.")
        return subscripts

    def expect_numbers(self, *expressions: Expression) -> None:
        if any(map(self._is_condition, expressions)):
            raise ModelError("a condition is no number. Write `if condition then 1 else 0`.")

    def _expect_conditions(self, *expressions: Expression) -> None:
        for item in expressions:
            if not self._is_condition(item) and self.flat_name(item) not in self.scope.booleans:
                raise ModelError("a number is no condition. Compare it, with one of < <= > >=.")

    def _is_condition(self, expression: Expression) -> bool:
        match expression:
            case Constant(value):
                return isinstance(value, bool)
            case Choice(_, inner, _) | Call("noEvent", (inner,)):
                return self._is_condition(inner)
            case Operation(operator):
                return operator in RELATIONS or operator in _LOGICAL
        return False

    def _is_local(self, reference: Expression) -> bool:
        while isinstance(reference, Index | Field):
            reference = reference.base
        return isinstance(reference, Name) and reference.name in self.local
