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
    add,
    array,
    both,
    difference,
    either,
    elementwise,
    negation,
    number,
    rows,
    scalar,
    stack,
    vector,
)

MAX_ARRAY_SIZE = 100_000
_SMALL_FLOW = 1e-7  # of the nominal one: below it, streams mix more and more evenly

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
    **dict.fromkeys(("+", ".+"), add),
    **dict.fromkeys(("-", ".-"), difference),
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
    lines, columns = np.atleast_2d(left), np.atleast_2d(right.T)
    products = (sum(map(operator.mul, row, other), FALSE) for row in lines for other in columns)
    return array(products, left.shape[:-1] + right.shape[1:])


def matrix_power(matrix: Value, exponent: Value) -> Value:
    if _size(exponent) < 0 or matrix.shape[0] != matrix.shape[1]:
        raise ModelError("only a square matrix has powers, and only from 0 up.")
    return reduce(multiply, [matrix] * _size(exponent), _identity(scalar(len(matrix))))


def _size(value: Value) -> int:
    return round(number(value, "an array size"))


def _limited(size: int) -> int:
    if size > MAX_ARRAY_SIZE:
        raise ModelError(f"an array or a range has more than {MAX_ARRAY_SIZE} elements.")
    return size


def _fill(value: Value, *sizes: Value) -> Value:
    shape = (*map(_size, sizes), *value.shape)
    if min(shape) < 0:
        raise ModelError(f"an array cannot have the size {list(shape)}.")
    _limited(math.prod(filter(None, shape)))
    return np.broadcast_to(value, shape)


def _range(*bounds: Value) -> Value:
    start, step, stop = (number(bound, "a range") for bound in bounds)
    if step == 0:
        raise ModelError("the step of a range is zero.")
    count = math.floor(min(max(-1, (stop - start) / step + 1e-10), MAX_ARRAY_SIZE)) + 1
    return vector(start + index * step for index in range(_limited(count)))


def _linspace(start: Value, stop: Value, size: Value) -> Value:
    if _size(size) < 2:
        raise ModelError("linspace() needs at least 2 points.")
    shares = vector(np.linspace(0, 1, _limited(_size(size))))
    return elementwise(lambda low, high, share: low + (high - low) * share, start, stop, shares)


def _diagonal(entries: Value) -> Value:
    matrix = _fill(scalar(0), *[scalar(len(entries))] * 2).copy()
    matrix[np.diag_indices(len(entries))] = entries
    return matrix


def _identity(size: Value) -> Value:
    return _diagonal(_fill(scalar(1), size))


def _skew(axis: Value) -> Value:
    if axis.shape != (3,):
        raise ModelError("cross() and skew() need vectors of 3 elements.")
    x, y, z = axis
    return array([FALSE, -z, y, z, FALSE, -x, -y, x, FALSE], (3, 3))


def _matrix(value: Value) -> Value:
    return _reshaped(value, (*value.shape, 1, 1)[:2])


def _reshaped(value: Value, shape: tuple[int, ...]) -> Value:
    if value.size != math.prod(shape):
        raise ModelError(f"an array of size {list(value.shape)} has too many elements for this.")
    return value.reshape(shape)


def _concatenate(axis: int, *blocks: Value) -> Value:
    if not 0 <= axis < blocks[0].ndim:
        raise ModelError(f"these arrays have no dimension {axis + 1} to be joined along.")
    if len({block.shape[:axis] + block.shape[axis + 1 :] for block in blocks}) > 1:
        raise ModelError("the arrays that are joined here differ in size.")
    return np.concatenate(blocks, axis)


def _bracket(axis: int, *blocks: Value) -> Value:
    rank = max(2, *(block.ndim for block in blocks))
    return _concatenate(
        axis, *(block.reshape((*block.shape, *[1] * rank)[:rank]) for block in blocks)
    )


def _reduction(combine: Callable[[ca.SX, ca.SX], ca.SX], empty: ca.SX, *operands: Value) -> Value:
    if len(operands) == 2:
        return elementwise(combine, *operands)
    return scalar(reduce(combine, operands[0].flat) if operands[0].size else empty)


def _over_rows(combine: Callable[[ca.SX, ca.SX], ca.SX], empty: ca.SX, terms: Value) -> Value:
    return reduce(partial(elementwise, combine), rows(terms)) if len(terms) else scalar(empty)


def _shape(value: Value, dimension: Value | None = None) -> Value:
    if dimension is None:
        return vector(value.shape)
    if not 1 <= _size(dimension) <= value.ndim:
        raise ModelError(f"this array has no dimension {_size(dimension)}.")
    return scalar(value.shape[_size(dimension) - 1])


def _part(value: Value, index: Value, size: Value) -> Value:
    if len(value) != _size(size):
        raise ModelError(f"this modifier has {len(value)} values for {_size(size)} components.")
    return value[_size(index) - 1, ...]


def _symmetric(value: Value) -> Value:
    if value.shape[0] != value.shape[1]:
        raise ModelError("symmetric() needs a square matrix.")
    return np.where(np.tri(len(value), dtype=bool), value.T, value)


def _mix(flows: Value, values: Value, nominal: Value) -> Value:
    """Weigh the values by the flows that bring them, and evenly where none flows (MLS 15.2)."""
    small = _SMALL_FLOW * nominal.item()
    entering = [ca.fmax(flow, 0) for flow in flows]
    share = ca.fmin(sum(entering) / small, 1)
    blend = share**2 * (3 - 2 * share)
    weights = [blend * flow + (1 - blend) * small for flow in entering]
    return scalar(sum(map(operator.mul, weights, values)) / sum(weights))


def _fault(message: Value) -> Value:
    raise ModelError(message.item())


_REDUCTIONS = {
    "sum": (operator.add, FALSE),
    "product": (operator.mul, TRUE),
    "min": (ca.fmin, ca.SX(math.inf)),
    "max": (ca.fmax, ca.SX(-math.inf)),
}

TOTAL_FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(elementwise, function) for name, function in _SCALAR_FUNCTIONS.items()},
    "*": multiply,
    ":": _range,
    "{}": lambda *elements: stack(elements),
    "[;]": partial(_bracket, 0),
    "[,]": partial(_bracket, 1),
    "cat": lambda dimension, *blocks: _concatenate(_size(dimension) - 1, *blocks),
    **{name: partial(_reduction, *rule) for name, rule in _REDUCTIONS.items()},
    **{f"{name} of rows": partial(_over_rows, *rule) for name, rule in _REDUCTIONS.items()},
    **dict.fromkeys(("size", "end"), _shape),
    "part": _part,
    "mix": _mix,
    "fault": _fault,
    "pure": lambda value: value,
    "ndims": lambda value: scalar(value.ndim),
    "scalar": lambda value: _reshaped(value, ()),
    "vector": lambda value: _reshaped(value, (max(value.shape, default=1),)),
    "matrix": _matrix,
    "fill": _fill,
    "zeros": partial(_fill, scalar(0)),
    "ones": partial(_fill, scalar(1)),
    "identity": _identity,
    "diagonal": _diagonal,
    "linspace": _linspace,
    "transpose": lambda value: value.swapaxes(0, 1),
    "outerProduct": lambda left, right: multiply(_matrix(left), _matrix(right).T),
    "symmetric": _symmetric,
    "skew": _skew,
    "cross": lambda left, right: multiply(_skew(left), right),
}
