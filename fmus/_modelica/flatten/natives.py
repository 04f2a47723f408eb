"""Functions that the standard library writes in C or FORTRAN, and that we work out ourselves.

Each takes the evaluator at the call, then the function's inputs, and returns its outputs.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import casadi as ca
import numpy as np

from fmus._modelica.errors import ModelError, NotKnownError, UnsupportedError
from fmus._modelica.evaluate.expressions import Evaluator
from fmus._modelica.evaluate.operators import MAX_ARRAY_SIZE, TOTAL_FUNCTIONS
from fmus._modelica.evaluate.scope import ModelScope
from fmus._modelica.evaluate.values import (
    FALSE,
    Value,
    Wording,
    array,
    column,
    names_in,
    scalar,
    vector,
)
from fmus._modelica.flatten.instances import Instance
from fmus._modelica.source.definitions import External
from fmus._modelica.source.lexer import split_name
from fmus._modelica.source.library import ClassTree
from fmus._modelica.source.table_file import read_table
from fmus._modelica.syntax import Call, Name, Operation

Native = Callable[..., list[Value]]

_ELEMENTARY = "sin cos tan asin acos atan atan2 sinh cosh tanh exp log log10 sqrt"


def native_function(function: Instance, tree: ClassTree) -> Native | None:
    name = function.path.strip(".")
    if name.endswith(("Files.loadResource", "ExternalReferences.loadResource")):
        return partial(_resource, tree)
    if name.startswith("Modelica.Math.Random."):
        return partial(_refuse, "random numbers")
    externals = (frame.definition.external for frame in function.frames)
    if not (external := next(filter(None, externals), None)):
        return _BY_NAME.get(name)
    if external.name == "plantloop_readTable":
        return partial(_table_on_file, tree)
    if external.name in _ELEMENTARY.split() and _passes_inputs_on(external, function):
        return partial(_elementary, external.name)
    return _BY_EXTERNAL_NAME.get(external.name)


def _passes_inputs_on(external: External, function: Instance) -> bool:
    elements = (function.declared[name].element for name in function.order)
    inputs = tuple(Name(item.name) for item in elements if item and "input" in item.prefixes)
    return external.arguments in (None, inputs) and len(inputs) == 1 + (external.name == "atan2")


def _elementary(name: str, caller: Evaluator, *inputs: Value) -> list[Value]:
    values = {f"argument #{position}": value for position, value in enumerate(inputs)}
    return [caller.knowing(values).evaluate(Operation(name, tuple(map(Name, values))))]


def _error(caller: Evaluator, message: Value, *_: Value) -> list[Value]:
    caller.scope.require(caller, FALSE, " ".join(str(message.item()).split()), False)
    return [scalar(np.nan)]


def _print(*_: object) -> list[Value]:
    """An FMU has no console."""
    return [scalar(np.nan)]


def _text(value: Value) -> str:
    if isinstance(text := value.item(), Wording):
        raise UnsupportedError("reading a string that changes during a run")
    return str(text)


def _compare(_: Evaluator, first: Value, second: Value, by_case: Value) -> list[Value]:
    left, right = (
        _text(item) if by_case.item().is_one() else _text(item).lower() for item in (first, second)
    )
    return [scalar(2 + (left > right) - (left < right))]  # Less, Equal, Greater


def _skip_spaces(_: Evaluator, text: Value, start: Value) -> list[Value]:
    rest = _text(text)[int(_numbers(start)) - 1 :].lstrip()
    return [scalar(len(_text(text)) - len(rest) + 1)]


def _substring(_: Evaluator, text: Value, first: Value, last: Value) -> list[Value]:
    start, stop = max(int(_numbers(first)), 1), int(_numbers(last))
    return [scalar(_text(text)[start - 1 : start if stop < 0 else stop])]


def _numbers(value: Value) -> np.ndarray:
    elements = column(value.flat)
    if not elements.is_constant():
        raise NotKnownError("an argument of this library function", names_in(elements))
    return np.array(ca.evalf(elements)).reshape(value.shape)


def _solve(caller: Evaluator, matrix: Value, right: Value) -> list[Value]:
    size = len(right)
    if matrix.shape != (size, size):
        raise ModelError(
            f"a matrix of size {list(matrix.shape)} cannot be solved for {size} values."
        )
    square, sides = (column(item.flat).reshape((-1, size)).T for item in (matrix, right))
    if square.is_constant() and np.linalg.matrix_rank(_scaled(_numbers(matrix))) < size:
        caller.scope.require(caller, FALSE, "This matrix is singular", False)
    return [array(ca.densify(ca.solve(square, sides)).T.elements(), right.shape)]


def _scaled(matrix: np.ndarray) -> np.ndarray:
    for axis in (0, 1):
        matrix = matrix / np.maximum(np.abs(matrix).max(axis, keepdims=True), 1e-300)
    return matrix


def _inverse(caller: Evaluator, matrix: Value) -> list[Value]:
    return _solve(caller, matrix, TOTAL_FUNCTIONS["identity"](scalar(len(matrix))))


def _least_squares(_: Evaluator, matrix: Value, right: Value, rcond: Value) -> list[Value]:
    solution, _residual, rank, _values = np.linalg.lstsq(
        _numbers(matrix), _numbers(right), float(_numbers(rcond))
    )
    return [vector(solution), scalar(int(rank))]


def _zero_of(caller: Evaluator, function: Value, *limits: Value) -> list[Value]:
    """Media find a temperature from an enthalpy like this. Its loop is too long to write out."""
    scope, (low, high) = caller.scope, sorted(float(_numbers(limit)) for limit in limits[:2])
    root = ca.SX.sym(f"_root{scope.budget.steps}")
    inside = replace(
        caller, local={"function #": function, "root #": scalar(root)}, raises_events=False
    )
    checks = len(scope.checks) if isinstance(scope, ModelScope) else 0
    residual = scope.call(inside, Call("function #", (), {"u": Name("root #")}))[0].item()
    others = [name for name in names_in(residual) if name != root.name()]
    if isinstance(scope, ModelScope):
        del scope.checks[checks:]  # on the way to a zero, they need not hold
        if not scope.defaults.keys() >= set(others):
            scope.add_root(caller, root, residual, low, high)
            return [scalar(root)]
    if others:
        raise NotKnownError("the zero of a function", others)
    from scipy.optimize import brentq  # slow to import

    evaluate = ca.Function("residual", [root], [residual])
    if not float(evaluate(low) * evaluate(high)) <= 0:
        return _error(caller, scalar(f"A function has no zero between {low:g} and {high:g}"))
    return [scalar(brentq(lambda value: float(evaluate(value)), low, high, xtol=1e-300))]


def _resource(tree: ClassTree, _: Evaluator, uri: Value) -> list[Value]:
    return [scalar(str(_path(tree, _text(uri))))]


def _path(tree: ClassTree, name: str) -> Path:
    """A relative path starts beside the source, and modelica://Package/ in its folder."""
    if not name.lower().startswith("modelica://"):
        return tree.folder / (
            unquote(name.removeprefix("file://"))
            if name.startswith("file://")
            else name.replace("\\", "/")
        )
    package, _, rest = unquote(name[len("modelica://") :]).partition("/")
    node, missing = tree.descend(tree.root, split_name(package))
    if missing or not package:
        raise ModelError(f"the package of {name} is not found. Correct its name.")
    return node.definition.file.path.resolve().parent / rest


def _table_on_file(
    tree: ClassTree, _: Evaluator, file: Value, name: Value, delimiter: Value, skipped: Value
) -> list[Value]:
    path = _path(tree, _text(file))
    table = read_table(path, _text(name), _text(delimiter), int(_numbers(skipped)))
    if table.size > MAX_ARRAY_SIZE:
        raise ModelError(f"{path} passes the limit of {MAX_ARRAY_SIZE} numbers. Use [tables.*].")
    tree.data_files.add(path.resolve())
    return [array(ca.SX(ca.DM(table.ravel())).elements(), table.shape)]


def _rows_reached(_: Evaluator, abscissa: Value, at: Value) -> list[Value]:
    return [scalar(ca.sum1(at.item() >= column(abscissa)))]


def _rows_passed(caller: Evaluator, instants: Value) -> list[Value]:
    return [scalar(caller.scope.memory.count_passed(column(instants)))]


def _look_up(
    _: Evaluator, abscissa: Value, ordinate: Value, at: Value, row: Value, *flags: Value
) -> list[Value]:
    """Follow the segment that starts at `row`; row 0 lies before the table."""
    has_slopes, extrapolates = (bool(_numbers(flag)) for flag in flags)
    x, y, count = column(abscissa), column(ordinate), len(abscissa)
    starts = [0, *range(count)]
    values = y[starts, 0]
    if has_slopes and count > 1:
        widths = ca.diff(x)
        slopes = ca.if_else(widths > 0, ca.diff(y) / ca.if_else(widths > 0, widths, 1), 0)
        outer = [slopes[0], slopes[-1]] if extrapolates else [0, 0]
        values = values + (at.item() - x[starts, 0]) * ca.vertcat(outer[0], slopes, outer[1])
    is_chosen = row.item() == ca.DM(range(count + 1))
    return [scalar(ca.densify(ca.sum1(ca.if_else(is_chosen, values, 0))))]


def _is_rising(_: Evaluator, values: Value) -> list[Value]:
    return [scalar(ca.mmin(ca.diff(column(values))) >= 0 if len(values) > 1 else 1)]


def _refuse(construct: str, *_: object) -> list[Value]:
    raise UnsupportedError(construct)


_BY_EXTERNAL_NAME: dict[str, Native] = {
    "ModelicaError": _error,
    "ModelicaInternal_print": _print,
    "ModelicaStrings_compare": _compare,
    "ModelicaStrings_length": lambda _, text: [scalar(len(_text(text)))],
    "ModelicaStrings_substring": _substring,
    "ModelicaStrings_skipWhiteSpace": _skip_spaces,
    "plantloop_rowsReached": _rows_reached,
    "plantloop_rowsPassed": _rows_passed,
    "plantloop_lookUp": _look_up,
    "plantloop_isRising": _is_rising,
    "plantloop_spline": partial(_refuse, "a table with splines"),
}
_BY_NAME: dict[str, Native] = {
    "Modelica.Math.Nonlinear.solveOneNonlinearEquation": _zero_of,
    "Modelica.Math.Matrices.solve": _solve,
    "Modelica.Math.Matrices.solve2": _solve,
    "Modelica.Math.Matrices.inv": _inverse,
    "Modelica.Math.Matrices.leastSquares": _least_squares,
}
