"""Reading and replacing the parts of an array that subscripts select."""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from fmus._modelica.errors import ModelError
from fmus._modelica.evaluate.values import Value, array, broadcast, choose, scalar, stack, vector

Subscripts = Sequence[Value | None]  # None is a colon
RangeCheck = Callable[[ca.SX], None]  # is given what must hold of a subscript that varies


def select(value: Value, subscripts: Subscripts, require: RangeCheck) -> Value:
    """Return value[subscripts]."""
    if not subscripts:
        return value
    first, rest = _leading(value, subscripts), subscripts[1:]
    if first.ndim and not first.size:
        blank = np.broadcast_to(scalar(0), value.shape[1:])
        return array([], (0, *select(blank, rest, require).shape))
    if first.ndim:
        return stack([select(value, [scalar(index), *rest], require) for index in first])
    index = first.item()
    if index.is_constant():
        return select(value[_position(index, value), ...], rest, require)
    require((index >= 1) * (index <= len(value)))
    _position(ca.SX(1), value)
    selected = value[0, ...]
    for position in range(1, len(value)):
        selected = choose(index == position + 1, value[position, ...], selected)
    return select(selected, rest, require)


def replace(value: Value, subscripts: Subscripts, part: Value, require: RangeCheck) -> Value:
    """Return a copy of `value` after value[subscripts] := part."""
    if not subscripts:
        return broadcast(part, value.shape)
    first, rest = _leading(value, subscripts), subscripts[1:]
    if first.ndim:
        if part.shape[:1] != first.shape:
            raise ModelError(f"the dimensions {list(part.shape)} and {list(first.shape)} differ.")
        for position, index in enumerate(first):
            value = replace(value, [scalar(index), *rest], part[position, ...], require)
        return value
    index, result = first.item(), value.copy()
    if index.is_constant():
        position = _position(index, value)
        result[position, ...] = replace(value[position, ...], rest, part, require)
        return result
    require((index >= 1) * (index <= len(value)))
    for position in range(len(value)):
        row = value[position, ...]
        result[position, ...] = choose(
            index == position + 1, replace(row, rest, part, require), row
        )
    return result


def _leading(value: Value, subscripts: Subscripts) -> Value:
    if not value.ndim:
        raise ModelError("there are more subscripts than the array has dimensions.")
    return vector(range(1, len(value) + 1)) if subscripts[0] is None else subscripts[0]


def _position(index: ca.SX, value: Value) -> int:
    if not 1 <= float(index) <= len(value):
        raise ModelError(f"the subscript {index} is outside 1:{len(value)}. Arrays start at 1.")
    return int(index) - 1
