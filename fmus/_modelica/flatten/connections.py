"""Connection sets, expandable connectors, and the equations that they stand for (MLS 9)."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fmus._modelica.errors import ModelError, fault, located
from fmus._modelica.evaluate.values import Value, array, stack
from fmus._modelica.flatten.components import Components
from fmus._modelica.flatten.instances import Component, Instance, Stage
from fmus._modelica.flatten.modifiers import with_value
from fmus._modelica.flatten.references import Part, References, split
from fmus._modelica.flatten.restrictions import CARRIERS, DIRECTIONS
from fmus._modelica.flatten.typed import Site
from fmus._modelica.syntax import (
    Assert,
    Connect,
    Constant,
    Equation,
    Expression,
    Index,
    Name,
    Operation,
    Place,
)


class Terminal(NamedTuple):
    """One element of a variable or a connector, seen from inside its model or from outside."""

    component: Component
    subscripts: tuple[int, ...]
    is_inside: bool  # the connector is on a component of the model that connects it

    @property
    def expression(self) -> Expression:
        name = Name(self.component.path)
        return Index(name, tuple(map(Constant, self.subscripts))) if self.subscripts else name


@dataclass(frozen=True)
class _Wanted:
    """A member that an expandable connector does not have yet."""

    bus: Instance
    part: Part


class Connections:
    def __init__(self, components: Components, references: References) -> None:
        self.components, self._references = components, references
        self._classes = components.classes
        self.sets: dict[Terminal, list[Terminal]] = {}
        self.is_complete = False
        self._places: dict[Terminal, Place] = {}
        self._counts: Counter[tuple[Component, tuple[int, ...]]] = Counter()
        self._buses: list[tuple[Instance, Instance]] = []

    def connect_all(self, connects: Sequence[tuple[Connect, Site]]) -> None:
        self._grow_buses(connects)
        for connect, site in connects:
            with located(connect.place):
                for left, right in self._pairs(connect, site):
                    self._counts.update([left[:2], right[:2]])
                    self._join(left, right, connect.place)
        self.is_complete = True

    def cardinality(self, reference: Expression, site: Site) -> int:
        found = self._terminals(reference, site)
        if not self.is_complete or not isinstance(found, np.ndarray) or found.ndim:
            raise ModelError("cardinality() takes one connector, and cannot decide a connect().")
        return self._counts[found.item()[:2]]

    def equations(self, variables: Sequence[Component]) -> Iterator[Equation | Assert]:
        """Yield the equations for potentials and flows. `variables` are all that the model has."""
        present = set(variables)
        for first, members in self.sets.items():
            if first is not members[0] or first.component not in present:
                continue
            place, prefixes = self._places[first], first.component.prefixes
            if "flow" in prefixes:
                yield Equation(place, _balance(members), Constant(0))
            elif prefixes & {"parameter", "constant"}:
                for other in members[1:]:
                    same = Operation("==", (first.expression, other.expression))
                    text = f"{first.component.path} and {other.component.path} must be equal"
                    yield Assert(place, same, Constant(text), False)
            elif "stream" not in prefixes:
                for other in members[1:]:
                    yield Equation(self._places[other], first.expression, other.expression)
        for variable in variables:
            if "flow" in variable.prefixes and variable.owner.is_connector:
                for terminal in _each(self.elements(variable, is_inside=True)):
                    if terminal not in self.sets:
                        place = variable.merged.element.place
                        yield Equation(place, terminal.expression, Constant(0))

    def elements(self, component: Component, *, is_inside: bool) -> Value:
        shape = self.components.shape(component)
        indices = (tuple(position + 1 for position in index) for index in np.ndindex(*shape))
        return array((Terminal(component, index, is_inside) for index in indices), shape)

    def _pairs(self, connect: Connect, site: Site) -> Iterator[tuple[Terminal, Terminal]]:
        left, right = (self._terminals(side, site) for side in (connect.left, connect.right))
        if left is None or right is None:  # a conditional component is absent
            return iter(())
        if isinstance(left, _Wanted) or isinstance(right, _Wanted):
            raise ModelError(
                "one of the two connectors must be declared, to give the other a type."
            )
        if left.shape != right.shape and (left.size or right.size):
            raise ModelError(
                f"these connectors have sizes {list(left.shape)} and {list(right.shape)}."
            )
        return zip(_each(left), _each(right), strict=True)

    def _terminals(self, reference: Expression, site: Site) -> Value | _Wanted | None:
        found = split(reference)
        member, parts = self._references.start(*found, site) if found else (None, [])
        if not isinstance(member, Component):
            raise ModelError("this is no connector.")
        is_inside = not member.is_connector or "outer" in member.prefixes
        return self._select(member, parts, site, is_inside)

    def _select(
        self, component: Component, parts: Sequence[Part], site: Site, is_inside: bool
    ) -> Value | _Wanted | None:
        components, references = self.components, self._references
        component = components.actual(component)
        if not components.is_present(component):
            return None
        if len(parts) == 1 and is_open(component):
            return _Wanted(component.owner, parts[0])
        component.is_used = True
        choices = references.choices(component, references.subscripts(parts[0][1], site, component))
        if message := references.out_of_range(component, choices):
            raise ModelError(message)
        if (component.type.primitive and parts[1:]) or not (parts[1:] or component.is_connector):
            raise ModelError(f"'{component.path}' is no connector. Use an equation for it.")

        def nested(index: tuple[int, ...]) -> Any:
            if len(index) == len(choices):
                return self._enter(Terminal(component, index, is_inside), parts, site)
            choice = choices[len(index)]
            if isinstance(choice, int):
                return nested((*index, choice))
            rows = [nested((*index, position)) for position in choice]
            others = [row for row in rows if not isinstance(row, np.ndarray)]
            return others[0] if others else stack(rows)

        found: Value | _Wanted | None = nested(())
        return found

    def _enter(self, at: Terminal, parts: Sequence[Part], site: Site) -> Value | _Wanted | None:
        if len(parts) == 1:
            return array([at], ())
        instance, name = self.components.element(at.component, at.subscripts), parts[1][0]
        if instance.is_expandable and not self._classes.member(instance, name):
            return _Wanted(instance, parts[1])
        member = self._classes.public_member(instance, name, parts[0][0])
        if not isinstance(member, Component):
            raise ModelError(f"'{member.name}' is a class, not a connector.")
        return self._select(member, parts[1:], site, at.is_inside)

    def _join(self, left: Terminal, right: Terminal, place: Place) -> None:
        _check_match(left.component, right.component)
        if left.component.type.primitive:
            first, second = (self.sets.setdefault(item, [item]) for item in (left, right))
            self._places.setdefault(left, place)
            self._places.setdefault(right, place)
            if first is not second:
                first, second = (first, second) if len(first) >= len(second) else (second, first)
                first += second
                self.sets.update(dict.fromkeys(second, first))
            return
        members = [self._members(item) for item in (left, right)]
        if odd := members[0].keys() ^ members[1].keys():
            raise ModelError(f"only one of these connectors has a '{min(odd)}'.")
        for name, member in members[0].items():
            ours = self.elements(member, is_inside=left.is_inside)
            theirs = self.elements(members[1][name], is_inside=right.is_inside)
            if ours.shape != theirs.shape:
                raise ModelError(f"'{name}' differs in size between these connectors.")
            for pair in zip(_each(ours), _each(theirs), strict=True):
                self._join(pair[0], pair[1], place)

    def _members(self, connector: Terminal) -> dict[str, Component]:
        members = self._classes.components(self.components.element(*connector[:2]))
        present = filter(self.components.is_present, members)
        return {member.name: member for member in present if not is_open(member)}

    def _grow_buses(self, connects: Sequence[tuple[Connect, Site]]) -> None:
        """Give each expandable connector the members that it or its partners are asked for."""
        waiting = list(connects)
        while True:
            wishes: dict[tuple[Instance, str], tuple[Component, list[int]]] = {}
            waiting = [item for item in waiting if self._note_wish(*item, wishes)]
            for (bus, name), (like, shape) in wishes.items():
                self._add(bus, name, like, shape)
            if not (self._share_members() or wishes):
                return

    def _note_wish(
        self,
        connect: Connect,
        site: Site,
        wishes: dict[tuple[Instance, str], tuple[Component, list[int]]],
    ) -> bool:
        """Return whether the connect() has to be looked at again."""
        with located(connect.place):
            sides = [self._terminals(side, site) for side in (connect.left, connect.right)]
            wanted = [side for side in sides if isinstance(side, _Wanted)]
            known = [side for side in sides if isinstance(side, np.ndarray) and side.size]
            if wanted and known:
                name, written = wanted[0].part
                subscripts = self._references.subscripts(written, site)
                sizes = iter(known[0].shape)
                shape = [
                    max(map(int, self.components.known(item.expression, connect.place, name).flat))
                    if item
                    else next(sizes, 0)
                    for item in subscripts
                ] or list(known[0].shape)
                like, earlier = wishes.get(
                    (wanted[0].bus, name), (known[0].item(0).component, shape)
                )
                wishes[wanted[0].bus, name] = like, list(map(max, shape, earlier))
            elif len(known) == 2:
                for pair in zip(_each(known[0]), _each(known[1]), strict=False):
                    if all("expandable" in item.component.type.prefixes for item in pair):
                        left, right = (self.components.element(*item[:2]) for item in pair)
                        self._buses.append((left, right))
            return bool(wanted)

    def _share_members(self) -> bool:
        has_grown = False
        for pair in self._buses:
            for source, target in (pair, pair[::-1]):
                for member in list(self._classes.components(source)):
                    twin = self._classes.member(target, member.name)
                    is_lacking = not isinstance(twin, Component) or is_open(twin)
                    if is_lacking and not is_open(member):
                        twin = self._add(target, member.name, member, self.components.shape(member))
                        has_grown = True
                    if isinstance(twin, Component) and "expandable" in member.type.prefixes:
                        inner = zip(*map(self.components.elements, (member, twin)), strict=False)
                        known = {frozenset(item) for item in self._buses}
                        self._buses += [(a, b) for a, b in inner if {a, b} not in known]
        return has_grown

    def _add(self, bus: Instance, name: str, like: Component, shape: Sequence[int]) -> Component:
        declared = self._classes.member(bus, name)
        if isinstance(declared, Component):  # only its size was open
            if declared.rank != len(shape):
                raise fault(declared.merged.element.place, f"'{name}' has other dimensions.")
            declared.sizes = dict(enumerate(shape))
            return declared
        own = Stage((), tuple(map(Constant, shape)), like.merged.frame)
        stages = (own, *(replace(stage, shape=()) for stage in like.type.stages))
        prefixes = like.prefixes & {"discrete"}
        merged = replace(like.merged, prefixes=prefixes, layers=(), constraint=None, previous=None)
        member = Component(name, bus, merged, like.type, prefixes, stages, is_present=True)
        bus.members[name] = member
        bus.order.append(name)
        return member

    def unused_members(self, members: Sequence[Component]) -> set[Component]:
        """Return those of the buses' variables that nothing outside the buses gives or takes."""
        unused = {
            member for member in members if not member.is_used and not with_value(member.layers)
        }
        for joined in {id(joined): joined for joined in self.sets.values()}.values():
            components = {terminal.component for terminal in joined}
            if not components <= unused:
                unused -= components
        return unused


def _each(terminals: Value) -> list[Terminal]:
    found: list[Any] = terminals.ravel().tolist()
    return found


def is_open(member: Component) -> bool:
    """Tell whether a member of an expandable connector still waits for its size."""
    has_colon = any(size is None for stage in member.stages for size in stage.shape)
    return member.owner.is_expandable and has_colon and not member.sizes


def _check_match(left: Component, right: Component) -> None:
    def nature(item: Component) -> object:
        words = item.prefixes & {*CARRIERS, "parameter", "constant"}
        is_bus = "expandable" in item.type.prefixes
        return item.type.primitive, item.type.literals, is_bus, item.type.primitive and words

    is_on_bus = left.owner.is_expandable or right.owner.is_expandable
    is_half_causal = bool(left.prefixes & DIRECTIONS) != bool(right.prefixes & DIRECTIONS)
    if nature(left) != nature(right) or (is_half_causal and left.type.primitive and not is_on_bus):
        raise ModelError(
            f"'{left.path}' and '{right.path}' cannot be connected: they differ in type, or in a "
            "prefix such as flow, input or parameter."
        )


def _balance(members: Sequence[Terminal]) -> Expression:
    flows = (
        item.expression if item.is_inside else Operation("negative", (item.expression,))
        for item in members
    )
    return Operation("sum", (Operation("{}", tuple(flows)),))
