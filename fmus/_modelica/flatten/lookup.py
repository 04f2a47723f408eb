"""Inheritance, and what a name means where it is written (MLS 5.3, 5.4, 7.1 and 13.2)."""

from collections.abc import Iterator, Sequence
from itertools import count

from fmus._common.errors import InputError, suggest
from fmus._modelica.errors import ModelError, UnsupportedError, fault, located
from fmus._modelica.flatten import modifiers, restrictions
from fmus._modelica.flatten.instances import (
    Class,
    Component,
    Declared,
    Frame,
    Instance,
    Layers,
    Merged,
    Stage,
    Unwound,
)
from fmus._modelica.flatten.modifiers import layers_of
from fmus._modelica.flatten.predefined import PREDEFINED, RESERVED
from fmus._modelica.flatten.restrictions import CARRIERS, DIRECTIONS, VARIABILITIES
from fmus._modelica.source.definitions import Base, ClassDefinition, Element, Import
from fmus._modelica.source.lexer import split_name
from fmus._modelica.source.library import ClassTree, Node
from fmus._modelica.syntax import Place

MAX_DEPTH = 100

Member = Class | Component
_LIBRARY_HINT = "on MODELICAPATH, or name it under `libraries` in the study."


class Classes:
    """Expands each class only when something looks inside it."""

    def __init__(self, tree: ClassTree) -> None:
        self.tree = tree
        self.warnings: list[str] = []
        self._checked: set[ClassDefinition] = set()
        self._paths: set[str] = set()
        self._depth = 0
        self.root = self._top(tree.root.definition, tree.root)
        self._predefined = self._top(PREDEFINED, None)

    def warn(self, place: Place, text: str) -> None:
        if (warning := f"{place}: {text}") not in self.warnings:
            self.warnings.append(warning)

    def member(self, instance: Instance, name: str) -> Member | None:
        if name not in instance.members:
            declared = instance.declared.get(name)
            if not declared:
                return None
            frame, element = declared.frame, declared.element
            is_class = not element or element.definition
            node = self.tree.member(frame.node, name) if frame.node and is_class else None
            if not (element := node.element if node else element):
                return None
            with located(element.place):
                merged = modifiers.merge(declared, element)
                if element.definition:
                    instance.members[name] = self.class_of(merged, node)
                else:
                    instance.members[name] = self._component(instance, merged)
        return instance.members[name]

    def components(self, instance: Instance) -> Iterator[Component]:
        members = (self.member(instance, name) for name in instance.order)
        return (member for member in members if isinstance(member, Component))

    def class_of(self, merged: Merged, node: Node | None = None) -> Class:
        name, owner = merged.element.name, merged.frame.instance
        is_predefined = name in RESERVED and merged.frame.definition is PREDEFINED
        node = node if node and node.element is merged.element else None
        return Class(merged, owner.path.lstrip(".") + name, node, is_predefined)

    def find(self, frame: Frame, name: str) -> tuple[Member, Frame] | None:
        """Look one identifier up. Return what it means, and the class body that knew it."""
        scope: Frame | None = frame
        while scope:
            member = self.member(scope.instance, name) if name in scope.names else None
            if member := member or self._imported(scope, name):
                return member, scope
            scope = None if "encapsulated" in scope.definition.prefixes else scope.enclosing
        member = self.member(self._predefined.instance, name)
        return (member, self._predefined) if member else None

    def find_class(self, frame: Frame, name: str) -> Class:
        first, *rest = split_name(name)
        start = self.root if name.startswith(".") else frame
        found = self.find(start, first)
        if not found:
            if first == "ExternalObject":
                raise UnsupportedError("external objects")
            raise self.unknown(start, name)
        member, rest = self.descend(found[0], rest)
        if isinstance(member, Component):
            raise ModelError(f"'{member.name}' in '{name}' is a component, where a class belongs.")
        if rest:
            raise ModelError(f"'{name}' is a value, where a class belongs.")
        return member

    def descend(self, member: Member, parts: Sequence[str]) -> tuple[Member, list[str]]:
        """Follow a dotted name through classes. Stop at a component, or at an enumeration."""
        rest = list(parts)
        while True:
            if isinstance(member, Class) and "outer" in member.merged.prefixes:
                member = self.inner(member.merged.frame.instance, member) or member
            if not rest or isinstance(member, Component) or self.unwind(member).primitive:
                return member, rest
            member = self.public_member(self.inside(member), rest.pop(0), member.name)

    def public_member(self, instance: Instance, name: str, written: str) -> Member:
        member = self.member(instance, name)
        if not member:
            choices = [f"{written}.{other}" for other in instance.declared]
            raise ModelError(
                f"'{written}' has no '{name}'. {suggest(f'{written}.{name}', choices)}"
            )
        if "protected" in member.merged.prefixes:
            self.warn(member.merged.element.place, f"'{name}' is protected, but used from outside.")
        return member

    def inner(self, owner: Instance, outer: Member) -> Member | None:
        name, instance = outer.merged.element.name, owner.parent
        while instance:
            declared = instance.declared.get(name)
            member = self.member(instance, name) if declared and declared.element else None
            if member and "inner" in member.merged.prefixes:
                return member
            instance = instance.parent
        return None

    def unknown(self, frame: Frame, name: str, more: Sequence[str] = ()) -> ModelError:
        first, *rest = split_name(name)
        visible, imports = [*more, *self._predefined.names], []
        scope: Frame | None = frame
        while scope:
            visible = [*sorted(scope.names), *visible]
            imports += scope.definition.imports
            scope = scope.enclosing
        visible += [item.alias for item in imports if item.alias != "*"]
        wanted = [first, *(item.target.split(".")[0] for item in imports if item.alias == "*")]
        if "Modelica" in wanted and "Modelica" not in self.root.names:
            return _missing_library(name, "Modelica")
        hint = f" If it is a library, put it {_LIBRARY_HINT}" if rest else ""
        where = f" in '{name}'" if rest else ""
        return ModelError(f"unknown name '{first}'{where}. {suggest(first, visible)}{hint}")

    def unwind(self, cls: Class) -> Unwound:
        if not cls.unwound:
            self._go_deeper(cls.name)
            try:
                with located(cls.merged.element.place):
                    cls.unwound = self._unwind(cls)
            finally:
                self._depth -= 1
        return cls.unwound

    def inside(self, cls: Class) -> Instance:
        """Return the instance that holds a class's constants, its classes, or its variables."""
        if not cls.instance:
            unwound = self.unwind(cls)
            layers = tuple(layer for stage in unwound.stages for layer in stage.layers)
            if unwound.core is not cls and layers == unwound.core.merged.layers:
                cls.instance = self.inside(unwound.core)  # only another name for it
            else:
                is_function = unwound.kind == "function"
                cls.instance = self.blank(cls, is_local=is_function)
                self.expand(cls.instance, unwound, layers)
        return cls.instance

    def blank(self, cls: Class, *, is_local: bool) -> Instance:
        """Return an instance with a name that nothing in a model can have."""
        names = (f".{cls.name}{f'#{number}' if number else ''}." for number in count())
        self._paths.add(path := next(name for name in names if name not in self._paths))
        return Instance(path, cls.merged.frame.instance, is_class=True, is_local=is_local)

    def expand(self, instance: Instance, unwound: Unwound, layers: Layers) -> None:
        instance.kind = unwound.kind
        instance.is_partial = "partial" in unwound.prefixes
        instance.is_expandable = "expandable" in unwound.prefixes
        instance.is_connector |= "connector" in unwound.kinds
        self._check_names(layers, self._take_in(instance, unwound.core, layers, False))

    def _top(self, definition: ClassDefinition, node: Node | None) -> Frame:
        frame = Frame(definition, Instance("", None, "package", is_class=True), None, node)
        self._declare_own(frame, (), False)
        return frame

    def _go_deeper(self, name: str) -> None:
        if self._depth >= MAX_DEPTH:
            raise ModelError(f"{name} extends itself, or has over {MAX_DEPTH} levels of bases.")
        self._depth += 1

    def _unwind(self, cls: Class) -> Unwound:
        merged, definition = cls.merged, cls.definition
        stage = Stage(merged.layers, merged.shape, merged.shape_frame)
        prefixes = definition.prefixes | (merged.prefixes & DIRECTIONS)
        restrictions.check_literals(definition.literals or ())
        stages = [stage]
        if definition.is_short:
            base = self.unwind(self._base_of_short(merged))
        elif definition.kind in ("type", "connector", "class") and _only_extends(definition):
            frame = Frame(definition, Instance(f".{cls.name}.", None), merged.frame, None)
            self._declare_own(frame, (), False)
            (clause,) = definition.bases
            base = self.unwind(self.find_class(frame, clause.type))
            if not (base.primitive or base.rank):
                return Unwound(cls, (stage,), (definition.kind,), prefixes)
            stages.append(Stage(layers_of(clause.modifier, frame), (), frame))
        else:
            return Unwound(cls, (stage,), (definition.kind,), prefixes)
        restrictions.check_base(definition.kind, base)
        if prefixes & DIRECTIONS and base.prefixes & DIRECTIONS:
            raise ModelError(
                f"{cls.name} is made an input or an output twice. Keep one of the two."
            )
        kinds = (definition.kind, *base.kinds)
        return Unwound(base.core, (*stages, *base.stages), kinds, prefixes | base.prefixes)

    def _base_of_short(self, merged: Merged) -> Class:
        """`package Medium = Medium` inside a class means the one around that class."""
        element, frame = merged.element, merged.frame
        is_own = frame.definition.classes.get(element.name) is element
        if is_own and split_name(element.type)[0] == element.name and frame.enclosing:
            frame = frame.enclosing
        return self.find_class(frame, element.type)

    def _take_in(self, instance: Instance, cls: Class, layers: Layers, protected: bool) -> Frame:
        """Add a class body and its bases to an instance."""
        definition = cls.definition
        if definition not in self._checked:
            restrictions.check_definition(definition)
            self._checked.add(definition)
        frame = Frame(definition, instance, cls.merged.frame, cls.node)
        if not any(other.definition is definition for other in instance.frames):
            instance.frames.append(frame)
        self._declare_own(frame, layers, protected)
        self._go_deeper(cls.name)
        try:
            if definition.extension and cls.merged.previous:
                base = self.class_of(cls.merged.previous)
                self._inherit(frame, Base("", definition.extension), base, layers, protected)
            bases = {clause: self._base(frame, clause) for clause in definition.bases}
            for item in definition.elements:
                if isinstance(item, Base):
                    self._inherit(frame, item, bases[item], layers, protected or item.is_protected)
                elif not item.definition:
                    instance.order.append(item.name)
        finally:
            self._depth -= 1
        instance.order = list(dict.fromkeys(instance.order))
        return frame

    def _base(self, frame: Frame, clause: Base) -> Class:
        with located(clause.modifier.place):
            own = frame.names
            if split_name(clause.type)[0] == frame.definition.name:
                frame.names = own - {frame.definition.name}
            base = self.find_class(frame, clause.type)
            frame.names = own
            return base

    def _inherit(
        self, frame: Frame, clause: Base, base: Class, layers: Layers, protected: bool
    ) -> None:
        with located(clause.modifier.place):
            unwound = self.unwind(base)
            restrictions.check_base(frame.definition.kind, unwound)
            if unwound.primitive or unwound.rank or unwound.prefixes & DIRECTIONS:
                raise ModelError(f"a class that extends {base.name} can have nothing else in it.")
            own = layers_of(clause.modifier, frame)
            own += tuple(layer for stage in unwound.stages for layer in stage.layers)
            inherited = self._take_in(frame.instance, unwound.core, layers + own, protected)
            self._check_names(own, inherited)
            frame.names |= inherited.names

    def _declare_own(self, frame: Frame, layers: Layers, protected: bool) -> None:
        elements: dict[str, Element | None] = {
            item.name: item for item in frame.definition.elements if isinstance(item, Element)
        }
        if frame.node:
            elements = dict.fromkeys(self.tree.member_names(frame.node)) | elements
        for name, element in elements.items():
            is_protected = protected or bool(element and "protected" in element.prefixes)
            declared = Declared(name, element, frame, layers, is_protected)
            first = frame.instance.declared.setdefault(name, declared)
            if first is not declared and (element or first.frame.node is not frame.node):
                first.others.append(declared)
        frame.names.update(elements)

    def _check_names(self, layers: Layers, frame: Frame) -> None:
        for argument in modifiers.arguments(layers):
            if argument.name not in frame.names:
                raise fault(
                    argument.place,
                    f"{frame.definition.name} has no '{argument.name}' to modify. "
                    + suggest(argument.name, sorted(frame.names)),
                )

    def _component(self, owner: Instance, merged: Merged) -> Component:
        element, frame = merged.element, merged.frame
        first = split_name(element.type)[0]
        hiding = frame.instance.declared.get(first) if first in frame.names else None
        if hiding and hiding.element and not hiding.element.definition and frame.enclosing:
            self.warn(element.place, f"the component '{first}' hides its own class. Rename it.")
            frame = frame.enclosing
        with located(element.place):
            type_ = self.unwind(self.find_class(frame, element.type))
            inherited = owner.prefixes | type_.prefixes
            prefixes = merged.prefixes | (inherited & (DIRECTIONS | CARRIERS | VARIABILITIES))
            stages = (Stage(merged.layers, merged.shape, merged.shape_frame), *type_.stages)
            component = Component(element.name, owner, merged, type_, prefixes, stages)
            restrictions.check_component(component)
        return component

    def _imported(self, frame: Frame, name: str) -> Member | None:
        imports = frame.definition.imports
        for item in imports:
            if item.alias == name:
                with located(item.place):
                    return self._global(item)
        found: list[Member] = []
        for item in imports:
            package = self._imported_package(item) if item.alias == "*" else None
            member = self.member(package, name) if package else None
            if member and "protected" not in member.merged.prefixes and member not in found:
                found.append(member)
        if len(found) > 1:
            raise ModelError(f"two imports offer a '{name}'. Write its full name.")
        return found[0] if found else None

    def _imported_package(self, item: Import) -> Instance | None:
        try:
            package = self._global(item)
        except (ModelError, InputError) as error:
            self.warn(item.place, f"this import is ignored: {error}")
            return None
        is_package = isinstance(package, Class) and not self.unwind(package).primitive
        return self.inside(package) if isinstance(package, Class) and is_package else None

    def _global(self, item: Import) -> Member:
        first, *rest = split_name(item.target)
        if not (top := self.member(self.root.instance, first)):
            raise _missing_library(item.target, first)
        member, rest = self.descend(top, rest)
        if rest:
            raise ModelError(f"'{item.target}' is not in a package, so it cannot be imported.")
        return member


def _only_extends(definition: ClassDefinition) -> bool:
    return len(definition.bases) == 1 and not definition.components and not definition.sections


def _missing_library(name: str, library: str) -> ModelError:
    title = "the Modelica Standard Library" if library == "Modelica" else f"the library {library}"
    return ModelError(f"'{name}' needs {title}. Put its folder {_LIBRARY_HINT}")
