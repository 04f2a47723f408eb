"""Calls of Modelica functions and record constructors, which are inlined."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fmus._modelica.errors import ModelError, UnsupportedError
from fmus._modelica.evaluate.expressions import Evaluator
from fmus._modelica.evaluate.operators import TOTAL_FUNCTIONS
from fmus._modelica.evaluate.statements import execute
from fmus._modelica.evaluate.values import Value, leaves, scalar, stack
from fmus._modelica.syntax import Call, Constant, Function, Local


def inline(functions: Callable[[str], Function], call: Call, caller: Evaluator) -> list[Value]:
    """Return the outputs of a call, whose arguments all have their names."""
    given = {name: caller.evaluate(item) for name, item in call.named.items()}
    bound = caller.function(call.function, given)
    function, arguments = functions(bound.function), bound.arguments
    keys = {local.name: local.key for local in function.inputs}
    if unknown := arguments.keys() - keys.keys():
        raise ModelError(f"the function {function.name} has no input '{min(unknown)}'.")
    return _apply(function, {keys[name]: value for name, value in arguments.items()}, caller)


def _apply(function: Function, arguments: Mapping[str, Value], caller: Evaluator) -> list[Value]:
    if function.body is None and not function.native:
        raise UnsupportedError(f"the external function {function.name}")
    given = (item for value in arguments.values() for item in leaves(value))
    if function.too_long and not all(item.is_constant() for item in given):
        raise UnsupportedError(function.too_long)
    # An argument with a dimension too many calls the function once for each of its rows.
    ranks = {local.key: len(local.shape) for local in function.inputs}
    spread = {name: value for name, value in arguments.items() if value.ndim > ranks[name]}
    if spread:
        if len(counts := {len(value) for value in spread.values()}) > 1:
            raise ModelError(f"the arrays that {function.name} is called with differ in size.")
        results = []
        for row in range(counts.pop()):
            rows = {name: value[row, ...] for name, value in spread.items()}
            results.append(_apply(function, {**arguments, **rows}, caller)[0])
        return [stack(results)]

    inside = replace(caller, local={}, raises_events=False)
    _check_sizes(function, function.inputs, arguments)
    if function.native:
        inputs = _declare(function.inputs, arguments, inside)
        outputs: list[Value] = function.native(
            caller, *(inputs[item.key] for item in function.inputs)
        )
        return outputs
    declared = function.inputs + function.outputs + function.protected
    variables = _declare(declared, arguments, inside)
    if function.is_constructor:
        return [scalar({local.name: variables[local.key] for local in declared})]
    if not function.body and (
        unset := [item for item in function.outputs if not (item.default or item.fields)]
    ):
        raise ModelError(
            f"the function {function.name} gives '{unset[0].name}' no value. Add an algorithm."
        )
    final = execute(inside, function.body or (), variables)
    _check_sizes(function, function.outputs, final)
    for first in function.outputs[:1] if caller.guard.is_one() and caller.raises_events else ():
        is_blank = not (first.default or first.shape or first.fields or first.is_text)
        if is_blank and final[first.key] is variables[first.key]:
            raise ModelError(f"the function {function.name} never sets '{first.name}'. Set it.")
    return [final[local.key] for local in function.outputs] or [scalar(np.nan)]


def _check_sizes(
    function: Function, declared: Sequence[Local], values: Mapping[str, Value]
) -> None:
    for local in declared:
        for size, actual in zip(
            local.shape, values[local.key].shape if local.key in values else (), strict=False
        ):
            if isinstance(size, Constant) and size.value != actual:
                raise ModelError(
                    f"'{local.name}' of {function.name} needs size {size.value}, not {actual}."
                )


def _declare(
    declared: Sequence[Local], given: Mapping[str, Value], inside: Evaluator
) -> dict[str, Value]:
    """Give each variable its first value. A default or a size may read a later variable."""
    variables = dict(given)
    waiting = [local for local in declared if local.key not in given]
    while waiting:
        failures: list[tuple[Local, ModelError]] = []
        for local in waiting:
            try:
                variables[local.key] = _first_value(local, inside.knowing(variables))
            except ModelError as error:
                failures.append((local, error))
        if len(failures) == len(waiting):
            raise failures[0][1]
        waiting = [local for local, _ in failures]
    return variables


def _first_value(local: Local, inside: Evaluator) -> Value:
    if local.default:
        return inside.evaluate(local.default)
    sizes = [inside.evaluate(size) if size else scalar(0) for size in local.shape]
    # NaN, so that reading a variable that was never assigned cannot pass for a result.
    blank: object = "" if local.is_text else np.nan
    if local.fields is not None:
        fields = _declare(local.fields, {}, inside)
        blank = {field.name: fields[field.key] for field in local.fields}
    return TOTAL_FUNCTIONS["fill"](scalar(blank), *sizes) if sizes else scalar(blank)
