"""The Modelica models that a study names, translated with the study's parameter values."""

from collections.abc import Mapping
from pathlib import Path

import casadi as ca
import numpy as np

from controllers._types import Array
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

    numbers = {key: require_number(f"parameters.{key}", value) for key, value in parameters.items()}
    equations = translated({})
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


def _typed(parameter: Variable, value: Scalar) -> Scalar:
    """Let 3.0, as a sweep gives it, set an Integer."""
    if parameter.type != "integer":
        return value
    if not float(value).is_integer():
        raise InputError(f"parameters.{parameter.name}: it needs a whole number, not {value}.")
    return int(value)


def initial_state(equations: Equations, inputs: ca.DM, parameters: ca.DM) -> Array:
    """Return the states and algebraics that the initial equations give, as a first guess.

    Where Newton's method finds no solution within the variables' bounds, return the start values.
    """
    known = (0.0, equations.state_start(parameters), inputs, parameters)

    def state_at(unknowns: ca.DM) -> Array:
        states, algebraics, _ = equations.initial_values(unknowns, *known)
        return np.array(ca.vertcat(states, algebraics), dtype=float).ravel()

    guess = equations.initial_guess(*known)
    if guess.numel() == 0:
        return state_at(guess)
    unknowns = ca.SX.sym("w", guess.numel())
    residual = ca.Function("residual", [unknowns], [equations.initial_residual(unknowns, *known)])
    options = {"error_on_fail": False, "show_eval_warnings": False, "max_iter": 50}
    newton = ca.rootfinder("initial", "newton", residual, options)
    solution = state_at(newton(guess))
    variables = (*equations.states, *equations.algebraics)
    within = all(v.minimum <= x <= v.maximum for v, x in zip(variables, solution, strict=True))
    return solution if newton.stats()["success"] and within else state_at(guess)
