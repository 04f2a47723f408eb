"""Packages that modify the constants they inherit, as `package Oil extends Fluid(cp=2)` does.

rumoca gives the right value only if each package in use sets such a constant exactly once.
"""

from collections import defaultdict
from collections.abc import Iterator

from fmus._common.errors import InputError
from fmus._modelica.errors import UnsupportedError
from fmus._modelica.excerpt import Excerpt
from fmus._modelica.source.elements import Element
from fmus._modelica.source.library import ClassTree, Node
from fmus._modelica.source.tokens import split_name, tokens

Restated = dict[str, dict[str, Element]]  # by the names of the package and of the constant
_Variant = tuple[Node, list[str]]  # a package, and the constants that a redeclaration sets in it


def restated_constants(tree: ClassTree, excerpt: Excerpt) -> Restated:
    """Return the defaults that packages must state again, or refuse if that is not enough."""
    used = [
        (tree.family(package), constants + _constants_set(tree, package))
        for package, constants in _packages_in_use(tree, excerpt)
    ]
    bases = {base for family, _ in used for base in _without_aliases(family)[1:]}
    restated: Restated = defaultdict(dict)
    for family, constants in used:
        relatives = [(kin, names) for kin, names in used if kin[-1] is family[-1]]
        rivals = {name for _, names in relatives for name in names}
        package, *parents = _without_aliases(family) or family
        outline = package.outline
        inherited = {item.name: item for parent in parents for item in parent.outline.elements}
        is_local = package.parent is not None and package.parent.outline.can_be_simulated
        has_rivals = any(package not in kin for kin, _ in relatives)
        derived_from = {word for item in inherited.values() for word, _ in tokens(item.tail)}
        for name in sorted(rivals.intersection(tree.components(package))):
            times_set = constants.count(name)
            if is_local and has_rivals and name in derived_from:
                raise _refusal(package, name, "declare the package outside the model")
            if not times_set and name in inherited and package not in bases:
                if inherited[name].tail.strip().startswith("="):
                    restated[outline.name][name] = inherited[name]
            elif times_set != 1:
                remedy = "let each package in use extend a partial one that declares it"
                raise _refusal(package, name, remedy)
    return restated


def _refusal(package: Node, constant: str, remedy: str) -> InputError:
    outline = package.outline
    cause = f"the way {outline.name} gets the constant '{constant}', which a relative changes"
    return InputError(
        f"{outline.file.place(outline.start)}: {UnsupportedError(f'{cause}; {remedy}')}"
    )


def _without_aliases(family: list[Node]) -> list[Node]:
    return [
        node
        for node in family
        if not node.outline.is_short or any(item.modifiers for item in node.outline.elements)
    ]


def _constants_set(tree: ClassTree, package: Node) -> list[str]:
    bases = (item for node in tree.family(package) for item in node.outline.elements)
    return [name for base in bases if base.is_base for name in _values_in(base)]


def _values_in(element: Element) -> list[str]:
    return [item.name for item in element.modifiers if item.tail and not item.type]


def _packages_in_use(tree: ClassTree, excerpt: Excerpt) -> Iterator[_Variant]:
    elements = [(node, item) for node in excerpt.classes for item in node.outline.elements]
    found: list[tuple[Node | None, list[str]]] = [
        (tree.find_class(node, modifier.type), _values_in(modifier))
        for node, element in elements
        for modifier in element.modifiers
        if modifier.kind == "package"
    ]
    for node in excerpt.classes:
        if node.outline.kind != "package":
            prefixes = (name.rpartition(".")[0] for name in node.outline.names if "." in name)
            found += [(tree.find_class(node, prefix), []) for prefix in set(prefixes) if prefix]
    for package, constants in found:
        if package and _is_concrete(tree, package) and not _is_always_replaced(package, elements):
            yield package, constants


def _is_concrete(tree: ClassTree, package: Node) -> bool:
    outline = (_without_aliases(tree.family(package)) or [package])[0].outline
    return outline.kind == "package" and "partial" not in outline.prefixes


def _is_always_replaced(package: Node, elements: list[tuple[Node, Element]]) -> bool:
    holder = package.parent.outline.name if package.parent else ""
    instances = [item for _, item in elements if split_name(item.type)[-1:] == [holder]]
    return bool(instances) and all(
        any(modifier.name == package.outline.name for modifier in instance.modifiers)
        for instance in instances
    )
