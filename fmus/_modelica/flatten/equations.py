"""Equation sections, with their loops written out and their fixed conditions decided (MLS 8)."""

from collections.abc import Iterator
from dataclasses import replace

from fmus._modelica.errors import ModelError, located
from fmus._modelica.flatten.resolver import Resolver
from fmus._modelica.flatten.statements import Around, Statements
from fmus._modelica.flatten.typed import Changes, Site, Typed, common, same_rank
from fmus._modelica.syntax import (
    Assign,
    Body,
    Branches,
    Call,
    Choice,
    Connect,
    Constant,
    Equation,
    Expression,
    For,
    Index,
    Invoke,
    Name,
    Operation,
    Outputs,
    Section,
    Statement,
)


class EquationSections:
    def __init__(self, resolver: Resolver, statements: Statements) -> None:
        self._resolver, self._statements = resolver, statements
        self._components = resolver.components
        self.texts: dict[str, Expression] = {}  # the values that equations give String variables

    def connects(self, body: Body, site: Site) -> Iterator[tuple[Connect, Site]]:
        for item in filter(_has_connect, body):
            with located(item.place):
                match item:
                    case Connect():
                        yield item, site
                    case For(_, iterator, written, inner):
                        values = self._resolver.loop_range(written, site)
                        for inside in self._resolver.passes(iterator, values, site):
                            yield from self.connects(inner, inside)
                    case Branches(_, "if") if not (rest := self._decided(item, site))[1:]:
                        yield from self.connects(rest[0][1], site)
                    case _:
                        raise ModelError("connect() cannot depend on a condition that can change.")

    def add(self, section: Section, body: Body, site: Site, around: Around) -> None:
        for item in body:
            with located(item.place):
                self._add(section, item, site, around)

    def _add(self, section: Section, item: Statement, site: Site, around: Around) -> None:
        statements = self._statements
        match item:
            case Equation(place, left, right) if around.when:
                section.clauses.append(Assign(place, *statements.assignment(left, right, site)))
            case Equation(place, Outputs() as left, right):
                section.equations.append(Equation(place, *statements.outputs(left, right, site)))
            case Equation():
                section.equations += self._equation(item, site, around)
            case Invoke(place, call):
                section.clauses.append(statements.invocation(place, call, site, around))
            case For(_, iterator, written, body):
                values = self._resolver.loop_range(written, site)
                for inside in self._resolver.passes(iterator, values, site):
                    self.add(section, body, inside, around)
            case Branches(place, "when", branches):
                tests = [statements.test("when", test, site, around) for test, _ in branches]
                parts = [self._part(body, site, replace(around, when=True)) for _, body in branches]
                bodies = (tuple(part.clauses) for part in parts)
                section.clauses.append(
                    Branches(place, "when", tuple(zip(tests, bodies, strict=True)))
                )
            case Branches():
                self._add_if(section, item, site, around)

    def _part(self, body: Body, site: Site, around: Around) -> Section:
        part = Section()
        self.add(part, body, site, around)
        return part

    def _add_if(self, section: Section, item: Branches, site: Site, around: Around) -> None:
        branches = self._decided(item, site)
        if len(branches) == 1:
            self.add(section, branches[0][1], site, around)
            return
        tests = [test for test, _ in branches]
        parts = [self._part(body, site, replace(around, branch=True)) for _, body in branches]
        if any(part.equations for part in parts):
            bodies = (tuple(part.equations) for part in parts)
            section.equations.append(
                Branches(item.place, "if", tuple(zip(tests, bodies, strict=True)))
            )
        if any(part.clauses for part in parts):
            clauses = (tuple(part.clauses) for part in parts)
            section.clauses.append(
                Branches(item.place, "if", tuple(zip(tests, clauses, strict=True)))
            )

    def _decided(self, item: Branches, site: Site) -> list[tuple[Expression, Body]]:
        """Return the branches that can be taken. The last has the condition true."""
        remaining: list[tuple[Expression, Body]] = []
        for test, body in item.branches:
            condition = self._resolver.condition(test, site)
            is_taken = self._decide(condition, item)
            if is_taken:
                return [*remaining, (Constant(True), body)]
            if is_taken is None:
                remaining.append((condition.expression, body))
        return [*remaining, (Constant(True), ())]

    def _decide(self, condition: Typed, item: Branches) -> bool | None:
        """A Real parameter stays tunable if it only chooses between values for the same things."""
        components = self._components
        if condition.changes > Changes.BETWEEN_RUNS:
            return None
        value, read = components.peek(condition.expression, item.place)
        reals = [name for name in read if components.variables[name].type.primitive == "Real"]
        is_tunable = any("constant" not in components.variables[name].prefixes for name in reals)
        if not value.item().is_constant() or (is_tunable and _only_chooses_values(item)):
            return None
        components.structural |= read
        return not value.item().is_zero()

    def _equation(self, item: Equation, site: Site, around: Around) -> list[Equation]:
        left, right = (self._resolver.resolve(side, site) for side in (item.left, item.right))
        like = common([left, right], "the two sides of this equation")
        same_rank([left, right], "the two sides of this equation")
        is_whole = left.kind == "Integer" and left.changes == Changes.AT_EVENTS
        if is_whole and right.kind == "Real" and right.changes < Changes.ALWAYS and _is_name(left):
            raise ModelError("an Integer cannot be given a Real value. Use integer().")
        match like.kind, left.expression:
            case "String", Name(name) if name not in self.texts and not around.branch:
                self.texts[name] = right.expression
                return []
        return [Equation(item.place, left.expression, right.expression)]


def _is_name(value: Typed) -> bool:
    return isinstance(value.expression, Name | Index)


def _has_connect(item: Statement) -> bool:
    match item:
        case For(body=body):
            return any(map(_has_connect, body))
        case Branches(branches=branches):
            return any(_has_connect(inner) for _, body in branches for inner in body)
    return isinstance(item, Connect)


def _only_chooses_values(item: Branches) -> bool:
    bodies = [body for _, body in item.branches]
    if item.branches[-1][0] != Constant(True):
        bodies.append(())
    if not all(isinstance(inner, Equation | Invoke) for body in bodies for inner in body):
        return False
    equations = [[inner for inner in body if isinstance(inner, Equation)] for body in bodies]
    lefts = [[equation.left for equation in body] for body in equations]
    rights = [equation.right for body in equations for equation in body]
    is_explicit = not any(isinstance(left, Constant) for left in lefts[0])
    return (
        is_explicit and all(left == lefts[0] for left in lefts) and not any(map(_has_der, rights))
    )


def _has_der(expression: Expression) -> bool:
    match expression:
        case Call(name, operands) | Operation(name, operands):
            return name == "der" or any(map(_has_der, operands))
        case Choice(_, then, otherwise):
            return _has_der(then) or _has_der(otherwise)
    return False
