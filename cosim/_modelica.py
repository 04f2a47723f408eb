"""The Modelica models that a study names, translated with the study's parameter values."""

from collections.abc import Mapping
from pathlib import Path

from cosim._master.variables import item_number
from cosim._study.paths import modelica_source
from cosim._study.values import Scalar, require_number
from fmus._common.errors import InputError, suggest
from fmus._equations import Equations, Variable
from fmus._modelica import translate


def translate_model(
    source: str | None,
    model: str,
    parameters: Mapping[str, Scalar | str],
    libraries: list[str],
    *,
    events: bool,
) -> tuple[Equations, dict[str, Scalar]]:
    """Return the equations, and those of `parameters` that had to be built into them.

    Most parameters stay symbols, so that one build serves every value. One that fixes the model's
    structure, or that replaces a formula, cannot.
    """

    def translated(modifiers: Mapping[str, Scalar]) -> Equations:
        return translate(
            modelica_source(source),
            model,
            libraries=[Path(library) for library in libraries],
            modifiers=modifiers,
            events=events,
        )

    equations = translated({})
    numbers = {key: _number(equations, key, value) for key, value in parameters.items()}
    free = {parameter.name for parameter in equations.parameters}
    bound = {item.name: item for item in equations.computed if item.variability != "continuous"}
    modifiers = {name: _typed(bound[name], numbers[name]) for name in numbers if name in bound}
    if modifiers:
        equations = translated(modifiers)
        free = {parameter.name for parameter in equations.parameters}
    for name in parameters:
        if name not in free and name not in modifiers:
            hint = "Set it under `start`." if name in equations.variables else ""
            raise InputError(
                f"parameters.{name}: {model} has no such parameter. "
                + (hint or suggest(name, sorted(free)))
            )
    return equations, modifiers


def _number(equations: Equations, name: str, value: Scalar | str) -> Scalar:
    variable, key = equations.variables.get(name), f"parameters.{name}"
    if variable and variable.literals:
        items = {literal: number for number, literal in enumerate(variable.literals, start=1)}
        return item_number(name, items, value, key)
    return require_number(key, value)


def _typed(parameter: Variable, value: Scalar) -> Scalar:
    """Let 3.0, as a sweep gives it, set an Integer."""
    if parameter.type != "integer":
        return value
    if not float(value).is_integer():
        raise InputError(f"parameters.{parameter.name}: it needs a whole number, not {value}.")
    return int(value)
