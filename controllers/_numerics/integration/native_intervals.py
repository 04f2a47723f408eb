"""`Intervals` in machine code: `intervals.c`, which is compiled once, calls the model's kernels."""

import ctypes
from collections.abc import Sequence
from ctypes import POINTER, c_bool, c_double, c_int, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from controllers._model.definition import Model
from controllers._numerics.integration.intervals import Scheme, Tables
from controllers._numerics.integration.kernels import RADAU, with_one_jacobian
from controllers._numerics.native import Linker, pointer
from controllers._types import Array


class _Kernel(ctypes.Structure):
    _fields_ = (
        ("function", c_void_p),
        *((name, c_int) for name in ("size", "nonzeros")),
        *((name, POINTER(c_int)) for name in ("row", "column")),
    )


class _Model(ctypes.Structure):
    _fields_ = (
        ("rates", c_void_p),
        *((name, _Kernel) for name in ("dynamics", "measure")),
        *((name, c_int) for name in ("inputs", "conditions", "constants")),
        *((name, c_int) for name in ("pointers", "indices", "work")),
        ("constant", POINTER(c_double)),
        ("algebraic", POINTER(c_bool)),
        ("order", POINTER(c_int)),
        ("tableau", POINTER(c_double)),
    )


class _Scheme(ctypes.Structure):
    _fields_ = (
        ("shares", POINTER(c_double)),
        ("steps", c_int),
        *((name, c_double) for name in ("largest_change", "tolerance")),
        ("has_inner", c_bool),
    )


class NativeIntervals:
    def __init__(self, model: Model, constants: Array, linker: Linker) -> None:
        rates, dynamics = with_one_jacobian("dynamics", model.dynamics)
        _, measure = with_one_jacobian("measure", model.measure)
        self._linked = linker.link([rates, dynamics, measure])  # kept, with the memory they hold
        self._library = linker.load(Path(__file__).with_name("intervals.c"))
        functions = [function for function, _ in self._linked]
        x, u, conditions = len(model.states), len(model.inputs), len(model.disturbances)
        self._shape = x + len(model.outputs), 1 + x + u
        self._instant_width, self._interval_width = x + u + conditions, x + u + 2 * conditions + 1
        described = _Model(
            self._linked[0][1],
            *(_kernel(*each) for each in self._linked[1:]),
            *(u, conditions, len(constants)),
            max(max(each.sz_arg(), each.sz_res()) for each in functions),
            max(each.sz_iw() for each in functions),
            max(each.sz_w() for each in functions),
            _array(c_double, constants),
            _array(c_bool, [bool(state.algebraic) for state in model.states]),
            _array(c_int, _sparse_order(dynamics.sparsity_out(1))),
            _array(c_double, RADAU.ravel()),
        )
        self._model = ctypes.pointer(described)

    def at(self, *given: Array) -> Tables:
        return self._call(self._library.instants, (), given, self._instant_width, ())

    def after(self, scheme: Scheme, *given: Array) -> Tables:
        given = *given[:-1], given[-1][:, None]
        options = (_scheme(scheme, False),)
        return self._call(self._library.intervals, options, given, self._interval_width, ())

    def through(self, scheme: Scheme, *given: Array) -> Tables:
        given = *given[:-1], given[-2], given[-1][:, None]
        options = (_scheme(scheme, True),)
        return self._call(self._library.intervals, options, given, self._interval_width, (2,))

    def _call(
        self,
        function: Any,
        options: tuple[object, ...],
        given: Sequence[Array],
        width: int,
        points: tuple[int, ...],
    ) -> Tables:
        count = len(given[0])
        rows = np.concatenate(given, axis=1, out=np.empty((count, width)))  # checks the shapes
        result = Tables(np.empty((count, *points, *self._shape)), np.empty(count, bool))
        arrays = map(pointer, (rows, *result))
        if count and function(self._model, *options, count, *arrays) < 0:
            raise MemoryError("there is no room to integrate the model")
        return result


def _array(kind: Any, values: Sequence[float] | Array) -> Any:
    return (kind * len(values))(*values)


def _sparse_order(jacobian: ca.Sparsity) -> list[int]:
    """Order the states so that each one's elimination fills in least (Markowitz, 1957)."""
    size, order = jacobian.size1(), list[int]()
    pattern = (ca.DM(jacobian, 1).full()[:, :size] != 0) | np.eye(size, dtype=bool)
    for _ in range(size):
        fill = (pattern.sum(axis=0) - 1) * (pattern.sum(axis=1) - 1)
        fill[order] = size * size
        order.append(state := int(fill.argmin()))
        pattern[pattern[:, state].copy()] |= pattern[state]
        pattern[state] = pattern[:, state] = False
    return order


def _kernel(function: ca.Function, address: int) -> _Kernel:
    rows, columns = (_array(c_int, each) for each in function.sparsity_out(1).get_triplet())
    return _Kernel(address, function.numel_out(0), len(rows), rows, columns)


@cache
def _scheme(scheme: Scheme, has_inner: bool) -> object:
    shares, largest = _array(c_double, scheme.shares), scheme.largest_change or np.inf
    return ctypes.pointer(_Scheme(shares, len(shares), largest, scheme.tolerance, has_inner))
