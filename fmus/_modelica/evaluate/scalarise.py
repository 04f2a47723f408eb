"""From the sections of a flat model to scalar equations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca

from fmus._modelica.errors import located
from fmus._modelica.evaluate.expressions import Evaluator
from fmus._modelica.evaluate.scope import ModelScope
from fmus._modelica.evaluate.statements import execute, paired_outputs
from fmus._modelica.evaluate.values import (
    Value,
    difference,
    elementwise,
    leaves,
    map_leaves,
    names_in,
    scalar,
)
from fmus._modelica.syntax import (
    Assign,
    Body,
    Branches,
    Equation,
    Expression,
    For,
    Index,
    Name,
    Operation,
    Outputs,
    Place,
    Section,
    While,
)


@dataclass(frozen=True, eq=False)
class Residual:
    """One scalar equation: 0 = expression."""

    place: Place
    expression: ca.SX

    @cached_property
    def names(self) -> list[str]:
        return names_in(self.expression)


def scalarise(scope: ModelScope) -> tuple[list[Residual], list[Residual]]:
    """Return the model's equations and its initial equations."""
    _hold_discrete_variables(scope)
    model = scope.model
    bindings: dict[bool, list[Equation]] = {False: [], True: []}
    for name, declaration in model.declarations.items():
        is_parameter = declaration.variability in ("parameter", "constant")
        is_known = all(declaration.fixed) if is_parameter else declaration.causality == "input"
        if declaration.binding and not is_known:
            residual = Operation("-", (Name(name), declaration.binding))
            bindings[is_parameter].append(Equation(declaration.place, residual, {}))

    running = Evaluator(scope, model.place)
    initial = replace(running, raises_events=False, moment="initial")
    return (
        list(_section(scope, model.running, bindings[False], running)),
        list(_section(scope, model.initial, bindings[True], initial)),
    )


def _hold_discrete_variables(scope: ModelScope) -> None:
    """Without events, a Boolean or an Integer that has no memory is an ordinary unknown."""
    memory, section = scope.memory, scope.model.running
    for element in scope.scalars.values():
        declaration = element.declaration
        if declaration.variability == "discrete" and memory.events:
            if declaration.causality == "input":
                memory.watch_input(element.value)
            else:
                memory.hold(element.value, "a discrete variable")
    bodies = [((clause,), False) for clause in section.clauses]
    for body, in_order in bodies + [(algorithm, True) for algorithm in section.algorithms]:
        for statement in body:
            start = Evaluator(scope, statement.place)
            with located(statement.place):
                for where, target in _targets(start, (statement,), only_in_when=True):
                    for symbol in leaves(where.evaluate(_whole(target) if in_order else target)):
                        memory.hold(symbol, "when")


def _section(
    scope: ModelScope, section: Section, bindings: list[Equation], where: Evaluator
) -> Iterator[Residual]:
    for equation in (*bindings, *section.equations):
        iterators = {name: scalar(value) for name, value in equation.iterators.items()}
        with located(equation.place):
            value = _residual(replace(where, place=equation.place, local=iterators), equation)
        yield from (Residual(equation.place, element) for element in value)
    for clause in section.clauses:
        yield from _statements(scope, (clause,), where, in_order=False)
    for algorithm in filter(None, section.algorithms):
        yield from _statements(scope, algorithm, where, in_order=True)


def _residual(where: Evaluator, equation: Equation) -> list[ca.SX]:
    match equation.residual:
        case Operation("-", (left, right)):
            pairs = paired_outputs(where, left, right)
            values = [elementwise(difference, where.evaluate(part), value) for part, value in pairs]
        case residual:
            values = [where.evaluate(residual)]
    return [element for value in values for element in leaves(value)]


def _statements(
    scope: ModelScope, body: Body, where: Evaluator, *, in_order: bool
) -> Iterator[Residual]:
    """Run the statements, and equate each variable that they assign to its final value."""

    def before(symbol: ca.SX) -> ca.SX:
        name = symbol.name()
        if name in scope.memory.slots and where.moment != "initial":
            return scope.memory.slots[name].previous
        return scope.start(scope.scalars[name])

    place = body[0].place
    with located(place):
        variables: dict[str, Value] = {}
        parts = []
        for at, target in _targets(where, body):
            whole = _whole(target)
            name = str(at.flat_name(whole))
            if name not in variables:
                variables[name] = map_leaves(before, at.evaluate(whole))
            elif in_order:  # an algorithm determines the whole array, which is listed already
                continue
            parts.append((at, whole if in_order else target))
        results = execute(where, body, variables, in_order=in_order)
        finals = {
            symbol.name(): symbol - value
            for at, part in parts
            for symbol, value in zip(
                leaves(at.evaluate(part)), leaves(at.knowing(results).evaluate(part)), strict=True
            )
        }
    return (Residual(place, residual) for residual in finals.values())


def _targets(
    where: Evaluator, body: Body, *, only_in_when: bool = False
) -> Iterator[tuple[Evaluator, Expression]]:
    """Yield the target of every assignment, with an evaluator that knows its iterators."""
    for statement in body:
        match statement:
            case Assign(_, target) if not only_in_when:
                targets = target.targets if isinstance(target, Outputs) else (target,)
                yield from ((where, part) for part in targets if part)
            case Branches(_, keyword, branches):
                for _, inner in branches:
                    is_outside = only_in_when and keyword != "when"
                    yield from _targets(where, inner, only_in_when=is_outside)
            case For(_, iterator, values, inner):
                for item in replace(where, raises_events=False).evaluate(values):
                    inside = where.knowing({iterator: scalar(item)})
                    yield from _targets(inside, inner, only_in_when=only_in_when)
            case While(body=inner):
                yield from _targets(where, inner, only_in_when=only_in_when)


def _whole(target: Expression) -> Expression:
    return _whole(target.base) if isinstance(target, Index) else target
