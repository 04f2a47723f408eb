"""From the sections of a flat model to scalar equations."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca

from fmus._modelica.errors import ModelError, located
from fmus._modelica.evaluate.expressions import Evaluator
from fmus._modelica.evaluate.scope import ModelScope
from fmus._modelica.evaluate.statements import execute, paired_outputs
from fmus._modelica.evaluate.values import (
    Value,
    broadcast,
    choose,
    difference,
    elementwise,
    leaves,
    map_leaves,
    names_in,
    negation,
    scalar,
)
from fmus._modelica.syntax import (
    Assign,
    Body,
    Branches,
    Equation,
    Expression,
    Field,
    For,
    Index,
    Name,
    Operation,
    Outputs,
    Place,
    Record,
    Section,
    Statement,
    While,
)

_NO_FLOW = 1e-12
_AGAINST_THE_FLOW = 1e-12  # the weight, at no flow, of what a negative flow would bring


@dataclass(frozen=True, eq=False)
class Residual:
    """One scalar equation: 0 = expression."""

    place: Place
    expression: ca.SX
    upwind: tuple[ca.SX, ca.SX, ca.SX] | None = None  # the arguments, if it is y - semiLinear(...)

    @cached_property
    def names(self) -> list[str]:
        return names_in(self.expression)

    def solvable_for(self, unknowns: Collection[str]) -> Residual:
        """At no flow, semiLinear() says nothing of its slopes. A trickle then joins the two.

        An unknown slope takes the value that a positive flow would bring (MLS 3.7.4.5).
        """
        if not self.upwind:
            return self
        flow, above, below = self.upwind
        is_open = [any(name in unknowns for name in names_in(slope)) for slope in (above, below)]
        if not any(is_open):
            return self
        trickle = ca.fmax(_NO_FLOW - ca.fabs(flow), 0) * (1 if is_open[1] else _AGAINST_THE_FLOW)
        return Residual(self.place, self.expression - trickle * (above - below))


@dataclass(frozen=True)
class _Sides:
    """A scalar equation whose left side is still apart, for the branches of an if to share."""

    place: Place
    left: ca.SX
    right: ca.SX
    upwind: tuple[ca.SX, ca.SX, ca.SX] | None = None


def scalarise(scope: ModelScope) -> tuple[list[Residual], list[Residual]]:
    """Return the model's equations and its initial equations."""
    _hold_discrete_variables(scope)
    model = scope.model
    bindings: dict[bool, list[Equation]] = {False: [], True: []}
    for name, declaration in model.declarations.items():
        is_parameter = declaration.variability in ("parameter", "constant")
        is_known = all(declaration.fixed) if is_parameter else declaration.causality == "input"
        if declaration.binding and not is_known and declaration.type != "string":
            equation = Equation(declaration.place, Name(name), declaration.binding)
            bindings[is_parameter].append(equation)

    running = Evaluator(scope, model.place)
    initial = replace(running, raises_events=False, moment="initial")
    equations = list(_section(scope, model.running, bindings[False], running))
    initial_equations = list(_section(scope, model.initial, bindings[True], initial))
    equations += [Residual(*added) for added in scope.added_equations]
    initial_equations += [Residual(*added) for added in scope.added_starts]
    return equations, initial_equations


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
                for target in _targets((statement,), only_in_when=True):
                    for part in _variables(target) if in_order else [target]:
                        for symbol in leaves(where.evaluate(part)):
                            memory.hold(_settable(scope, symbol), "when")


def _section(
    scope: ModelScope, section: Section, bindings: list[Equation], where: Evaluator
) -> Iterator[Residual]:
    for sides in _equations([*bindings, *section.equations], where):
        yield Residual(sides.place, sides.left - sides.right, sides.upwind)
    for clause in section.clauses:
        yield from _statements(scope, (clause,), where, in_order=False)
    for algorithm in filter(None, section.algorithms):
        yield from _statements(scope, algorithm, where, in_order=True)


def _equations(equations: Sequence[Statement], where: Evaluator) -> list[_Sides]:
    found = []
    for item in equations:
        with located(item.place):
            if isinstance(item, Branches):
                found += _chosen(item.branches, replace(where, place=item.place))
            elif isinstance(item, Equation):
                found += _sides(item, replace(where, place=item.place))
    return found


def _sides(equation: Equation, where: Evaluator) -> Iterator[_Sides]:
    left, right, place = equation.left, equation.right, equation.place
    if isinstance(left, Operation) and left.operator == "semiLinear":
        left, right = right, left
    if isinstance(right, Operation) and right.operator == "semiLinear":
        target, value = where.evaluate(left), where.evaluate(right)
        operands = [broadcast(where.evaluate(item), value.shape) for item in right.operands]
        columns = (broadcast(target, value.shape), value, *operands)
        for first, second, flow, above, below in zip(*(item.flat for item in columns), strict=True):
            yield _Sides(place, first, second, (flow, above, below))
        return
    for part, value in paired_outputs(where, left, right):
        target = where.evaluate(part)
        if target.shape != value.shape and (target.size or value.size):
            raise ModelError(f"the dimensions {list(target.shape)} and {list(value.shape)} differ.")
        if target.size and not isinstance(target.flat[0], ca.SX):  # records, or strings
            gaps = leaves(elementwise(difference, target, value))
            yield from (_Sides(place, gap, ca.SX(0)) for gap in gaps if not gap.is_zero())
        else:
            yield from (_Sides(place, *pair) for pair in zip(target.flat, value.flat, strict=True))


def _chosen(branches: Sequence[tuple[Expression, Body]], where: Evaluator) -> list[_Sides]:
    """Join the branches of an if-equation, pairing those equations that have the same left side."""
    (test, body), *others = branches
    condition = where.evaluate(test).item()
    if condition.is_constant():
        return _chosen(others, where) if condition.is_zero() else _equations(body, where)
    first = _equations(body, where.given(condition))
    second = _chosen(others, where.given(negation(condition)))
    if len(first) != len(second):
        raise ModelError(
            "each branch of an if-equation, the else too, needs the same number of equations."
        )

    def either(then: ca.SX, otherwise: ca.SX) -> ca.SX:
        return choose(condition, scalar(then), scalar(otherwise)).item()

    joined, unpaired = [], []
    for ours in first:
        same = (n for n, theirs in enumerate(second) if ca.is_equal(ours.left, theirs.left))
        if (position := next(same, None)) is None:
            unpaired.append(ours)
        else:
            joined.append(
                _Sides(ours.place, ours.left, either(ours.right, second.pop(position).right))
            )
    for ours, theirs in zip(unpaired, second, strict=True):
        gap = either(ours.left - ours.right, theirs.left - theirs.right)
        joined.append(_Sides(ours.place, gap, ca.SX(0)))
    return joined


def _statements(
    scope: ModelScope, body: Body, where: Evaluator, *, in_order: bool
) -> Iterator[Residual]:
    """Run the statements, and equate each variable that they assign to its final value."""

    def before(symbol: ca.SX) -> ca.SX:
        name = _settable(scope, symbol).name()
        if name in scope.memory.slots and where.moment != "initial":
            return scope.memory.slots[name].previous
        return scope.start(scope.scalars[name])

    place = body[0].place
    with located(place):
        targets = list(_targets(body))
        wholes = list(dict.fromkeys(name for target in targets for name in _variables(target)))
        variables: dict[str, Value] = {
            whole.name: map_leaves(before, where.evaluate(whole)) for whole in wholes
        }
        results = execute(where, body, variables, in_order=in_order)
        if changed := [name for name in variables if results[name].shape != variables[name].shape]:
            raise ModelError(f"'{changed[0]}' is given a value with other dimensions.")
        after = where.knowing(results)
        finals = {
            symbol.name(): symbol - value
            for part in (wholes if in_order else targets)  # an algorithm determines whole arrays
            for symbol, value in zip(
                leaves(where.evaluate(part)), leaves(after.evaluate(part)), strict=True
            )
        }
    return (Residual(place, residual) for residual in finals.values())


def _settable(scope: ModelScope, symbol: ca.SX | str) -> ca.SX:
    if isinstance(symbol, str) or not symbol.is_symbolic() or symbol.name() in scope.defaults:
        raise ModelError("a parameter, a constant or a String cannot be set here.")
    return symbol


def _targets(body: Body, *, only_in_when: bool = False) -> Iterator[Expression]:
    """Yield the target of every assignment."""
    for statement in body:
        match statement:
            case Assign(_, target) if not only_in_when:
                yield from filter(None, target.targets) if isinstance(target, Outputs) else [target]
            case Branches(_, keyword, branches):
                for _, inner in branches:
                    yield from _targets(inner, only_in_when=only_in_when and keyword != "when")
            case For(body=inner) | While(body=inner):
                yield from _targets(inner, only_in_when=only_in_when)


def _variables(target: Expression) -> list[Name]:
    match target:
        case Name():
            return [target]
        case Index(base) | Field(base):
            return _variables(base)
        case Record(fields):
            return [name for part in fields.values() for name in _variables(part)]
        case Operation("{}", parts):
            return [name for part in parts for name in _variables(part)]
    return []
