"""Calls of Modelica functions and record constructors, which are inlined."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fmus._modelica.errors import ModelError, UnsupportedError
from fmus._modelica.evaluate.expressions import Evaluator
from fmus._modelica.evaluate.statements import execute
from fmus._modelica.evaluate.values import Value, broadcast, number, scalar, stack
from fmus._modelica.syntax import Call, Function, Local


def inline(function: Function, call: Call, caller: Evaluator) -> list[Value]:
    """Return the outputs of a call."""
    given = {
        **{
            local.name: value for local, value in zip(function.inputs, call.arguments, strict=False)
        },
        **call.named,
    }
    arguments = {name: caller.evaluate(value) for name, value in given.items()}
    return _apply(function, arguments, replace(caller, local={}, raises_events=False))


def _apply(function: Function, arguments: Mapping[str, Value], inside: Evaluator) -> list[Value]:
    if function.body is None:
        raise UnsupportedError(f"the external function {function.name}")
    # An argument with a dimension too many calls the function once for each of its rows.
    ranks = {local.name: len(local.shape) for local in function.inputs}
    spread = {name: value for name, value in arguments.items() if value.ndim > ranks[name]}
    if spread:
        results = []
        for row in range(len(next(iter(spread.values())))):
            rows = {name: value[row, ...] for name, value in spread.items()}
            results.append(_apply(function, {**arguments, **rows}, inside)[0])
        return [stack(results)]

    variables = _declare(function.inputs + function.outputs + function.protected, arguments, inside)
    if function.is_constructor:
        return [scalar({local.name: variables[local.name] for local in function.inputs})]
    final = execute(inside, function.body, variables)
    return [final[local.name] for local in function.outputs]


def _declare(
    declared: Sequence[Local], given: Mapping[str, Value], inside: Evaluator
) -> dict[str, Value]:
    """Give each variable its first value. A default or a size may read a later variable."""
    variables = dict(given)
    waiting = [local for local in declared if local.name not in given]
    while waiting:
        failures: list[tuple[Local, ModelError]] = []
        for local in waiting:
            try:
                variables[local.name] = _first_value(local, inside.knowing(variables))
            except ModelError as error:
                failures.append((local, error))
        if len(failures) == len(waiting):
            raise failures[0][1]
        waiting = [local for local, _ in failures]
    return variables


def _first_value(local: Local, inside: Evaluator) -> Value:
    if local.default:
        return inside.evaluate(local.default)
    shape = [
        round(number(inside.evaluate(size), "an array size")) if size else 0 for size in local.shape
    ]
    # NaN, so that reading a variable that was never assigned cannot pass for a result.
    blank = np.nan if local.fields is None else _declare(local.fields, {}, inside)
    return broadcast(scalar(blank), shape)
