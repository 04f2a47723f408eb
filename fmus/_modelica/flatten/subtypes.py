"""Whether one class can take the place of another (MLS 6.4)."""

from fmus._modelica.errors import ModelError, located
from fmus._modelica.flatten.instances import Class, Component, Frame, Instance, Merged, Unwound
from fmus._modelica.flatten.lookup import Classes
from fmus._modelica.source.definitions import Base, Element


def check_replacements(classes: Classes, instance: Instance) -> None:
    """Check each member that has a constraining type, or has been redeclared."""
    for member in list(instance.members.values()):
        merged: Merged | None = member.merged
        while merged and merged.constraint:
            with located(merged.element.place):
                new = _type_of(classes, merged.element, merged.frame)
                check_subtype(classes, new, _type_of(classes, *merged.constraint))
                if merged.element.constraint and (old := merged.previous):
                    earlier = old.constraint or (old.element, old.frame)
                    wider = _type_of(classes, *earlier)
                    check_subtype(classes, _type_of(classes, *merged.constraint), wider)
            merged = merged.previous


def _type_of(classes: Classes, source: Base | Element, frame: Frame) -> Unwound | None:
    if source.type:
        return classes.unwind(classes.find_class(frame, source.type))
    assert isinstance(source, Element)
    assert source.definition
    if source.definition.extension:
        return None  # it has all that the class which it extends has
    merged = Merged(source, frame, (), source.prefixes, (), frame)
    return classes.unwind(classes.class_of(merged))


def check_subtype(classes: Classes, new: Unwound | None, old: Unwound | None) -> None:
    if new is None or old is None:
        return
    if new.primitive != old.primitive or new.rank != old.rank:
        cause = "it is of another type, or has other dimensions"
    elif old.literals and new.literals != old.literals:
        cause = "its literals differ"
    elif new.primitive or new.core.definition is old.core.definition:
        return
    elif missing := _public_variables(classes, old.core) - _public_variables(classes, new.core):
        cause = f"it has no public '{min(missing)}'"
    else:
        return
    raise ModelError(f"{new.core.name} cannot take the place of {old.core.name}: {cause}.")


def _public_variables(classes: Classes, cls: Class) -> set[str]:
    instance = classes.inside(cls)
    return {name for name in instance.order if not instance.declared[name].is_protected}


def check_outer(classes: Classes, outer: Component, inner: Component) -> None:
    check_subtype(classes, inner.type, outer.type)
    if inner.rank != outer.rank:
        raise ModelError(f"the inner '{inner.path}' and the outer one differ in their dimensions.")
