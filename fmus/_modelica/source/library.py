"""The tree of classes that a source and its libraries offer, read file by file on demand."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fmus._common.errors import InputError
from fmus._modelica.source.outline import ClassOutline, SourceFile, read_outline
from fmus._modelica.source.tokens import split_name

# The standard library's tables are C code, so this file stands in for them.
TABLES = Path(__file__).with_name("tables.mo")
_REPLACED = {
    "Modelica.Blocks.Sources": ("CombiTimeTable",),
    "Modelica.Blocks.Tables": ("CombiTable1Ds", "CombiTable1Dv", "InlineTable"),
}


@dataclass(eq=False)
class Node:
    """A class, or the unnamed root whose folders are the library path."""

    outline: ClassOutline
    parent: Node | None = None
    folders: Sequence[Path] = ()
    loaded: dict[str, Node | None] = field(default_factory=dict)

    @property
    def full_name(self) -> str:
        prefix = self.parent.full_name if self.parent else ""
        return f"{prefix}.{self.outline.name}" if prefix else self.outline.name

    def lineage(self) -> Iterator[Node]:
        """Yield this class and those around it, out to the root."""
        yield self
        if self.parent:
            yield from self.parent.lineage()


class ClassTree:
    """Classes are sought in the source, beside it, in `libraries`, and then on MODELICAPATH."""

    def __init__(self, source: Path, libraries: Sequence[Path]) -> None:
        self._files: dict[Path, ClassOutline] = {}
        self._listings: dict[Path, dict[str, Path]] = {}
        for library in libraries:
            if not library.exists():
                raise InputError(f"The library {library} does not exist. Check the path.")
        path = source / "package.mo" if source.is_dir() else source
        is_plain_folder = source.is_dir() and not path.is_file()
        outline = _blank(source) if is_plain_folder else self._read(path)
        home = source if is_plain_folder else _holding_folder(path)
        for _ in split_name(outline.within):
            home = home.parent if (home / "package.mo").is_file() else home
        on_path = map(Path, filter(None, os.environ.get("MODELICAPATH", "").split(os.pathsep)))
        places = [*libraries, *(folder for folder in on_path if folder.exists())]
        self._source = outline
        self._library_paths = [place.resolve() for place in places]
        self.root = Node(_blank(source), folders=[home, *map(_holding_folder, places)])
        for library in libraries:
            self._adopt(library / "package.mo" if library.is_dir() else library)
        self.offered = self._adopt(path)
        if is_plain_folder:
            self.offered = self.members(self.root, in_folders=[source])

    def own_files(self) -> list[SourceFile]:
        """Return the files read so far that are the user's own, starting with the source."""
        return [
            outline.file
            for path, outline in self._files.items()
            if outline is self._source or not any(map(path.is_relative_to, self._library_paths))
        ]

    def member(self, node: Node, name: str) -> Node | None:
        if name not in node.loaded:
            node.loaded[name] = self._load(node, name)
        return node.loaded[name]

    def member_names(self, node: Node, in_folders: Sequence[Path] | None = None) -> list[str]:
        stored = [name for folder in in_folders or node.folders for name in self._listing(folder)]
        adopted = [name for name, member in node.loaded.items() if member]
        return list(dict.fromkeys([*node.outline.members, *stored, *adopted]))

    def members(self, node: Node, in_folders: Sequence[Path] | None = None) -> list[Node]:
        names = self.member_names(node, in_folders)
        return [member for name in names if (member := self.member(node, name))]

    def models(self, nodes: Sequence[Node]) -> Iterator[Node]:
        """Yield the classes that can be simulated, looking into packages."""
        for node in nodes:
            if node.outline.kind == "package":
                yield from self.models(self.members(node))
            elif node.outline.can_be_simulated:
                yield node

    def descend(self, node: Node, parts: Sequence[str]) -> tuple[Node, Sequence[str]]:
        """Follow a dotted name as far as it names classes; return the class and the rest."""
        while parts and (member := self.member(node, parts[0])):
            node, parts = member, parts[1:]
        return node, parts

    def look_up(self, scope: Node, name: str) -> Iterator[tuple[Node, Sequence[str]]]:
        """Yield every class that `name` may start with when written in `scope`, and its rest."""
        first, *rest = split_name(name)
        for enclosing in scope.lineage():
            if member := self.member(enclosing, first):
                yield self.descend(member, rest)
            for alias, target in enclosing.outline.imports:
                if alias in (first, "*"):
                    path = split_name(target) + ([first] if alias == "*" else []) + rest
                    yield self.descend(self.root, path)

    def find_class(self, scope: Node, name: str) -> Node | None:
        return next((node for node, rest in self.look_up(scope, name) if not rest), None)

    def family(self, node: Node) -> list[Node]:
        """Return a class and those of its bases that can be found without instantiating it."""
        family = [node]
        for member in family:
            for element in member.outline.elements:
                base = self.find_class(member, element.type) if element.is_base else None
                family += [base] if base and base not in family else []
        return family

    def components(self, *nodes: Node) -> list[str]:
        """Return the names of the classes' components, the inherited ones too."""
        outlines = (member.outline for node in nodes for member in self.family(node))
        return [item.name for outline in outlines for item in outline.elements if item.name]

    def _adopt(self, path: Path) -> list[Node]:
        """Put a file's classes where its `within` says, whatever the file is called."""
        if not path.is_file():
            return []
        outline, parent = self._read(path), self.root
        for name in split_name(outline.within):
            package = self.member(parent, name) or Node(_stand_in(path, name), parent)
            parent.loaded[name] = package
            parent = package
        nodes = [Node(member, parent, _folders(path)) for member in outline.members.values()]
        parent.loaded.update({node.outline.name: node for node in nodes})
        return nodes

    def _load(self, node: Node, name: str) -> Node | None:
        if name in _REPLACED.get(node.full_name, ()):
            return Node(read_outline(TABLES).members[name], node)
        if name in node.outline.members:
            return Node(node.outline.members[name], node)
        for folder in node.folders:
            path = self._listing(folder).get(name)
            if path and (outline := self._read(path).members.get(name)):
                return Node(outline, node, _folders(path))
        return None

    def _listing(self, folder: Path) -> dict[str, Path]:
        """Return the file of each class in a folder. A version may follow, as in `Modelica 4.1`."""
        if folder not in self._listings:
            paths = sorted([*folder.glob("*.mo"), *folder.glob("*/package.mo")], reverse=True)
            self._listings[folder] = {}
            for path in paths:
                stem = path.parent.name if path.name == "package.mo" else path.stem
                if path != folder / "package.mo":
                    self._listings[folder].setdefault(stem.split(" ")[0], path)
        return self._listings[folder]

    def _read(self, path: Path) -> ClassOutline:
        key = path.resolve()
        if key not in self._files:
            self._files[key] = read_outline(path)
        return self._files[key]


def _holding_folder(path: Path) -> Path:
    """Return the folder that holds a file or a package; a plain folder stands for itself."""
    folder = (path if path.is_dir() else path.parent).resolve()
    is_package = path.name == "package.mo" or (path / "package.mo").is_file()
    return folder.parent if is_package else folder


def _folders(path: Path) -> list[Path]:
    return [path.parent] if path.name == "package.mo" else []


def _blank(path: Path) -> ClassOutline:
    return ClassOutline(SourceFile(path, ""))


def _stand_in(path: Path, name: str) -> ClassOutline:
    """Return an empty package, for a file that was copied out of its own."""
    opening, closing = f"package {name} ", f"end {name};"
    file = SourceFile(path, opening + closing)
    return ClassOutline(file, name, "package", body=len(opening), stop=len(file.text))
