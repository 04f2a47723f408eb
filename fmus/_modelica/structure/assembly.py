"""From a flat model to its Equations."""

import math
import re
from collections.abc import Iterable
from functools import partial, reduce

import casadi as ca

from fmus._common.errors import InputError
from fmus._equations import Equations, Variable
from fmus._modelica.errors import LocatedError
from fmus._modelica.evaluate.scalarise import Residual, scalarise
from fmus._modelica.evaluate.scope import ModelScope, Scalar
from fmus._modelica.evaluate.values import FALSE, column, names_in, substitute
from fmus._modelica.structure.events import between_events, event_pass
from fmus._modelica.structure.index_reduction import reduce_index
from fmus._modelica.structure.initialisation import imply_starts, solve_initial
from fmus._modelica.structure.sort import Dynamics, sort_equations
from fmus._modelica.syntax import FlatModel


def assemble(model: FlatModel, *, description: str, events: bool) -> Equations:
    """Translate the model, or refuse it with an InputError. The digests are left empty.

    A parameter that turns out to decide a size, say, stops being tunable, and the work starts over.
    """
    while True:
        structural = set(model.structural)
        try:
            equations = _assemble(model, description, events)
        except LocatedError as error:
            arrays = (re.sub(r"\[[\d,]+\]$", "", name) for name in error.unknown)
            declared = filter(None, map(model.declarations.get, arrays))
            model.structural.update(item.name for item in declared if item.is_tunable)
            if model.structural == structural:
                raise
        else:
            added = map(model.declarations.get, model.structural - structural)
            if not any(item and item.is_tunable for item in added):
                return equations


def _assemble(model: FlatModel, description: str, events: bool) -> Equations:
    scope = ModelScope(model, events=events)
    equations, initial_equations = scalarise(scope)
    equations = reduce_index(scope, equations)
    dynamics = sort_equations(scope, equations)
    imply_starts(scope, equations)
    variables = describe(scope)

    states = [name for name in scope.scalars if name in scope.derivatives]
    algebraics = list(dynamics.continuous.implicit)
    inputs = [name for name, variable in variables.items() if variable.causality == "input"]
    parameters = [name for name in scope.scalars if name in scope.defaults]
    independent = {*states, *algebraics, *inputs, *parameters}
    shown = (name for name, element in scope.scalars.items() if not element.declaration.is_hidden)
    computed = [name for name in shown if name not in independent]

    def described(names: list[str]) -> tuple[Variable, ...]:
        return tuple(variables.get(name) or Variable(name) for name in names)  # or a derivative

    vectors = {
        "t": scope.memory.time,
        "x": _values(scope, states),
        "z": column(dynamics.continuous.symbols[name] for name in algebraics),
        "u": _values(scope, inputs),
        "p": _values(scope, parameters),
        "m": scope.memory.stored(),
    }
    initial_functions = _initial_functions(scope, equations + initial_equations, vectors)
    slots = list(scope.memory.slots)
    return Equations(
        name=model.name,
        description=description,
        source_digest="",
        digest="",
        states=described(states),
        algebraics=described(algebraics),
        inputs=described(inputs),
        parameters=described(parameters),
        computed=described(computed),
        assertions=tuple(assertion for assertion, _ in scope.checks),
        **_running_functions(scope, dynamics, vectors, states, computed),
        **initial_functions,
        delay_places=tuple(slots.index(delay.slot) for delay in scope.memory.delays),
        switch_count=len(scope.memory.switches),
        warnings=tuple(dict.fromkeys(model.warnings + scope.warnings)),
    )


def _running_functions(
    scope: ModelScope,
    dynamics: Dynamics,
    vectors: dict[str, ca.SX],
    states: list[str],
    computed: list[str],
) -> dict[str, ca.Function]:
    memory = scope.memory
    held = partial(between_events, scope, dynamics)

    def literally(expression: ca.SX) -> ca.SX:
        return held(substitute(dynamics.continuous.resolve(expression), memory.quiet))

    new_states, new_memory = event_pass(scope, dynamics, states)
    outputs = {
        "dynamics": {
            "der": held(column(scope.derivatives[name] for name in states)),
            "residual": held(column(dynamics.continuous.implicit.values())),
        },
        "compute": {"values": literally(_values(scope, computed))},
        "check": {"holds": literally(column(holds for _, holds in scope.checks))},
        "indicators": {"indicators": held(column(memory.indicators))},
        "next_event_time": {"time": held(reduce(ca.fmin, memory.event_times, ca.SX(math.inf)))},
        "event_update": {"new_x": new_states, "new_m": new_memory},
    }
    if memory.delays:
        parts = zip(*((item.value, item.time, item.longest) for item in memory.delays), strict=True)
        values, times, longest = (held(column(part)) for part in parts)
        if any(f"pre({item.slot})" in names_in(times) for item in memory.delays):
            raise InputError(f"{scope.model.place}: a delay time cannot be delayed itself. Lag it.")
        outputs["delayed"] = {"values": values, "times": times, "longest": longest}
    return {name: _function(name, vectors, results) for name, results in outputs.items()}


def _initial_functions(
    scope: ModelScope, equations: list[Residual], vectors: dict[str, ca.SX]
) -> dict[str, ca.Function]:
    states = [symbol.name() for symbol in ca.vertsplit(vectors["x"])] if scope.derivatives else []
    elements = [*scope.unknowns().values(), *map(scope.scalars.__getitem__, scope.free_parameters)]
    declared = {element.name: scope.start(element) for element in elements}
    given = {name: ca.SX.sym(f"start({name})") for name in states}
    # A start value may read a parameter that only the initial equations determine.
    guesses = {name: declared[name] for name in scope.free_parameters}
    dependent = {name for name in states if guesses.keys() & set(names_in(declared[name]))}
    starts = declared | {name: given[name] for name in states if name not in dependent}
    solution = solve_initial(scope, equations, starts)

    for name in scope.memory.switches:
        literal = scope.memory.slots[name].initial
        inputs = names_in(vectors["u"])
        unknown_names = set(names_in(literal)) - {"time", *scope.defaults, *inputs}
        starts[name] = substitute(
            literal, {read: starts.get(read, FALSE) for read in unknown_names}
        )

    known = {
        "t": vectors["t"],
        "x_start": column(given.values()),
        "u": vectors["u"],
        "p": vectors["p"],
    }
    unknown = {"w": column(solution.symbols[name] for name in solution.implicit), **known}
    slots = column(slot.current for slot in scope.memory.slots.values())
    values = {
        "x": vectors["x"],
        "z": vectors["z"],
        "m": ca.repmat(slots, 1 + bool(scope.memory.trials), 1),
    }
    state_start = substitute(column(declared[name] for name in states), guesses)
    guess = substitute(column(starts.get(name, FALSE) for name in solution.implicit), guesses)
    functions = [
        _function("state_start", {"p": vectors["p"]}, {"x_start": state_start}),
        _function("initial_guess", known, {"w": guess}),
        _function("initial_residual", unknown, {"residual": column(solution.implicit.values())}),
        _function(
            "initial_values",
            unknown,
            {name: solution.resolve(value) for name, value in values.items()},
        ),
    ]
    return {function.name(): function for function in functions}


def _values(scope: ModelScope, names: Iterable[str]) -> ca.SX:
    return column(scope.scalars[name].value for name in names)


def _function(name: str, inputs: dict[str, ca.SX], outputs: dict[str, ca.SX]) -> ca.Function:
    return ca.Function(
        name,
        list(inputs.values()),
        list(outputs.values()),
        list(inputs),
        list(outputs),
        {"cse": True},
    )


def describe(scope: ModelScope) -> dict[str, Variable]:
    """Describe every scalar, with its attributes evaluated at the default parameters."""
    return {name: _describe(scope, element) for name, element in scope.scalars.items()}


def _describe(scope: ModelScope, element: Scalar) -> Variable:
    def at_defaults(expression: ca.SX | None) -> float | None:
        if expression is None:
            return None
        value = substitute(expression, scope.defaults)
        return float(value) if value.is_constant() else None

    declaration, name = element.declaration, element.name
    assert declaration.type != "string"
    causality, variability = declaration.causality, declaration.variability
    start = at_defaults(scope.start(element))
    if variability in ("parameter", "constant") and name not in scope.free_parameters:
        start = at_defaults(element.value)
    elif causality == "input" and declaration.binding:
        default = scope.evaluate(declaration, declaration.binding).flat[element.position]
        start = at_defaults(default)
        if start is None:
            raise InputError(
                f"{declaration.place}: the default of the input '{name}' changes with time or with "
                "other variables. Give it a constant default, or remove the word 'input'."
            )
    if name in scope.defaults:
        causality = "parameter"
    if variability == "continuous" and name in scope.memory.slots:
        variability = "discrete"
    minimum, maximum, nominal = (
        at_defaults(scope.attribute(element, attribute)) for attribute in ("min", "max", "nominal")
    )
    return Variable(
        name=f"_rate.{name[4:-1]}"
        if name.startswith("der(") and name in scope.derivatives
        else name,
        causality=causality,
        variability=variability,
        type=declaration.type,
        unit=declaration.unit[element.position % len(declaration.unit)],
        description=declaration.description,
        start=start or 0.0,
        minimum=-math.inf if minimum is None else minimum,
        maximum=math.inf if maximum is None else maximum,
        nominal=abs(nominal) if nominal else None,
        literals=declaration.literals,
    )
