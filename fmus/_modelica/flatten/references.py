"""From a name such as `tank[i].level`, as it is written, to the variables of the flat model."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from fmus._modelica.errors import ModelError, NotKnownError, located
from fmus._modelica.flatten import modifiers
from fmus._modelica.flatten.components import Components
from fmus._modelica.flatten.instances import Class, Component, Frame, Instance
from fmus._modelica.flatten.lookup import Member
from fmus._modelica.flatten.typed import Changes, Resolve, Site, Typed, constant, expect, failing
from fmus._modelica.syntax import (
    Constant,
    Expression,
    Field,
    Index,
    Name,
    Operation,
    Place,
    Record,
)

Subscripts = Sequence[Expression | None]
Part = tuple[str, Subscripts]  # one identifier of a dotted name
TypedSubscripts = Sequence[Typed | None]


def split(reference: Expression) -> tuple[Name, list[Part]] | None:
    """Return the parts of a dotted name; nothing for another expression, such as `(f(x))[1]`."""
    parts: list[Part] = []
    while True:
        subscripts: Subscripts = ()
        if isinstance(reference, Index):
            subscripts = reference.subscripts
            reference = reference.base
        if not isinstance(reference, Name | Field):
            return None
        parts.insert(0, (reference.name, subscripts))
        if isinstance(reference, Name):
            return reference, parts
        reference = reference.base


class References:
    def __init__(self, components: Components, resolve: Resolve) -> None:
        self._components, self._classes, self._resolve = components, components.classes, resolve

    def resolve(self, reference: Name | Index | Field, site: Site) -> Typed:
        if not (found := split(reference)):
            assert not isinstance(reference, Name)
            base = self._resolve(reference.base, site)
            if isinstance(reference, Field):
                return self._within(base, [(reference.name, ())], site)
            return self._indexed(base, self.subscripts(reference.subscripts, site))
        root, ((name, subscripts), *rest) = found
        if name in site.iterators:
            value = self._indexed(site.iterators[name], self.subscripts(subscripts, site))
            return self._within(value, rest, site)
        if name == "time" and not rest and not self._classes.find(site.frame, name):
            if site.frame.definition.kind not in ("model", "block", "class"):
                self._classes.warn(place_of(site), "only a model or a block should read the time.")
            return Typed(Name(name), "Real", 0, Changes.ALWAYS)
        member, parts = self.start(root, found[1], site)
        if isinstance(member, Class):
            return self._of_class(member, parts[1:])
        return self._walk(member, parts, site)

    def start(self, root: Name, parts: list[Part], site: Site) -> tuple[Member, list[Part]]:
        """Return the first component of a name, or its last class, and the parts from there on."""
        classes, name = self._classes, root.name.lstrip(".")
        frame = classes.root if root.name.startswith(".") else site.frame
        if not (found := classes.find(frame, name)):
            place = site.frame.definition.file.place(root.offset)
            with located(place):
                raise classes.unknown(frame, ".".join(part for part, _ in parts), ["time"])
        member, rest = classes.descend(found[0], [part for part, _ in parts[1:]])
        used = len(parts) - len(rest)
        if any(subscripts for _, subscripts in parts[: used - isinstance(member, Component)]):
            raise ModelError(f"'{name}' is a class, so it takes no subscript.")
        if isinstance(member, Component) and (used > 1 or member.owner is not frame.instance):
            self._check_reach(member, is_direct=used == 1)
        return member, parts[used - 1 :]

    def _check_reach(self, component: Component, *, is_direct: bool) -> None:
        """Of a class around this one, or of a package, only the constants can be read."""
        is_parameter = "parameter" in component.prefixes and not component.owner.is_class
        if "constant" not in component.prefixes and not (is_direct and is_parameter):
            raise ModelError(
                f"'{component.name}' belongs to the class {component.owner.name} and is no "
                "constant, so it cannot be read here. Pass it on in a modifier."
            )

    def _of_class(self, cls: Class, rest: Sequence[Part]) -> Typed:
        unwound = self._classes.unwind(cls)
        literals = unwound.literals or ()
        if rest and rest[0][0] in literals and len(rest) == 1:
            return Typed(
                Constant(literals.index(rest[0][0]) + 1), "enumeration", 0, literals=literals
            )
        if rest:
            choices = f" Choose from: {', '.join(literals)}." if literals else ""
            raise ModelError(f"{cls.name} has no '{rest[0][0]}'.{choices}")
        if unwound.kind == "function":
            return Typed(Constant(cls.name), "function", instance=self._classes.inside(cls))
        raise ModelError(f"{cls.name} is a {unwound.kind}, where a value belongs.")

    def index_type(self, expression: Expression, frame: Frame) -> Typed | None:
        """Return the values of Boolean or of an enumeration, if the expression names one."""
        found = split(expression)
        first = found and self._classes.find(frame, found[0].name.lstrip("."))
        if not found or not first or isinstance(first[0], Component):
            return None
        member, parts = self.start(*found, Site(frame))
        if isinstance(member, Component) or parts[1:]:
            return None
        unwound = self._classes.unwind(member)
        if unwound.primitive not in ("Boolean", "enumeration"):
            return None
        first_value, last = (1, len(unwound.literals)) if unwound.literals else (0, 1)
        values = Operation(":", (Constant(first_value), Constant(1), Constant(last)))
        return Typed(values, unwound.primitive, 1, literals=unwound.literals or ())

    def subscripts(
        self, subscripts: Subscripts, site: Site, of: Component | None = None
    ) -> list[Typed | None]:
        """Return subscripts as Integers."""
        if of and len(subscripts) > of.rank:
            raise ModelError(f"'{of.name}' has {of.rank} dimension(s), and more subscripts.")
        found: list[Typed | None] = []
        for position, subscript in enumerate(subscripts):
            value = self._resolve(subscript, site) if subscript else None
            if value:
                wanted = self._components.index_type(of, position) if of else value
                kind = wanted.kind if wanted and wanted.kind != "Real" else "Integer"
                expect(value, (kind,), "this subscript", rank=min(value.rank, 1))
                if value.kind == "Boolean":
                    value = value.as_(Operation("+", (value.expression, Constant(1))))
            found.append(value)
        return found

    def last(self, reference: Expression, site: Site) -> tuple[Component, bool] | None:
        """Return the component that a name ends in, and whether it passes through no array."""
        found = split(reference)
        if not found or found[0].name in site.iterators or found[0].name == "time":
            return None
        member, parts = self.start(*found, site)
        is_single = True
        for (name, subscripts), (following, _) in pairwise(parts):
            if isinstance(member, Class) or member.type.primitive:
                return None
            member = self._components.actual(member)
            is_single &= not member.rank and not subscripts
            member = self._classes.public_member(self._components.sample(member), following, name)
        if isinstance(member, Class):
            return None
        return self._components.actual(member), is_single

    def _walk(self, component: Component, parts: Sequence[Part], site: Site) -> Typed:
        components = self._components
        declared, component = component, components.actual(component)
        (name, written), *rest = parts
        subscripts = self.subscripts(written, site, component)
        component.is_used = True
        if component.owner.is_local or component.type.primitive:
            value = self._within(self._indexed(components.typed(component), subscripts), rest, site)
        else:
            if rest and declared is not component:
                outer = self._classes.inside(declared.type.core)
                self._classes.public_member(outer, rest[0][0], name)
            value = self._spread(component, subscripts, parts, site)
        if not components.is_present(component):
            return failing(f"'{component.path}' is conditional, and absent here.", value)
        return value

    def _spread(
        self, component: Component, subscripts: TypedSubscripts, parts: Sequence[Part], site: Site
    ) -> Typed:
        """Follow a name into each element that the subscripts select."""
        components, place = self._components, component.merged.element.place

        def one(index: tuple[int, ...]) -> Typed:
            instance = components.element(component, index)
            if len(parts) == 1:
                return self._record(instance, site)
            member = self._classes.public_member(instance, parts[1][0], parts[0][0])
            if isinstance(member, Class):
                raise ModelError(f"'{member.name}' is a class, where a value belongs.")
            return self._walk(member, parts[1:], site)

        def nested(index: tuple[int, ...], choices: Sequence[int | list[int]]) -> Typed:
            if not choices:
                return one(index)
            first, *others = choices
            if isinstance(first, int):
                return nested((*index, first), others)
            rows = [nested((*index, position), others) for position in first or [1]]
            like = replace(rows[0], rank=rows[0].rank + 1, changes=max(row.changes for row in rows))
            if first:
                return like.as_(Operation("{}", tuple(row.expression for row in rows)))
            sizes = components.shape_of(rows[0].expression, place) if rows[0].rank else ()
            return like.as_(Operation("zeros", tuple(map(Constant, (0, *sizes)))))

        try:
            choices = self.choices(component, subscripts)
        except NotKnownError:
            return self._indexed(nested((), self.choices(component, [])), subscripts)
        if message := self.out_of_range(component, choices):
            return failing(message, nested((), [1 if isinstance(n, int) else [1] for n in choices]))
        return nested((), choices)

    def choices(self, component: Component, subscripts: TypedSubscripts) -> list[int | list[int]]:
        """Return the index, or the list of indices, that each dimension's subscript selects."""
        components, place = self._components, component.merged.element.place
        choices: list[int | list[int]] = []
        for position, size in enumerate(components.shape(component)):
            subscript = subscripts[position] if position < len(subscripts) else None
            if subscript is None:
                choices.append(list(range(1, size + 1)))
            elif subscript.changes > Changes.BETWEEN_RUNS:
                raise NotKnownError(f"a subscript of '{component.name}'", ["variables"])
            elif subscript.rank:
                values = components.known(subscript.expression, place, "a subscript")
                choices.append([int(value) for value in values])
            else:
                choices.append(components.whole(subscript.expression, place, "a subscript"))
        return choices

    def out_of_range(self, component: Component, choices: Sequence[int | list[int]]) -> str:
        for choice, size in zip(choices, self._components.shape(component), strict=True):
            for index in [choice] if isinstance(choice, int) else choice:
                if not 1 <= index <= size:
                    return (
                        f"the subscript {index} of '{component.path}' is outside 1:{size}. "
                        "Arrays start at 1."
                    )
        return ""

    def _record(self, instance: Instance, site: Site) -> Typed:
        """A parameter without a value is left out: that is a fault only if something reads it."""
        if instance.kind in ("model", "block"):
            raise ModelError(f"'{instance.path[:-1]}' is a {instance.kind}, where a value belongs.")
        fields = {
            member.name: self._walk(member, [(member.name, ())], site)
            for member in self._classes.components(instance)
            if self._components.is_present(member) and not self._lacks_value(member)
        }
        changes = max((field.changes for field in fields.values()), default=Changes.NEVER)
        record = Record({name: field.expression for name, field in fields.items()})
        return Typed(record, "record", 0, changes, instance=instance)

    def _lacks_value(self, member: Component) -> bool:
        components = self._components
        if not member.type.primitive or not member.prefixes & {"parameter", "constant"}:
            return False
        has_start = "constant" not in member.prefixes and modifiers.attribute(
            member.layers, "start"
        )
        return not (components.binding(member) or has_start) and all(components.fixed(member))

    def _indexed(self, value: Typed, subscripts: TypedSubscripts) -> Typed:
        if not subscripts:
            return value
        if len(subscripts) > value.rank:
            raise ModelError("there are more subscripts than the array has dimensions.")
        given = [item for item in subscripts if item]
        indexed = Index(
            value.expression, tuple(item.expression if item else None for item in subscripts)
        )
        result = value.as_(indexed, value.rank - sum(not item.rank for item in given))
        return replace(result, changes=max(item.changes for item in (value, *given)))

    def _within(self, value: Typed, parts: Sequence[Part], site: Site) -> Typed:
        """Select from a record that exists only as a value, as in a function."""
        for name, written in parts:
            if value.kind != "record" or not value.instance:
                raise ModelError(f"a value of type {value} has no '{name}'.")
            member = self._classes.public_member(value.instance, name, value.instance.name)
            if isinstance(member, Class):
                raise ModelError(f"'{member.name}' is a class, where a value belongs.")
            field = self._components.typed(member, Field(value.expression, name))
            field = replace(field, rank=field.rank + value.rank, changes=value.changes)
            subscripts = self.subscripts(written, site, member)
            value = self._indexed(field, [*[None] * value.rank, *subscripts] if written else [])
        return value

    def dimension(self, operator: str, base: Expression, position: int, site: Site) -> Typed:
        """Return the last subscript of a dimension, for "end", or all of them, for "indices"."""
        whole = self._resolve(base, site) if not (found := self.last(base, site)) else None
        offset, values = 0, None
        if found:
            component, is_single = found
            if position > component.rank:
                raise ModelError("there are more subscripts than the array has dimensions.")
            values = self._components.index_type(component, position - 1)
            if is_single and not component.owner.is_local:
                last: Expression = Constant(self._components.size(component, position - 1))
            else:
                whole = self._resolve(base, site)
                offset = whole.rank - component.rank
        if whole:
            last = Operation("size", (whole.expression, Constant(position + offset)))
        changes = Changes.ALWAYS if site.frame.instance.is_local else Changes.NEVER
        if operator == "indices":
            indices = Operation(":", (Constant(1), Constant(1), last))
            return values or Typed(indices, "Integer", 1, changes)
        if values and values.kind == "Boolean":
            return constant(True)
        return values.as_(last, 0) if values else Typed(last, "Integer", 0, changes)


def place_of(site: Site) -> Place:
    return site.frame.definition.place
