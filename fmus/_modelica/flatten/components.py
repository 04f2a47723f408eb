"""What a component is, once its modifiers have arrived: its size, its elements and its value."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from fmus._common.errors import suggest
from fmus._modelica.errors import ModelError, NotKnownError, fault, located
from fmus._modelica.evaluate.operators import MAX_ARRAY_SIZE
from fmus._modelica.evaluate.values import Value, leaves, names_in, number
from fmus._modelica.flatten import modifiers
from fmus._modelica.flatten.instances import Component, Frame, Instance, Layer, Step
from fmus._modelica.flatten.known import KnownValues
from fmus._modelica.flatten.lookup import MAX_DEPTH, Classes
from fmus._modelica.flatten.predefined import ATTRIBUTES
from fmus._modelica.flatten.restrictions import CARRIERS, DIRECTIONS, VARIABILITIES
from fmus._modelica.flatten.subtypes import check_outer
from fmus._modelica.flatten.typed import Changes, Resolve, Site, Typed, expect, expect_fit
from fmus._modelica.source.definitions import Modifier
from fmus._modelica.syntax import (
    Constant,
    Expression,
    Field,
    Function,
    Name,
    Operation,
    Place,
    Record,
    Shared,
)

_CHANGES = {
    "constant": Changes.NEVER,
    "parameter": Changes.BETWEEN_RUNS,
    "discrete": Changes.AT_EVENTS,
}
_VERBS = {Changes.NEVER: "a constant", Changes.BETWEEN_RUNS: "a parameter"}


class Components:
    """Works each of these out when it is first asked for, since they depend on one another."""

    def __init__(
        self,
        classes: Classes,
        top: Instance,
        resolve: Resolve,
        index_type: Callable[[Expression, Frame], Typed | None],
        function: Callable[[str], Function],
    ) -> None:
        self.classes, self.top = classes, top
        self.variables: dict[str, Component] = {}  # those that expressions have named
        self.structural: set[str] = set()
        self._resolve, self._index_type = resolve, index_type
        self._known = KnownValues(self.variables, self._source, self.shape, function)
        self._values: dict[tuple[Modifier, Frame], Typed] = {}
        self._inners: dict[Component, Component] = {}

    def known(self, expression: Expression, place: Place, purpose: str) -> Value:
        """Return a value that shapes the model. The parameters in it can no longer be tuned."""
        value, read = self.peek(expression, place)
        symbolic = (item for item in leaves(value) if not isinstance(item, str))
        if names := [name for item in symbolic for name in names_in(item)]:
            raise NotKnownError(purpose, names)
        self.structural |= read
        return value

    def peek(self, expression: Expression, place: Place) -> tuple[Value, set[str]]:
        return self._known.value(expression, place)

    def whole(self, expression: Expression, place: Place, purpose: str) -> int:
        if isinstance(expression, Constant):
            return int(expression.value)
        return round(number(self.known(expression, place, purpose), purpose))

    def shape_of(self, expression: Expression, place: Place) -> tuple[int, ...]:
        shape, read = self._known.shape(expression, place)
        self.structural |= read
        return shape

    def typed(self, component: Component, expression: Expression | None = None) -> Typed:
        """Return a component's type. Its variables are named by `expression`, or by its path."""
        primitive = component.type.primitive
        changes = Changes.ALWAYS if primitive in ("Real", "") else Changes.AT_EVENTS
        changes = min([changes, *(_CHANGES[word] for word in component.prefixes & VARIABILITIES)])
        if component.owner.is_local:
            changes = Changes.ALWAYS
        elif primitive:
            self.variables[component.path] = component
        kind = primitive or ("function" if component.type.kind == "function" else "record")
        return Typed(
            expression or Name(component.path),
            kind,
            component.rank,
            changes,
            component.type.literals or (),
            None if primitive else self.sample(component),
        )

    def dimensions(self, component: Component) -> list[tuple[Expression | None, Frame]]:
        return [(size, stage.frame) for stage in component.stages for size in stage.shape]

    def index_type(self, component: Component, position: int) -> Typed | None:
        """Return the range of a dimension that is given as Boolean or as an enumeration."""
        size, frame = self.dimensions(component)[position]
        return self._index_type(size, frame) if size else None

    def written_size(self, component: Component, position: int) -> Expression | None:
        size, frame = self.dimensions(component)[position]
        if values := self.index_type(component, position):
            return Constant(len(values.literals) or 2)
        if size is None:
            return None
        return expect(self._resolve(size, Site(frame)), ("Integer",), "a size", rank=0).expression

    def size(self, component: Component, position: int) -> int:
        place, name = component.merged.element.place, component.path
        if position not in component.sizes:
            component.sizes[position] = None
            try:
                with located(place):
                    component.sizes[position] = self._find_size(component, position, place)
            finally:
                if component.sizes[position] is None:
                    del component.sizes[position]
        size = component.sizes[position]
        if size is None:
            raise fault(place, f"the size of '{name}' depends on itself. State it.")
        return size

    def _find_size(self, component: Component, position: int, place: Place) -> int:
        if written := self.written_size(component, position):
            size = self.whole(written, place, "an array size")
        elif value := self.binding(component) or self.attribute(component, "start"):
            size = (*self.shape_of(value.expression, place), *[-1] * component.rank)[position]
        else:
            raise ModelError(f"the size of '{component.path}' is left open. State it, or a value.")
        if size < 0:
            raise ModelError(f"'{component.path}' has no valid size in dimension {position + 1}.")
        return size

    def shape(self, component: Component) -> tuple[int, ...]:
        shape = tuple(self.size(component, position) for position in range(component.rank))
        if math.prod(filter(None, shape)) > MAX_ARRAY_SIZE:
            raise too_large(component)
        return shape

    def is_present(self, component: Component) -> bool:
        original = component.merged.original
        if component.is_present is None and (condition := original.element.condition):
            with located(place := original.element.place):
                purpose = f"a condition on '{component.name}'"
                typed = self._resolve(condition, Site(original.frame))
                expect(typed, ("Boolean",), purpose, rank=0)
                component.is_present = bool(self.whole(typed.expression, place, purpose))
        return component.is_present is not False

    def element(self, component: Component, index: tuple[int, ...]) -> Instance:
        """Return one element of a component that has components. Indices start at 1."""
        if index not in component.elements:
            owner = component.owner
            if owner.path.count(".") > MAX_DEPTH:
                raise ModelError(f"{component.type.core.name} contains itself without end.")
            picks: tuple[Step, ...] = ()
            if index and not owner.is_local:
                picks = tuple(zip(index, self.shape(component), strict=True))
            layers: list[Layer] = []
            taken = 0
            for stage in component.stages:
                layers += modifiers.of_element(stage.layers, picks[taken:])
                taken += len(stage.shape)
            subscripts = f"[{','.join(map(str, index))}]" if picks else ""
            instance = component.elements[index] = Instance(
                f"{component.path}{subscripts}.",
                owner,
                prefixes=component.prefixes & (DIRECTIONS | CARRIERS | VARIABILITIES),
                is_class=owner.is_class,
                is_local=owner.is_local,
                is_connector=owner.is_connector,
            )
            with located(component.merged.element.place):
                self.classes.expand(instance, component.type, tuple(layers))
        return component.elements[index]

    def sample(self, component: Component) -> Instance:
        """Return an element that stands for all of them, even if there is none."""
        if component.type.kind == "function":
            return self.classes.inside(component.type.core)
        return self.element(component, (1,) * component.rank)

    def elements(self, component: Component) -> Iterator[Instance]:
        for index in np.ndindex(*self.shape(component)):
            yield self.element(component, tuple(position + 1 for position in index))

    def actual(self, component: Component) -> Component:
        """Return the inner component that an outer one stands for."""
        if "outer" not in component.prefixes:
            return component
        if component not in self._inners:
            with located(component.merged.element.place):
                inner = self.classes.inner(component.owner, component)
                if not isinstance(inner, Component):
                    inner = self._add_inner(component)
                self._inners[component] = inner
                check_outer(self.classes, component, inner)
                stated = [n for n, (size, _) in enumerate(self.dimensions(component)) if size]
                if any(self.size(component, n) != self.size(inner, n) for n in stated):
                    raise ModelError(f"the inner '{inner.path}' has another size than this one.")
        return self._inners[component]

    def _add_inner(self, outer: Component) -> Component:
        name, top = outer.name, self.top
        if "inner" in outer.prefixes and outer.owner is top:
            return outer
        is_declared_so = outer.owner is top and top.members[name] is outer
        if name in top.declared and not is_declared_so:
            raise ModelError(f"no `inner` belongs to the outer '{name}'. Declare one.")
        self.classes.warn(
            outer.merged.element.place,
            f"no `inner {outer.merged.element.type} {name}` is declared, so one with the default "
            "values is used.",
        )
        prefixes = outer.prefixes - {"outer", "protected"} | {"inner"}
        merged = replace(outer.merged, prefixes=prefixes, layers=())
        stages = (replace(outer.stages[0], layers=()), *outer.stages[1:])
        inner = top.members[name] = Component(name, top, merged, outer.type, prefixes, stages)
        top.declared[name] = outer.owner.declared[name]
        top.order += [] if is_declared_so else [name]
        return inner

    def binding(self, component: Component) -> Typed | None:
        layer = modifiers.with_value(component.layers)
        if not layer:
            return None
        with located(layer.modifier.place):
            target = self.typed(component) if component.type.primitive else None
            value = self._part(layer, component.rank)
            if value and target and layer.frame is not self.classes.root:
                expect_fit(value, target, f"the value of '{component.name}'")
                if (target.changes, value.changes) == (Changes.NEVER, Changes.BETWEEN_RUNS):
                    self.classes.warn(
                        layer.modifier.place,
                        f"the constant '{component.name}' follows a parameter.",
                    )
                elif value.changes > target.changes and target.changes in _VERBS:
                    raise ModelError(
                        f"'{component.path}' is {_VERBS[target.changes]}, but its value can "
                        "change more often than that. Remove the prefix."
                    )
        return value

    def attribute(self, component: Component, name: str) -> Typed | None:
        layer = modifiers.attribute(component.layers, name)
        if not layer:
            return None
        with located(layer.modifier.place):
            value = self._part(layer, 0 if layer.modifier.is_each else component.rank)
            kind = ATTRIBUTES[component.type.primitive][name]
            if value:
                target = Typed(value.expression, kind) if kind else self.typed(component)
                rank = min(value.rank, component.rank)
                expect_fit(value, target.as_(value.expression, rank), f"'{name}'")
        return value

    def check_attributes(self, component: Component) -> None:
        valid = ATTRIBUTES[component.type.primitive]
        for argument in modifiers.arguments(component.layers):
            if argument.name not in valid or argument.arguments or argument.redeclaration:
                raise fault(
                    argument.place,
                    f"'{component.name}' has no attribute '{argument.name}' to modify like this. "
                    + suggest(argument.name, valid),
                )

    def fixed(self, component: Component) -> tuple[bool, ...]:
        if value := self.attribute(component, "fixed"):
            place = component.merged.element.place
            return tuple(bool(item) for item in self.each(component, value, place))
        return (bool(component.prefixes & {"parameter", "constant"}),)

    def each(self, component: Component, value: Typed, place: Place) -> list[float | str]:
        """Return an attribute that must be known: one value for all elements, or one each."""
        if isinstance(value.expression, Constant):
            return [value.expression.value]
        known = self.known(value.expression, place, "an attribute")
        if known.ndim and known.shape != self.shape(component)[-known.ndim :]:
            raise ModelError(f"an attribute of '{component.path}' has the wrong size.")
        return [item if isinstance(item, str) else float(item) for item in known.flat] or [0]

    def _part(self, layer: Layer, rank: int) -> Typed | None:
        """Return the share of a modifier's value that is meant for a variable of this rank."""
        assert layer.modifier.value
        key, steps = (layer.modifier, layer.frame), layer.steps
        if key not in self._values:
            value = self._resolve(layer.modifier.value, Site(layer.frame))
            is_plain = isinstance(value.expression, Constant | Name | Record) or not steps
            is_list = isinstance(value.expression, Operation) and value.expression.operator == "{}"
            is_local = layer.frame.instance.is_local
            self._values[key] = (
                value if is_plain or is_list or is_local else value.as_(Shared(value.expression))
            )
        value = self._values[key]
        picks = next((n for n, step in enumerate(steps) if isinstance(step, str)), len(steps))
        if picks == len(steps) and picks and value.rank in (0, rank):
            return value  # `each` is left out, which other tools allow too
        part: Typed | None = value
        for step in steps[picks if not value.rank else 0 :]:
            part = part and self._step(part, step)
        return part

    def _step(self, value: Typed, step: Step) -> Typed | None:
        expression = value.expression
        if isinstance(step, str):
            member = self.classes.member(value.instance, step) if value.instance else None
            if not isinstance(member, Component) or value.rank:
                raise ModelError(f"this value, of type {value}, has no field '{step}'.")
            if isinstance(expression, Record) and step not in expression.fields:
                return None
            field = expression.fields[step] if isinstance(expression, Record) else None
            typed = self.typed(member, field or Field(expression, step))
            return replace(typed, changes=min(typed.changes, value.changes))
        index, size = step
        if not value.rank:
            raise ModelError(f"this modifier needs {size} values, or `each` before it.")
        match expression:
            case Operation("{}", items) if len(items) == size:
                return value.as_(items[index - 1], value.rank - 1)
        part = Operation("part", (expression, Constant(index), Constant(size)))
        return value.as_(part, value.rank - 1)

    def _source(self, component: Component) -> Expression | None:
        is_known = component.prefixes & {"parameter", "constant"}
        if not is_known or not all(self.fixed(component)) or 0 in self.shape(component):
            return None
        value = self.binding(component)
        if not value and "constant" not in component.prefixes:
            value = self.attribute(component, "start")
        if not value:
            raise ModelError(f"the parameter '{component.path}' has no value. Give it one.")
        return value.expression


def too_large(component: Component) -> Exception:
    return fault(
        component.merged.element.place,
        f"with '{component.path}' the model passes the limit of {MAX_ARRAY_SIZE} scalar "
        "variables. Make its arrays smaller.",
    )
