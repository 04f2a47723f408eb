"""Algorithms, and the functions that are made of them (MLS 11 and 12)."""

from dataclasses import dataclass, replace

from fmus._modelica.errors import ModelError, located
from fmus._modelica.flatten.instances import Component, Instance
from fmus._modelica.flatten.modifiers import with_value
from fmus._modelica.flatten.natives import native_function
from fmus._modelica.flatten.references import split
from fmus._modelica.flatten.resolver import Resolver
from fmus._modelica.flatten.typed import Changes, Site, Typed, expect, expect_fit
from fmus._modelica.syntax import (
    Assert,
    Assign,
    Body,
    Branches,
    Call,
    Constant,
    Expression,
    For,
    Function,
    Invoke,
    Jump,
    Local,
    Operation,
    Outputs,
    Place,
    Reinit,
    Statement,
    While,
)

_IF97 = "Modelica.Media.Water.IF97_Utilities.waterBaseProp"
_ONCE = Operation("{}", (Constant(1),))


@dataclass(frozen=True)
class Around:
    """What a statement or an equation stands inside."""

    loop: bool = False
    when: bool = False
    branch: bool = False  # of an if whose condition can change
    is_initial: bool = False


class Statements:
    def __init__(self, resolver: Resolver) -> None:
        self._resolver, self._components = resolver, resolver.components

    def body(self, body: Body, site: Site, around: Around) -> Body:
        resolved = []
        for statement in body:
            with located(statement.place):
                resolved.append(self._statement(statement, site, around))
        return tuple(resolved)

    def _statement(self, statement: Statement, site: Site, around: Around) -> Statement:
        resolver, place = self._resolver, statement.place
        match statement:
            case Assign(_, target, value):
                return Assign(place, *self.assignment(target, value, site))
            case Invoke(_, call):
                return self.invocation(place, call, site, around)
            case Branches(_, keyword, branches):
                inside = replace(around, when=True) if keyword == "when" else around
                resolved = (
                    (self.test(keyword, test, site, around), self.body(body, site, inside))
                    for test, body in branches
                )
                return Branches(place, keyword, tuple(resolved))
            case For(_, iterator, written, body):
                values, inside = resolver.loop_range(written, site), replace(around, loop=True)
                if resolver.is_written_out(values, site):
                    passes = resolver.passes(iterator, values, site)
                    joined = tuple(item for at in passes for item in self.body(body, at, inside))
                    return For(place, "once #", _ONCE, joined)  # still a loop, for `break` to leave
                name, at = resolver.iterating(iterator, values, site)
                return For(place, name, values.expression, self.body(body, at, inside))
            case While(_, test, body):
                condition = resolver.condition(test, site).expression
                return While(place, condition, self.body(body, site, replace(around, loop=True)))
        assert isinstance(statement, Jump)
        if not (around.loop if statement.keyword == "break" else site.frame.instance.is_local):
            where = "a loop" if statement.keyword == "break" else "a function"
            raise ModelError(f"`{statement.keyword}` can stand only in {where}.")
        return statement

    def test(self, keyword: str, test: Expression, site: Site, around: Around) -> Expression:
        if keyword == "if":
            return self._resolver.condition(test, site).expression
        if around.when or around.is_initial or around.branch or site.frame.instance.is_local:
            raise ModelError(
                "a when-clause cannot stand in a function, an initial section, another "
                "when-clause, or an if whose condition can change. Move it out."
            )
        condition = self._resolver.resolve(test, site)
        return expect(condition, ("Boolean",), "a condition", min(condition.rank, 1)).expression

    def assignment(
        self, target: Expression, value: Expression, site: Site
    ) -> tuple[Expression, Expression]:
        if not isinstance(target, Outputs):
            left, right = self._target(target, site), self._resolver.resolve(value, site)
            expect_fit(right, left, "the value that is assigned")
            return left.expression, right.expression
        return self.outputs(target, value, site)

    def outputs(self, left: Outputs, value: Expression, site: Site) -> tuple[Outputs, Expression]:
        results = self._resolver.call(value, site) if isinstance(value, Call) else []
        if len(left.targets) > len(results):
            raise ModelError(
                f"this list needs a function with {len(left.targets)} outputs on its right. "
                "If it is a number, write a decimal point."
            )
        targets = [self._target(target, site) if target else None for target in left.targets]
        for target, result in zip(targets, results, strict=False):
            if target:
                expect_fit(result, target, "this output")
        return Outputs(tuple(item.expression if item else None for item in targets)), results[
            0
        ].expression

    def _target(self, target: Expression, site: Site) -> Typed:
        found = split(target)
        if not found or found[0].name in (*site.iterators, "time"):
            hint = " A derivative is given in an equation section, with =." * isinstance(
                target, Call
            )
            raise ModelError(f"only a variable can be assigned to.{hint}")
        member, _ = self._resolver.references.start(*found, site)
        if isinstance(member, Component):
            is_argument = member.owner.is_local and "input" in member.prefixes
            if is_argument or "constant" in member.prefixes:
                raise ModelError(f"'{member.name}' is an input or a constant, and cannot be set.")
        return self._resolver.resolve(target, site)

    def invocation(self, place: Place, call: Call, site: Site, around: Around) -> Statement:
        resolver = self._resolver
        name = resolver.builtin_name(call.function, site)
        if name not in ("assert", "reinit"):
            return Assign(place, Outputs(()), resolver.call(call, site)[0].expression)
        values = [resolver.resolve(item, site) for item in resolver.arguments(name, call)]
        match name, values:
            case "reinit", (state, value) if around.when:
                if expect(state, ("Real",), "a state").changes != Changes.ALWAYS:
                    raise ModelError("reinit() needs a state.")
                expect_fit(value, state, "the new value")
                return Reinit(place, state.expression, value.expression)
            case "assert", (condition, message, *levels) if len(levels) < 2:
                expect(condition, ("Boolean",), "the condition of assert()", rank=0)
                expect(message, ("String",), "the message of assert()", rank=0)
                level = [expect(item, ("enumeration",), "its level").expression for item in levels]
                is_warning = any(
                    self._components.whole(item, place, "a level") == 1 for item in level
                )
                return Assert(place, condition.expression, message.expression, is_warning)
        raise ModelError(
            "write assert(condition, message) or, in a when-clause, reinit(state, value)."
        )

    def function(self, instance: Instance) -> Function:
        calls, name = self._resolver.calls, instance.path.strip(".")
        inputs, outputs = calls.inputs(instance), calls.outputs(instance)
        members = list(self._resolver.classes.components(instance))
        with located(instance.frames[0].definition.place):
            native = native_function(instance, self._resolver.classes.tree)
            others = [] if native else [item for item in members if item not in (*inputs, *outputs)]
            body: Body | None = ()
            for frame in instance.frames:
                for section in () if native else frame.definition.sections:
                    body = self.body(section.body, Site(frame), Around())
                body = None if frame.definition.external else body
            return Function(
                name,
                tuple(map(self._local, inputs)),
                tuple(map(self._local, outputs)),
                tuple(map(self._local, others)),
                body,
                is_constructor=instance.kind != "function",
                native=native,
                too_long="IF97 water, such as StandardWater" if name.startswith(_IF97) else "",
            )

    def _local(self, member: Component) -> Local:
        components = self._components
        with located(member.merged.element.place):
            shape = tuple(components.written_size(member, n) for n in range(member.rank))
            fields, default = None, None
            if member.type.primitive or with_value(member.layers[:1]):
                default = components.binding(member)
            if member.type.primitive:
                components.check_attributes(member)
            elif default:
                expect_fit(default, components.typed(member), f"the value of '{member.name}'")
            elif member.type.kind != "function":
                inside = components.classes.components(components.sample(member))
                fields = tuple(map(self._local, inside))
            value = self._resolver.calls.passed(default) if default else None
        return Local(
            member.name, member.path, shape, value, fields, member.type.primitive == "String"
        )
