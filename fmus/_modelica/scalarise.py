"""From the sections of a flat model to scalar equations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca

from fmus._modelica.expressions import Evaluator
from fmus._modelica.refusal import located
from fmus._modelica.scope import ModelScope
from fmus._modelica.statements import execute, paired_outputs
from fmus._modelica.syntax import (
    Body,
    Equation,
    Expression,
    Index,
    Name,
    Operation,
    Place,
    Section,
    assigned,
)
from fmus._modelica.values import (
    Value,
    difference,
    elementwise,
    leaves,
    map_leaves,
    names_in,
    scalar,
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
            where = Evaluator(scope, statement.place)
            with located(statement.place):
                for target in assigned((statement,), only_in_when=True):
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
        targets = [_whole(target) if in_order else target for target in assigned(body)]
        variables: dict[str, Value] = {}
        for whole in map(_whole, targets):
            variables[str(where.flat_name(whole))] = map_leaves(before, where.evaluate(whole))
        after = where.knowing(execute(where, body, variables, in_order=in_order))
        finals = {
            symbol.name(): symbol - value
            for target in targets
            for symbol, value in zip(
                leaves(where.evaluate(target)), leaves(after.evaluate(target)), strict=True
            )
        }
    return (Residual(place, residual) for residual in finals.values())


def _whole(target: Expression) -> Expression:
    return _whole(target.base) if isinstance(target, Index) else target
