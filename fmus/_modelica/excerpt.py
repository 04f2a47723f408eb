"""One text that holds a model and only the classes that it can reach.

The whole Modelica Standard Library takes the front end half a minute; what one model needs of it
takes a fraction of a second.
"""

from bisect import bisect_right
from dataclasses import dataclass, field

from fmus._modelica.source.library import ClassTree, Node
from fmus._modelica.source.outline import SourceFile
from fmus._modelica.source.tokens import split_name
from fmus._modelica.syntax import Place


@dataclass
class Excerpt:
    """Pieces of files, each starting on a new line, and the way back to where they came from."""

    classes: list[Node] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)
    origins: list[Place] = field(default_factory=list)
    _first_lines: list[int] = field(default_factory=lambda: [1])

    @property
    def text(self) -> str:
        return "".join(self.pieces)

    def append(self, text: str, origin: Place) -> None:
        self.pieces.append(text + "\n")
        self.origins.append(origin)
        self._first_lines.append(self._first_lines[-1] + text.count("\n") + 1)

    def copy(self, file: SourceFile, start: int, stop: int) -> None:
        if file.text[start:stop].strip():
            self.append(file.text[start:stop], file.place(start))

    def place(self, line: int) -> Place:
        """Return where a line of the excerpt came from."""
        piece = min(bisect_right(self._first_lines, line), len(self.origins)) - 1
        origin = self.origins[piece]
        return Place(origin.path, origin.line + line - self._first_lines[piece])


def make_excerpt(tree: ClassTree, model: Node) -> Excerpt:
    needed = _reachable(tree, model)
    excerpt = Excerpt(classes=list(needed))

    def write(node: Node) -> None:
        outline = node.outline
        position = max(outline.start, outline.body)
        excerpt.copy(outline.file, outline.start, position)
        for name, member in sorted(node.loaded.items()):
            if member and member in needed and name not in outline.members:  # in its own file
                write(member)
        for name, inner in outline.members.items():
            excerpt.copy(outline.file, position, inner.start)
            if (member := node.loaded.get(name)) and member in needed:
                write(member)
            position = inner.stop
        excerpt.copy(outline.file, position, outline.stop)

    write(tree.root)
    return excerpt


def _reachable(tree: ClassTree, model: Node) -> dict[Node, None]:
    """Find the classes that the model may need. Too many cost only time."""
    needed: dict[Node, None] = {}
    complete: set[Node] = set()
    waiting = [(model, True)]
    while waiting:
        node, with_members = waiting.pop()
        outline = node.outline
        if node.parent and (with_members or outline.kind != "package") and node not in complete:
            complete.add(node)
            waiting += [(member, True) for member in tree.members(node)]
        if node in needed or not node.parent:
            continue
        needed[node] = None
        waiting.append((node.parent, False))
        for name, member in outline.members.items():
            if "redeclare" in member.prefixes:
                waiting.append((tree.descend(node, [name])[0], True))
        for _, target in outline.imports:
            waiting.append((tree.descend(tree.root, split_name(target))[0], False))
        for name in outline.names:
            # A package that is named by itself is extended or passed on, so all of it counts.
            waiting += [(found, not rest) for found, rest in tree.look_up(node, name)]
    return needed
