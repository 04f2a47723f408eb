"""The value of a Modelica expression: a NumPy array of SX scalars, strings or records.

A scalar is an array of no dimensions, and a record is a dict of values.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from fmus._modelica.errors import ModelError, NotKnownError, UnsupportedError

Value = NDArray[np.object_]
TRUE = ca.SX(1)
FALSE = ca.SX(0)
MAX_STEPS = 500_000


class Wording(str):
    """A text that varies during a run. It stands in a message, and cannot be compared."""


class Budget:
    """Counts the terms that have been evaluated."""

    def __init__(self) -> None:
        self.steps = 0

    def spend(self) -> None:
        self.steps += 1
        if self.steps > MAX_STEPS:
            self.foresee(0)

    def foresee(self, steps: int) -> None:
        if self.steps + steps > MAX_STEPS:
            raise UnsupportedError(
                f"more than {MAX_STEPS} terms, once loops and functions are written out"
            )


def array(elements: Iterable[Any], shape: Sequence[int]) -> Value:
    # np.array would look inside each SX.
    return np.fromiter(elements, dtype=object).reshape(shape)


def scalar(element: Any) -> Value:
    return array([ca.SX(float(element)) if isinstance(element, int | float) else element], ())


def vector(numbers: Iterable[float]) -> Value:
    return array(map(ca.SX, numbers), (-1,))


def stack(rows: Sequence[Value]) -> Value:
    """Join values of one shape along a new first dimension."""
    if len({row.shape for row in rows}) > 1:
        raise ModelError("the elements of this array differ in size.")
    return np.stack(rows) if rows else vector([])


def rows(value: Value) -> list[Value]:
    return [value[row, ...] for row in range(len(value))]


def broadcast(value: Value, shape: Sequence[int]) -> Value:
    """Repeat `value` along the leading dimensions that it lacks."""
    if value.ndim and value.shape != tuple(shape[-value.ndim :]):
        if value.size or np.prod(shape):
            raise ModelError(f"the dimensions {list(value.shape)} and {list(shape)} differ.")
        return value.reshape(shape)
    return np.broadcast_to(value, shape)


def elementwise(operation: Callable[..., Any], *operands: Value) -> Value:
    if operands and not any(operand.ndim for operand in operands):
        result = np.empty((), dtype=object)
        result[()] = operation(*(operand.item() for operand in operands))
        return result
    shape = max((operand.shape for operand in operands), key=len, default=())
    columns = [broadcast(operand, shape).flat for operand in operands]
    return array(map(operation, *columns) if columns else [operation()], shape)


def leaves(value: Value) -> Iterator[Any]:
    """Yield the scalars in row-major order, a record's by the names of its fields."""
    for element in value.flat:
        if isinstance(element, dict):
            for name in sorted(element):
                yield from leaves(element[name])
        else:
            yield element


def map_leaves(operation: Callable[[ca.SX], ca.SX], value: Value) -> Value:
    def apply(element: Any) -> Any:
        if isinstance(element, dict):
            return {name: map_leaves(operation, field) for name, field in element.items()}
        return operation(element)

    return elementwise(apply, value)


def difference(left: Any, right: Any) -> Any:
    """Subtract two elements; an equation between records holds field by field."""
    if isinstance(left, dict):
        shared = (name for name in left if name in right)
        return {name: elementwise(difference, left[name], right[name]) for name in shared}
    if isinstance(left, str):
        if left != right or isinstance(left, Wording):
            raise UnsupportedError("equations between strings")
        return FALSE
    return left - right


def add(left: Any, right: Any) -> Any:
    total = left + right
    return Wording(total) if isinstance(left, Wording) or isinstance(right, Wording) else total


def choose(condition: ca.SX, then: Value, otherwise: Value) -> Value:
    """Select between two values; a NaN in the one not chosen does no harm."""

    def choose_element(first: Any, second: Any) -> Any:
        if first is second:
            return first
        if isinstance(first, dict):
            shared = (name for name in first if name in second)
            return {name: choose(condition, first[name], second[name]) for name in shared}
        if isinstance(first, str) or isinstance(second, str):
            return first if first == second else Wording(f"{first} or {second}")
        return first if ca.is_equal(first, second) else ca.if_else(condition, first, second)

    if then.shape != otherwise.shape:
        raise NotKnownError("an array size", names_in(condition))
    return then if then is otherwise else elementwise(choose_element, then, otherwise)


def both(first: ca.SX, second: ca.SX) -> ca.SX:
    """Logical and. A product folds constants, which CasADi's logic_and does not."""
    return first * second


def either(first: ca.SX, second: ca.SX) -> ca.SX:
    return negation(both(negation(first), negation(second)))


def negation(condition: ca.SX) -> ca.SX:
    return 1 - condition


def number(value: Value, purpose: str) -> float:
    """Return a scalar that has to be known during translation."""
    element = value.item()
    if not element.is_constant():
        raise NotKnownError(purpose, names_in(element))
    return float(element)


def column(elements: Iterable[ca.SX]) -> ca.SX:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *elements))


def names_in(expression: ca.SX) -> list[str]:
    """Return the names of the symbols that `expression` reads. No two symbols share a name."""
    return [symbol.name() for symbol in ca.symvar(expression)]


def substitute(expression: ca.SX, definitions: dict[str, ca.SX]) -> ca.SX:
    """Replace each symbol that has a definition, once."""
    symbols = [symbol for symbol in ca.symvar(expression) if symbol.name() in definitions]
    if not symbols:
        return expression
    replacements = column(definitions[symbol.name()] for symbol in symbols)
    return ca.substitute(expression, column(symbols), replacements)
