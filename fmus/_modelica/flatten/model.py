"""The walk over a model's components that makes the flat model."""

import math
import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Literal

from fmus._common.errors import InputError, suggest
from fmus._equations import Causality, ValueType, Variability
from fmus._modelica.errors import ModelError, located
from fmus._modelica.evaluate.operators import MAX_ARRAY_SIZE
from fmus._modelica.flatten import modifiers
from fmus._modelica.flatten.components import too_large
from fmus._modelica.flatten.connections import is_open
from fmus._modelica.flatten.equations import EquationSections
from fmus._modelica.flatten.instances import Class, Component, Instance, Layers
from fmus._modelica.flatten.lookup import Classes
from fmus._modelica.flatten.resolver import Resolver
from fmus._modelica.flatten.statements import Around, Statements
from fmus._modelica.flatten.streams import flow_beside, outflow_equations
from fmus._modelica.flatten.subtypes import check_replacements
from fmus._modelica.flatten.typed import Changes, Site, constant, fits
from fmus._modelica.source.definitions import Modifier
from fmus._modelica.source.lexer import split_name
from fmus._modelica.source.library import ClassTree, Node
from fmus._modelica.syntax import (
    Connect,
    Constant,
    Declaration,
    Equation,
    FlatModel,
    Function,
    Place,
    Section,
)

Settings = Mapping[str, float | int | bool]

_VARIABILITIES: tuple[Variability, ...] = ("constant", "parameter", "discrete", "continuous")
_TYPES: dict[str, ValueType | Literal["string"]] = {
    "Real": "real",
    "Integer": "integer",
    "enumeration": "integer",
    "Boolean": "boolean",
    "String": "string",
}
_ODD_UNIT = re.compile(r"[\s^*]")


def flatten(tree: ClassTree, model: Node, settings: Settings) -> FlatModel:
    """Flatten a model, with some of its parameters set."""
    with located(model.definition.place):
        return _Flattener(tree, model, settings).flatten()


class _Flattener:
    def __init__(self, tree: ClassTree, model: Node, settings: Settings) -> None:
        self._model, self._settings = model, settings
        self._classes = Classes(tree)
        self._top = Instance("", None)
        self._function = cache(self._flatten_function)
        self._resolver = Resolver(self._classes, self._top, self._function)
        self._components = self._resolver.components
        self._statements = Statements(self._resolver)
        self._sections = EquationSections(self._resolver, self._statements)
        self._instances: list[Instance] = []
        self._variables: list[Component] = []
        self._buses: list[Instance] = []
        self._visited: set[Component] = set()
        self._size = 0

    def flatten(self) -> FlatModel:
        place, connections = self._model.definition.place, self._resolver.connections
        self._expand_top(place)
        self._visit(self._top)
        self._visit_members(self._top)  # the inner components that have been added
        connections.connect_all(list(self._connects()))
        outside_buses = len(self._variables)
        for bus in self._buses:
            self._visit_members(bus)
        running, initial = self._equations()
        on_buses = self._variables[outside_buses:]
        declarations = [self._declaration(item) for item in self._variables[:outside_buses]]
        unused = connections.unused_members(on_buses)
        declarations += [self._declaration(item) for item in on_buses if item not in unused]
        for item in connections.equations([item for item in self._variables if item not in unused]):
            if isinstance(item, Equation):
                running.equations.append(item)
            else:
                running.clauses.append(item)
        running.equations += outflow_equations(connections)
        self._check_settings()
        return FlatModel(
            place=place,
            name=self._model.full_name,
            declarations={declaration.name: declaration for declaration in declarations},
            running=running,
            initial=initial,
            function=self._function,
            constant=self._constant,
            structural=self._components.structural,
            warnings=self._classes.warnings,
        )

    def _flatten_function(self, key: str) -> Function:
        return self._statements.function(self._resolver.calls.functions[key])

    def _constant(self, name: str) -> Declaration:
        variable = self._components.variables.get(name)
        if not variable or not variable.prefixes & {"constant", "parameter"}:
            raise ModelError(f"'{name.strip('.')}' has no value here.")
        return self._declaration(variable)

    def _expand_top(self, place: Place) -> None:
        classes, cls = self._classes, None
        for node in reversed(list(self._model.lineage())[:-1]):  # even if one is protected
            owner = classes.inside(cls) if cls else classes.root.instance
            member = classes.member(owner, node.definition.name)
            if not isinstance(member, Class):
                raise ModelError(f"'{node.definition.name}' is declared twice. Rename one.")
            cls = member
        assert cls
        unwound = classes.unwind(cls)
        if "partial" in unwound.prefixes or unwound.primitive or unwound.rank:
            raise ModelError(f"{self._model.full_name} is partial, or is no single model.")
        layers = tuple(layer for stage in unwound.stages for layer in stage.layers)
        if self._settings:
            plain = Instance("", None)
            classes.expand(plain, unwound, layers)
            if unknown := [
                name for name in self._settings if split_name(name)[0] not in plain.order
            ]:
                raise self._no_parameter(unknown[0], plain.order)
        classes.expand(self._top, unwound, self._setting_layers(place) + layers)

    def _setting_layers(self, place: Place) -> Layers:
        layers: Layers = ()
        for name, value in self._settings.items():
            *outer, last = split_name(name)
            modifier = Modifier(place, last, value=Constant(value))
            for part in reversed(["", *outer]):
                modifier = Modifier(place, part, (modifier,))
            layers += modifiers.layers_of(modifier, self._classes.root)
        return layers

    def _check_settings(self) -> None:
        parameters = {item.path: item for item in self._variables if "parameter" in item.prefixes}
        for name, value in self._settings.items():
            if name not in parameters:
                raise self._no_parameter(name, list(parameters))
            wanted = self._components.typed(parameters[name])
            is_literal = type(value) is int and 1 <= value <= len(wanted.literals)
            if wanted.rank or not (fits(constant(value), wanted) or is_literal):
                raise InputError(f"The parameter '{name}' is {wanted}, and cannot be {value!r}.")

    def _no_parameter(self, name: str, valid: list[str]) -> InputError:
        return InputError(
            f"{self._model.full_name} has no parameter '{name}'. {suggest(name, valid)}"
        )

    def _visit(self, instance: Instance) -> None:
        self._instances.append(instance)
        if instance.is_expandable:
            self._buses.append(instance)
        else:
            self._visit_members(instance)

    def _visit_members(self, instance: Instance) -> None:
        classes = self._classes
        for name, declared in list(instance.declared.items()):
            if declared.others or (declared.element and declared.element.constraint):
                classes.member(instance, name)
        known = set(instance.order)
        own = instance.declared if instance is self._top else ()  # the model's own come first
        names = [name for name in (*own, *instance.order) if name in known]
        members = [classes.member(instance, name) for name in dict.fromkeys(names)]
        components = [member for member in members if isinstance(member, Component)]
        for position, component in enumerate(components):
            if component not in self._visited:
                self._visited.add(component)
                before = self._size
                with located(component.merged.element.place):
                    self._visit_component(component)
                if self._size - before > 100:
                    alike = [item for item in components[position:] if _is_alike(item, component)]
                    self._foresee(component, before, len(alike))
        check_replacements(classes, instance)

    def _visit_component(self, component: Component) -> None:
        components, before = self._components, self._size
        if not components.is_present(component):
            return
        if components.actual(component) is not component and "inner" not in component.prefixes:
            return
        if is_open(component):
            return  # nothing has been connected to it, so it has no size
        count = math.prod(components.shape(component))
        if component.type.primitive:
            self._variables.append(component)
            self._size += count
            self._foresee(component, before, 1)
            return
        self._check_structured(component)
        for position, element in enumerate(components.elements(component)):
            self._visit(element)
            self._size += 1
            if not position:
                self._foresee(component, before, count)

    def _check_structured(self, component: Component) -> None:
        if "partial" in component.type.prefixes:
            raise ModelError(
                f"'{component.path}' is of the partial class {component.type.core.name}. "
                "Redeclare it, or the package that it comes from."
            )
        for argument in modifiers.arguments(
            tuple(
                layer
                for layer in component.stages[0].layers
                if layer.frame is not self._classes.root
            )
        ):
            declared = self._components.sample(component).declared.get(argument.name)
            if declared and declared.is_protected:
                self._classes.warn(argument.place, f"'{argument.name}' is protected, but modified.")

    def _foresee(self, component: Component, before: int, count: int) -> None:
        """Refuse as soon as `count` times what has just been added would pass the limit."""
        if before + (self._size - before) * max(count, 1) > MAX_ARRAY_SIZE:
            raise too_large(component)

    def _connects(self) -> Iterator[tuple[Connect, Site]]:
        for instance in self._instances:
            for frame in instance.frames:
                for section in frame.definition.sections:
                    yield from self._sections.connects(section.body, Site(frame))

    def _equations(self) -> tuple[Section, Section]:
        sections = (Section(), Section())
        for instance in self._instances:
            for frame in instance.frames:
                for written in frame.definition.sections:
                    section, around = (
                        sections[written.is_initial],
                        Around(is_initial=written.is_initial),
                    )
                    if written.is_algorithm:
                        section.algorithms.append(
                            self._statements.body(written.body, Site(frame), around)
                        )
                    else:
                        self._sections.add(section, written.body, Site(frame), around)
        return sections

    def _declaration(self, variable: Component) -> Declaration:
        components, element = self._components, variable.merged.element
        with located(element.place):
            components.check_attributes(variable)
            if "stream" in variable.prefixes:
                flow_beside(self._resolver.connections, variable)
            typed, binding = components.typed(variable), components.binding(variable)
            attributes = {
                name: value.expression
                for name in ("start", "min", "max", "nominal")
                if (value := components.attribute(variable, name))
            }
            start = modifiers.attribute(variable.stages[0].layers, "start")
            if typed.literals and typed.changes > Changes.BETWEEN_RUNS:
                attributes.setdefault("start", attributes.get("min", Constant(1)))
            flags = element.flags | variable.prefixes
            is_parameter = typed.changes == Changes.BETWEEN_RUNS
            is_set = bool(binding and binding.changes > Changes.BETWEEN_RUNS)
            return Declaration(
                place=element.place,
                name=variable.path,
                shape=components.shape(variable),
                type=_TYPES[typed.kind],
                causality=self._causality(variable, is_set=is_set),
                variability=_VARIABILITIES[typed.changes],
                is_tunable=is_parameter
                and typed.kind == "Real"
                and not flags & {"final", "Evaluate"},
                is_hidden=is_parameter and flags >= {"final", "protected", "HideResult"},
                description=element.description,
                binding=binding.expression if binding else self._sections.texts.get(variable.path),
                attributes=attributes,
                literals=typed.literals,
                has_own_start=bool(start),
                unit=self._units(variable),
                fixed=components.fixed(variable),
                state_select=tuple(map(int, self._attribute(variable, "stateSelect") or [3])),
            )

    def _attribute(self, variable: Component, name: str) -> list[float | str]:
        value = self._components.attribute(variable, name)
        return (
            self._components.each(variable, value, variable.merged.element.place) if value else []
        )

    def _units(self, variable: Component) -> tuple[str, ...]:
        units = tuple(map(str, self._attribute(variable, "unit") or [""]))
        if _ODD_UNIT.search(units[0]):
            self._classes.warn(
                variable.merged.element.place,
                f'the unit "{units[0]}" is not in the standard form, '
                'which is like "m3/s" or "W/(m2.K)".',
            )
        return units

    def _causality(self, variable: Component, *, is_set: bool) -> Causality:
        """Only the model's own inputs and outputs count, with its connectors' and records'."""
        owner, outermost = variable.owner, variable
        while owner is not self._top:
            if owner.kind not in ("connector", "record") or not owner.parent or owner.is_class:
                return "local"
            if owner.parent is self._top:
                member = self._top.members[split_name(owner.path)[0]]
                outermost = member if isinstance(member, Component) else outermost
            owner = owner.parent
        if "input" in variable.prefixes and not variable.prefixes & {"parameter", "constant"}:
            return "local" if is_set or "protected" in outermost.prefixes else "input"
        return "output" if "output" in variable.prefixes else "local"


def _is_alike(first: Component, second: Component) -> bool:
    is_plain = not first.layers and not first.merged.element.condition
    return (
        is_plain
        and first.type.core is second.type.core
        and first.merged.shape == second.merged.shape
    )
