"""Modifiers that rumoca would ignore or mistake without a word, and that no rewriting saves."""

from collections.abc import Sequence
from dataclasses import dataclass

from fmus._common.errors import suggest
from fmus._modelica.errors import ModelError, UnsupportedError, located
from fmus._modelica.excerpt import Excerpt
from fmus._modelica.source.elements import ATTRIBUTES, Element
from fmus._modelica.source.library import ClassTree, Node
from fmus._modelica.source.tokens import split_name, tokens

_PREDEFINED_TYPES = ("Real", "Integer", "Boolean", "String")

# What can be modified in a class, each with the class that declares it; None for an attribute.
_Contents = dict[str, tuple[Node, Element] | None]


def check_modifications(tree: ClassTree, excerpt: Excerpt) -> None:
    """Raise an InputError for the first such modifier in the user's own files."""
    components = [*ATTRIBUTES, *tree.components(*excerpt.classes)]
    classes = {name for node in excerpt.classes for name in node.outline.members} - {*components}
    anything: _Contents = dict.fromkeys([*components, *sorted(classes)])
    own_files = tree.own_files()
    for node in excerpt.classes:
        if node.outline.file in own_files:
            checker = _Checker(tree, node, classes, anything)
            for element in node.outline.elements:
                if element.type != "enumeration":
                    checker.check(element, defines_class=node.outline.is_short)


@dataclass(frozen=True)
class _Checker:
    tree: ClassTree
    scope: Node
    classes: set[str]  # the names that no component has
    anything: _Contents  # stands for a class that only instantiation can tell

    def check(self, element: Element, *, defines_class: bool) -> None:
        """Check a declaration or a redeclaration."""
        contents = self._contents(self.scope, element.type)
        for modifier in element.modifiers:
            with located(self.scope.outline.file.place(modifier.start)):
                self._check_modifier(modifier, split_name(modifier.name), contents)
                if defines_class:
                    self._check_shadowing(modifier, element.type)

    def _check_modifier(self, modifier: Element, path: Sequence[str], contents: _Contents) -> None:
        for name in path:
            if name not in contents:
                raise ModelError(f"there is no '{name}' to modify. {suggest(name, list(contents))}")
            if name in self.classes and not modifier.type:
                raise UnsupportedError(f"a modifier of the class '{name}'; redeclare it instead")
            member = contents[name]
            contents = self._inside(member)
        if modifier.type:
            if member:
                _check_replaced(member[1], modifier)
            self.check(modifier, defines_class=bool(modifier.kind))
            return
        for inner in modifier.modifiers:
            if inner.type:
                raise UnsupportedError(
                    f"a redeclaration inside the modifier of '{modifier.name}'; declare "
                    f"'{inner.name}' replaceable in the class around that, and pass it on"
                )
            self._check_modifier(inner, split_name(inner.name), contents)

    def _check_shadowing(self, modifier: Element, base: str) -> None:
        """rumoca looks the names in a short class definition up in its base first."""
        found = self.tree.find_class(self.scope, base)
        if found and found.outline.kind != "function":
            around = [node for node in self.scope.lineage() if node.parent]
            outside = self.tree.components(*(node for node in around if not node.outline.is_short))
            read = {token.text.split(".")[0] for token in tokens(modifier.tail)}
            for name in sorted(read.intersection(outside, self.tree.components(found))):
                raise UnsupportedError(
                    f"a class modifier that reads '{name}' while {base} has a '{name}' of its "
                    "own; rename one of the two"
                )

    def _inside(self, member: tuple[Node, Element] | None) -> _Contents:
        if member is None or "replaceable" in member[1].prefixes:
            return self.anything
        return self._contents(member[0], member[1].type)

    def _contents(self, scope: Node, type_name: str) -> _Contents:
        if type_name in _PREDEFINED_TYPES:
            return dict.fromkeys(ATTRIBUTES)
        node = self.tree.find_class(scope, type_name) if type_name else None
        if not node:
            return self.anything
        contents: _Contents = {}
        for member in self.tree.family(node):
            if any(_may_be_replaced(outer) for outer in member.lineage()):
                return self.anything
            contents |= dict.fromkeys(self.tree.member_names(member))
            for element in member.outline.elements:
                if element.name:
                    contents.setdefault(element.name, (member, element))
                elif element.type in _PREDEFINED_TYPES:
                    contents |= dict.fromkeys(ATTRIBUTES)
                elif not self.tree.find_class(member, element.type):
                    return self.anything
        return contents


def _check_replaced(original: Element, redeclaration: Element) -> None:
    """With `constrainedby`, a default's own modifiers end with it; rumoca would keep them."""
    if any(token.text == "constrainedby" for token in tokens(original.tail)):
        given = {modifier.name for modifier in redeclaration.modifiers}
        for name in sorted({modifier.name for modifier in original.modifiers} - given):
            raise UnsupportedError(
                f"a redeclaration of '{original.name}', whose default modifies '{name}' before "
                f"`constrainedby`; set '{name}' in the redeclaration"
            )


def _may_be_replaced(node: Node) -> bool:
    return not {"replaceable", "redeclare"}.isdisjoint(node.outline.prefixes)
