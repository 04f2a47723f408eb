"""What each kind of class may hold and extend (MLS 4.4, 4.7, 7.1.3 and 12.2)."""

from fmus._modelica.errors import ModelError, UnsupportedError, fault
from fmus._modelica.flatten.instances import Component, Instance, Unwound
from fmus._modelica.flatten.predefined import ATTRIBUTES, RESERVED
from fmus._modelica.source.definitions import ClassDefinition, Element

_BASES = {
    "package": {"package"},
    "operator": {"operator"},
    "function": {"function"},
    "type": {"type"},
    "record": {"record"},
    "connector": {"type", "record", "connector"},
    "block": {"record", "block", "model"},  # the last is not standard, and does no harm
    "model": {"record", "block", "model"},
}
_FORBIDDEN_PREFIXES = {
    "record": {"protected", "inner", "outer", "flow", "stream", "input", "output"},
    "connector": {"protected", "inner", "outer"},
    "function": {"inner", "outer", "flow", "stream"},
}
_DATA = {"type", "record", "connector", "class"}
_COMPONENT_KINDS = {
    "record": _DATA,
    "connector": _DATA,
    "function": {"type", "record", "function", "class", "connector"},
}
DIRECTIONS = frozenset({"input", "output"})
CARRIERS = frozenset({"flow", "stream"})
VARIABILITIES = frozenset({"constant", "parameter", "discrete"})


def check_definition(definition: ClassDefinition) -> None:
    kind, name = definition.kind, definition.name
    seen = set()
    for element in definition.elements:
        if isinstance(element, Element):
            if element.name in seen:
                raise fault(element.place, f"'{element.name}' is declared twice. Rename one.")
            seen.add(element.name)
            _check_element(element, kind)
    for section in definition.sections:
        is_body = kind == "function" and section.is_algorithm and not section.is_initial
        if kind not in ("model", "block", "class") and not is_body:
            what = "initial " * section.is_initial + ("equation", "algorithm")[section.is_algorithm]
            raise fault(definition.place, f"the {kind} {name} cannot have an {what} section.")
    aliases: dict[str, str] = {}
    for item in definition.imports:
        if item.alias != "*" and aliases.setdefault(item.alias, item.target) != item.target:
            raise fault(item.place, f"two imports are named '{item.alias}'. Rename one.")


def _check_element(element: Element, kind: str) -> None:
    name, prefixes = element.name, element.prefixes
    if name in RESERVED:
        raise fault(element.place, f"'{name}' is a predefined type. Choose another name.")
    if element.definition:
        if kind == "operator" and element.definition.kind != "function":
            raise fault(element.place, "an operator can hold only functions.")
        return
    if wrong := prefixes & _FORBIDDEN_PREFIXES.get(kind, set()):
        raise fault(element.place, f"'{name}' cannot be {min(wrong)} in a {kind}.")
    if kind == "operator" or (kind == "package" and "constant" not in prefixes):
        raise fault(element.place, f"a {kind} cannot hold '{name}'. Make it a package's constant.")
    if "stream" in prefixes and kind != "connector":
        raise fault(element.place, f"the stream variable '{name}' belongs in a connector.")


def check_base(kind: str, base: Unwound) -> None:
    if kind != "class" and base.kind != "class" and base.kind not in _BASES[kind]:
        raise ModelError(f"a {kind} cannot extend a {base.kind}, as {base.core.name} is.")


def check_literals(literals: tuple[str, ...]) -> None:
    for position, literal in enumerate(literals):
        if literal in literals[:position] or literal in ATTRIBUTES["enumeration"]:
            raise ModelError(f"an enumeration cannot have this literal '{literal}'. Rename it.")


def check_component(component: Component) -> None:
    name, owner, type_ = component.name, component.owner, component.type
    own = component.merged.prefixes
    allowed = _COMPONENT_KINDS.get(owner.kind, {*_DATA, "model", "block"})
    if type_.kind not in allowed:
        raise ModelError(f"'{name}' is a {type_.kind}, which a {owner.kind} cannot contain.")
    if owner.kind == "function" and ("protected" in own) == bool(component.prefixes & DIRECTIONS):
        raise ModelError(f"in a function, '{name}' must be input, output or protected.")
    if (wrong := own & {*CARRIERS, "discrete"}) and type_.kind in ("model", "block"):
        raise ModelError(f"'{name}' is a {type_.kind}, so it cannot be {min(wrong)}.")
    if own & CARRIERS and owner.prefixes & CARRIERS:
        raise ModelError(f"'{name}' has flow or stream, and so has the component around it.")
    directions = [prefixes & DIRECTIONS for prefixes in (own, type_.prefixes, owner.prefixes)]
    if sum(map(bool, directions)) > 1 and not owner.is_local:
        raise ModelError(f"'{name}' is made an input or an output twice. Keep one of the two.")
    if component.prefixes & CARRIERS and type_.primitive not in ("", "Real"):
        raise ModelError(f"'{name}' has flow or stream, so it must be Real.")
    if "connector" in type_.kinds and own & {"parameter", "constant"} and not type_.primitive:
        raise ModelError(f"the connector '{name}' cannot be a parameter or a constant.")
    if "flow" in own and owner.is_expandable:
        raise ModelError(f"an expandable connector cannot declare the flow variable '{name}'.")
    if "outer" in own and "inner" not in own and component.merged.layers:
        raise ModelError(f"'{name}' is outer, so it cannot be modified. Modify the inner one.")


def check_function(function: Instance) -> None:
    definitions = [frame.definition for frame in function.frames]
    if any(item.external and item.external.language == "der" for item in definitions):
        raise UnsupportedError("a function defined as der() of another")
    if sum(len(item.sections) + bool(item.external) for item in definitions) > 1:
        raise ModelError(f"the function {function.name} has more than one algorithm. Join them.")
