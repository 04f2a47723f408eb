"""The text of the classes that a model can reach, by which a resumed run knows its model.

Result folders hold digests of this text, so the way that it is put together must not change.
"""

from collections.abc import Iterator
from contextlib import suppress

from fmus._common.errors import InputError
from fmus._modelica.source.definitions import ClassDefinition
from fmus._modelica.source.lexer import split_name
from fmus._modelica.source.library import ClassTree, Node


def reachable_text(tree: ClassTree, model: Node) -> str:
    needed = _reachable(tree, model)

    def pieces(node: Node) -> Iterator[str]:
        definition = node.definition
        text = definition.file.text
        start, position, stop = _offsets(definition)
        yield text[start:position]
        for name, member in sorted(node.loaded.items()):
            if member and member in needed and name not in definition.classes:  # in its own file
                yield from pieces(member)
        for name, element in definition.classes.items():
            assert element.definition
            inner_start, _, inner_stop = _offsets(element.definition)
            yield text[position:inner_start]
            if (member := node.loaded.get(name)) and member in needed:
                yield from pieces(member)
            position = inner_stop
        yield text[position:stop]

    return "".join(f"{piece}\n" for piece in pieces(tree.root) if piece.strip())


def _offsets(definition: ClassDefinition) -> tuple[int, int, int]:
    """Return where a class starts, where its body does, and where it stops."""
    lexemes = definition.file.lexemes
    body = max(definition.first, definition.body)
    body += lexemes.texts[body] == "."
    last = definition.stop - 1
    stop = lexemes.starts[last] + len(lexemes.texts[last])
    return lexemes.starts[definition.first], lexemes.starts[body], stop


def _reachable(tree: ClassTree, model: Node) -> set[Node]:
    needed: set[Node] = set()
    complete: set[Node] = set()
    waiting = [(model, True)]
    while waiting:
        node, with_members = waiting.pop()
        definition = node.definition
        if node.parent and (with_members or definition.kind != "package") and node not in complete:
            complete.add(node)
            waiting += [(member, True) for member in tree.members(node)]
        if node in needed or not node.parent:
            continue
        needed.add(node)
        waiting.append((node.parent, False))
        for name, element in definition.classes.items():
            if "redeclare" in element.prefixes:
                waiting.append((tree.descend(node, [name])[0], True))
        for item in definition.imports:
            with suppress(InputError):
                waiting.append((tree.descend(tree.root, split_name(item.target))[0], False))
        for parts in _names_in(definition):
            # A package that is named by itself is extended or passed on, so all of it counts.
            with suppress(InputError):
                waiting += [(found, not rest) for found, rest in _candidates(tree, node, parts)]
    return needed


def _candidates(tree: ClassTree, scope: Node, name: tuple[str, ...]) -> Iterator[tuple[Node, bool]]:
    """Yield every class that `name` may start with, and whether the name goes on from there."""
    first, *rest = name
    for enclosing in scope.lineage():
        starts = [(member, rest)] if (member := tree.member(enclosing, first)) else []
        for item in enclosing.definition.imports:
            if item.alias in (first, "*"):
                path = split_name(item.target) + ([first] if item.alias == "*" else [])
                starts.append((tree.root, path + rest))
        for start, path in starts:
            found, remaining = tree.descend(start, path)
            yield found, bool(remaining)


def _names_in(definition: ClassDefinition) -> set[tuple[str, ...]]:
    """Return the dotted names that a class uses, outside its imports and its inner classes."""
    texts = definition.file.lexemes.texts
    inner = (element.definition for element in definition.classes.values())
    skips = {member.first: member.stop for member in inner if member}
    position = texts.index(definition.name, definition.first) + 1
    names = set()
    while position < definition.stop:
        text = texts[position]
        if position in skips:
            position = skips[position]
        elif text == "import":
            position = texts.index(";", position)
        elif text == "annotation" and definition.kind != "function":
            position = _after_brackets(texts, position + 1)
        elif text == "end" and texts[position + 1] == definition.name:
            position += 2
        elif text[0].isalpha() or text[0] in "_'":
            first = position
            while texts[position + 1] == ".":
                position += 2
            position += 1
            names.add(tuple(texts[first:position:2]))
        else:
            position += 1
    return names


def _after_brackets(texts: list[str], position: int) -> int:
    depth = 1
    while depth:
        position += 1
        depth += (texts[position] == "(") - (texts[position] == ")")
    return position + 1
