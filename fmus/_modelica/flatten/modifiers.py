"""How modifiers reach an element, and how redeclarations replace it (MLS 7.2 and 7.3)."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from fmus._modelica.errors import ModelError, fault
from fmus._modelica.flatten.instances import Declared, Frame, Layer, Layers, Merged, Step
from fmus._modelica.source.definitions import Element, Modifier

# A redeclaration that names no prefix of a group keeps the one that it replaces.
_PREFIX_GROUPS = (
    {"flow", "stream"},
    {"discrete", "parameter", "constant"},
    {"input", "output"},
    {"inner", "outer"},
)


def layers_of(modifier: Modifier, frame: Frame, steps: tuple[Step, ...] = ()) -> Layers:
    return () if modifier.is_empty else (Layer(modifier, frame, modifier, steps),)


def arguments(layers: Layers) -> Iterator[Modifier]:
    return (item for layer in layers if not layer.is_part for item in layer.modifier.arguments)


def inside(layers: Iterable[Layer], name: str, *, with_parts: bool = True) -> Layers:
    """Return the modifiers of one member, or of one attribute."""
    found = []
    for layer in layers:
        if with_parts and layer.modifier.value:
            found.append(replace(layer, steps=(*layer.steps, name), fresh=0, is_part=True))
        for argument in () if layer.is_part else layer.modifier.arguments:
            if argument.name == name:
                kept = len(layer.steps) - layer.fresh * argument.is_each
                found.append(Layer(argument, layer.frame, layer.origin, layer.steps[:kept]))
    return tuple(found)


def of_element(layers: Layers, picks: tuple[Step, ...]) -> Layers:
    """Return the modifiers of one element of an array of components."""
    if not picks:
        return layers
    return tuple(replace(layer, steps=layer.steps + picks, fresh=len(picks)) for layer in layers)


def with_value(layers: Layers) -> Layer | None:
    return next((layer for layer in layers if layer.modifier.value), None)


def merge(declared: Declared, element: Element) -> Merged:
    """Apply every modifier and redeclaration to the element that is named `declared.name`."""
    changes: list[Layer] = []  # from the outside in
    seen: Layers = ()
    is_protected = declared.is_protected
    for hidden in declared.others:
        if not _replaces(element):
            _check_twins(declared, element, hidden)
            continue
        if hidden.element is None or hidden.is_protected != declared.is_protected:
            raise fault(element.place, f"'{element.name}' must stay public, or stay protected.")
        changes += _own_changes(declared, element, seen)
        modifier = Modifier(element.place, element.name, redeclaration=element)
        changes.append(Layer(modifier, declared.frame, modifier))
        seen, declared, element = declared.outer, hidden, hidden.element
    if _replaces(element):
        raise fault(element.place, f"no base class has a '{element.name}' to redeclare.")
    changes += _own_changes(declared, element, seen)
    merged = _apply(element, declared.frame, changes)
    return replace(merged, prefixes=merged.prefixes | {"protected"}) if is_protected else merged


def _own_changes(declared: Declared, element: Element, seen: Layers) -> Layers:
    layers = (layer for layer in declared.outer if layer not in seen)
    return inside(layers, declared.name, with_parts=not element.definition)


def _replaces(element: Element) -> bool:
    definition = element.definition
    return "redeclare" in element.prefixes or bool(definition and definition.extension)


def _apply(element: Element, frame: Frame, changes: list[Layer]) -> Merged:
    own, constraint = layers_of(element.modifier, frame), element.constraint
    constraining = layers_of(constraint.modifier, frame) if constraint else ()
    lasting = constraining if constraint else own  # what outlives a redeclaration
    merged = Merged(
        element,
        frame,
        own + constraining,
        element.prefixes,
        element.shape,
        frame,
        (constraint, frame) if constraint else None,
    )
    for layer in reversed(changes):
        if layer.is_part and merged.layers and merged.prefixes & {"constant", "final"}:
            continue
        if not layer.is_part:
            _check_change(merged, layer)
        if layer.is_part or not (new := layer.modifier.redeclaration):
            lasting = (layer, *lasting)
            final = {"final"} if layer.modifier.is_final and not layer.is_part else set()
            merged = replace(
                merged, layers=(layer, *merged.layers), prefixes=merged.prefixes | final
            )
            continue
        if new.definition and new.definition.extension:
            lasting = ()  # they are in the class that it extends
        if new.constraint:
            lasting = layers_of(new.constraint.modifier, layer.frame, layer.steps) + lasting
        merged = _redeclared(merged, new, layer, lasting)
    return merged


def _redeclared(old: Merged, new: Element, layer: Layer, lasting: Layers) -> Merged:
    prefixes = set(new.prefixes)
    for group in _PREFIX_GROUPS:
        prefixes |= set() if group & prefixes else group & old.prefixes
    keeps_shape = not new.shape and not new.definition
    constraint = old.constraint or (old.original.element, old.original.frame)
    return Merged(
        new,
        layer.frame,
        layers_of(new.modifier, layer.frame, layer.steps) + lasting,
        frozenset(prefixes),
        old.shape if keeps_shape else new.shape,
        old.shape_frame if keeps_shape else layer.frame,
        (new.constraint, layer.frame) if new.constraint else constraint,
        previous=old,
    )


def _check_change(merged: Merged, layer: Layer) -> None:
    modifier, element = layer.modifier, merged.element
    name, new = element.name, modifier.redeclaration
    valued = with_value(merged.layers)
    if modifier.value and valued and valued.origin is layer.origin and not valued.is_part:
        raise fault(modifier.place, f"'{name}' is given two values here. Remove one.")
    only_attributes = valued and not (modifier.value or new)
    if "final" in merged.prefixes and not only_attributes and not modifier.is_empty:
        raise fault(modifier.place, f"'{name}' is final, so it cannot be changed. Leave it out.")
    if modifier.value and element.definition:
        raise fault(modifier.place, f"'{name}' is a class. Write `redeclare` to replace it.")
    if not new:
        return
    if bool(new.definition) != bool(element.definition):
        raise fault(modifier.place, f"a class and a component cannot replace each other: '{name}'.")
    same_type = not new.definition and new.type == element.type
    if "replaceable" not in merged.prefixes and not same_type:
        raise fault(modifier.place, f"'{name}' cannot be redeclared. Declare it `replaceable`.")
    if "constant" in merged.prefixes:
        raise fault(modifier.place, f"the constant '{name}' cannot be redeclared. Modify it.")


def attribute(layers: Layers, name: str) -> Layer | None:
    """Return the modifier that gives an attribute, such as `start`, its value."""
    found = [layer for layer in inside(layers, name, with_parts=False) if layer.modifier.value]
    for layer in found[1:]:
        differs = layer.modifier.value != found[0].modifier.value
        if differs and (layer.modifier.is_final or layer.origin is found[0].origin):
            cause = "is final" if layer.modifier.is_final else "is given twice"
            raise fault(found[0].modifier.place, f"'{name}' {cause}. Leave it out here.")
    return found[0] if found else None


def _check_twins(first: Declared, element: Element, second: Declared) -> None:
    """A name may be inherited twice only if it means the same both times (MLS 7.1)."""

    def meaning(declared: Declared, item: Element) -> object:
        is_long = item.definition and not item.definition.is_short
        words = item.definition.words if item.definition and is_long else item.type.split(".")[-1:]
        layers = _own_changes(declared, item, ()) + layers_of(item.modifier, declared.frame)
        return words, item.shape, item.prefixes - {"protected"}, item.condition, _values(layers)

    other = second.element
    if other is None or meaning(first, element) != meaning(second, other):
        place = other.place if other else second.frame.definition.place
        raise ModelError(
            f"'{first.name}' is declared differently at {element.place} and at {place}. "
            "Rename one, or modify the inherited one in the extends clause."
        )


def _values(layers: Layers) -> object:
    valued, names = with_value(layers), {argument.name for argument in arguments(layers)}
    types = [new.type for layer in layers if (new := layer.modifier.redeclaration)]
    inner = {name: _values(inside(layers, name, with_parts=False)) for name in names}
    return valued and valued.modifier.value, types[:1], inner
