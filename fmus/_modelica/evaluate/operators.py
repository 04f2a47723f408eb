"""Modelica's operators and built-in functions that depend on nothing but their operands."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import casadi as ca
import numpy as np

from fmus._modelica.errors import ModelError
from fmus._modelica.evaluate.values import (
    FALSE,
    TRUE,
    Value,
    array,
    both,
    difference,
    either,
    elementwise,
    negation,
    number,
    scalar,
    stack,
    vector,
)

MAX_ARRAY_SIZE = 100_000

RELATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "<>": operator.ne,
}

# Not defined everywhere. Their last operand is the one that can be out of range.
PARTIAL_FUNCTIONS: dict[str, Callable[..., ca.SX]] = {
    "/": operator.truediv,
    "./": operator.truediv,
    "sqrt": ca.sqrt,
    "log": ca.log,
    "log10": ca.log10,
    "asin": ca.asin,
    "acos": ca.acos,
}

_SCALAR_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": difference,
    ".*": operator.mul,
    "negative": operator.neg,
    "and": both,
    "or": either,
    "not": negation,
    "abs": ca.fabs,
    "semiLinear": lambda x, above, below: x * ca.if_else(x >= 0, above, below),
    **{
        name: getattr(ca, name)
        for name in ("sign", "exp", "sin", "cos", "tan", "atan", "atan2", "sinh", "cosh", "tanh")
    },
}


def multiply(left: Value, right: Value) -> Value:
    """Modelica's `*`: a scaling, or the product of vectors and matrices."""
    if not left.ndim or not right.ndim:
        return elementwise(operator.mul, left, right)
    if left.shape[-1] != right.shape[0]:
        raise ModelError(f"cannot multiply sizes {list(left.shape)} and {list(right.shape)}.")
    rows, columns = np.atleast_2d(left), np.atleast_2d(right.T)
    products = (sum(map(operator.mul, row, other), FALSE) for row in rows for other in columns)
    return array(products, left.shape[:-1] + right.shape[1:])


def matrix_power(matrix: Value, exponent: Value) -> Value:
    return reduce(multiply, [matrix] * _size(exponent), _identity(scalar(len(matrix))))


def _size(value: Value) -> int:
    return round(number(value, "an array size"))


def _limited(size: int) -> int:
    if size > MAX_ARRAY_SIZE:
        raise ModelError(f"an array or a range has more than {MAX_ARRAY_SIZE} elements.")
    return size


def _fill(value: Value, *sizes: Value) -> Value:
    shape = (*map(_size, sizes), *value.shape)
    _limited(math.prod(shape))
    return np.broadcast_to(value, shape)


def _range(*bounds: Value) -> Value:
    start, step, stop = (number(bound, "a range") for bound in bounds)
    if step == 0:
        raise ModelError("the step of a range is zero.")
    count = math.floor((stop - start) / step + 1e-10) + 1
    return vector(start + index * step for index in range(_limited(count)))


def _linspace(start: Value, stop: Value, size: Value) -> Value:
    shares = vector(np.linspace(0, 1, _limited(_size(size))))
    return elementwise(lambda low, high, share: low + (high - low) * share, start, stop, shares)


def _diagonal(entries: Value) -> Value:
    matrix = _fill(scalar(0), *[scalar(len(entries))] * 2).copy()
    matrix[np.diag_indices(len(entries))] = entries
    return matrix


def _identity(size: Value) -> Value:
    return _diagonal(_fill(scalar(1), size))


def _skew(axis: Value) -> Value:
    x, y, z = axis
    return array([FALSE, -z, y, z, FALSE, -x, -y, x, FALSE], (3, 3))


def _matrix(value: Value) -> Value:
    return value.reshape((*value.shape, 1, 1)[:2])


def _concatenate(axis: int, *blocks: Value) -> Value:
    if len({block.shape[:axis] + block.shape[axis + 1 :] for block in blocks}) > 1:
        raise ModelError("the arrays that are joined here differ in size.")
    return np.concatenate(blocks, axis)


def _bracket(axis: int, *blocks: Value) -> Value:
    return _concatenate(axis, *(block if block.ndim > 1 else _matrix(block) for block in blocks))


def _reduction(combine: Callable[[ca.SX, ca.SX], ca.SX], empty: ca.SX, *operands: Value) -> Value:
    if len(operands) == 2:
        return elementwise(combine, *operands)
    return scalar(reduce(combine, operands[0].flat) if operands[0].size else empty)


def _shape(value: Value, dimension: Value | None = None) -> Value:
    return vector(value.shape) if dimension is None else scalar(value.shape[_size(dimension) - 1])


TOTAL_FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(elementwise, function) for name, function in _SCALAR_FUNCTIONS.items()},
    "*": multiply,
    ":": _range,
    "{}": lambda *elements: stack(elements),
    "[;]": partial(_bracket, 0),
    "[,]": partial(_bracket, 1),
    "cat": lambda dimension, *blocks: _concatenate(_size(dimension) - 1, *blocks),
    "sum": partial(_reduction, operator.add, FALSE),
    "product": partial(_reduction, operator.mul, TRUE),
    "min": partial(_reduction, ca.fmin, ca.SX(math.inf)),
    "max": partial(_reduction, ca.fmax, ca.SX(-math.inf)),
    "size": _shape,
    "ndims": lambda value: scalar(value.ndim),
    "scalar": lambda value: value.reshape(()),
    "vector": lambda value: value.reshape(-1),
    "matrix": _matrix,
    "fill": _fill,
    "zeros": partial(_fill, scalar(0)),
    "ones": partial(_fill, scalar(1)),
    "identity": _identity,
    "diagonal": _diagonal,
    "linspace": _linspace,
    "transpose": lambda value: value.swapaxes(0, 1),
    "outerProduct": lambda left, right: multiply(_matrix(left), _matrix(right).T),
    "symmetric": lambda value: np.where(np.tri(len(value), dtype=bool), value.T, value),
    "skew": _skew,
    "cross": lambda left, right: multiply(_skew(left), right),
}
