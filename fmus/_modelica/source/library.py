"""The tree of classes that a source and its libraries offer, read file by file on demand."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from fmus._common.errors import InputError
from fmus._modelica.source.definitions import ClassDefinition, Element, Modifier, SourceFile
from fmus._modelica.source.lexer import split_name
from fmus._modelica.source.parser import parse, parse_file

# The standard library's tables are C code, so this file stands in for them.
TABLES = Path(__file__).with_name("tables.mo")
_REPLACED = {
    "Modelica.Blocks.Sources": ("CombiTimeTable",),
    "Modelica.Blocks.Types": ("ExternalCombiTable1D",),
    "Modelica.Blocks.Tables.Internal": (
        "getTable1DValue",
        "getTable1DValueNoDer",
        "getTable1DValueNoDer2",
    ),
    "Modelica.Blocks.Tables": (
        *("CombiTable1Ds", "CombiTable1Dv", "CombiTable2Ds", "CombiTable2Dv"),
        *("TableData", "InlineTable", "InlineTable2D"),
    ),
}


@dataclass(eq=False)
class Node:
    """A class, or the unnamed root whose folders are the library path."""

    element: Element
    parent: Node | None = None
    folders: Sequence[Path] = ()
    loaded: dict[str, Node | None] = field(default_factory=dict)

    @property
    def definition(self) -> ClassDefinition:
        assert self.element.definition
        return self.element.definition

    @cached_property
    def full_name(self) -> str:
        prefix = self.parent.full_name if self.parent else ""
        return f"{prefix}.{self.definition.name}" if prefix else self.definition.name

    def lineage(self) -> Iterator[Node]:
        """Yield this class and those around it, out to the root."""
        yield self
        if self.parent:
            yield from self.parent.lineage()


class ClassTree:
    """Classes are sought in the source, beside it, in `libraries`, and then on MODELICAPATH."""

    def __init__(self, source: Path, libraries: Sequence[Path]) -> None:
        self.files: dict[Path, ClassDefinition] = {}  # those that have been read
        self.listings: dict[Path, dict[str, Path]] = {}
        self.data_files: set[Path] = set()  # the tables that have been read
        self.folder = (source if source.is_dir() else source.parent).resolve()
        for library in libraries:
            if not library.exists():
                raise InputError(f"The library {library} does not exist. Check the path.")
        path = source / "package.mo" if source.is_dir() else source
        is_plain_folder = source.is_dir() and not path.is_file()
        within = "" if is_plain_folder else self._read(path).within
        home = source if is_plain_folder else _holding_folder(path)
        for _ in split_name(within):
            home = home.parent if (home / "package.mo").is_file() else home
        on_path = [*map(Path, filter(None, os.environ.get("MODELICAPATH", "").split(os.pathsep)))]
        self.search_path = [source, *libraries, *on_path]
        places = [*libraries, *(folder for folder in on_path if folder.exists())]
        self.root = Node(_blank(source), folders=[home, *map(_holding_folder, places)])
        for library in libraries:
            self._adopt(library / "package.mo" if library.is_dir() else library)
        self._adopted = self._adopt(path)
        self._plain_folder = source if is_plain_folder else None

    @property
    def offered(self) -> list[Node]:
        """The classes of the source itself."""
        folder = self._plain_folder
        return self.members(self.root, in_folders=[folder]) if folder else self._adopted

    def member(self, node: Node, name: str) -> Node | None:
        if name not in node.loaded:
            node.loaded[name] = self._load(node, name)
        return node.loaded[name]

    def member_names(self, node: Node, in_folders: Sequence[Path] | None = None) -> list[str]:
        stored = [name for folder in in_folders or node.folders for name in self._listing(folder)]
        adopted = [name for name, member in node.loaded.items() if member]
        replaced = _REPLACED.get(node.full_name, ())
        return list(dict.fromkeys([*node.definition.classes, *stored, *adopted, *replaced]))

    def members(self, node: Node, in_folders: Sequence[Path] | None = None) -> list[Node]:
        names = self.member_names(node, in_folders)
        found = []
        for name in names:
            with suppress(InputError):  # a broken file matters only once a model needs it
                found.append(self.member(node, name))
        return [member for member in found if member]

    def models(self, nodes: Sequence[Node]) -> Iterator[Node]:
        """Yield the classes that can be simulated, looking into packages."""
        for node in nodes:
            if node.definition.kind == "package":
                yield from self.models(self.members(node))
            elif node.definition.can_be_simulated:
                yield node

    def descend(self, node: Node, parts: Sequence[str]) -> tuple[Node, Sequence[str]]:
        """Follow a dotted name as far as it names classes; return the class and the rest."""
        while parts and (member := self.member(node, parts[0])):
            node, parts = member, parts[1:]
        return node, parts

    def _adopt(self, path: Path) -> list[Node]:
        """Put a file's classes where its `within` says, whatever the file is called."""
        if not path.is_file():
            return []
        content, parent = self._read(path), self.root
        for name in split_name(content.within):
            package = self.member(parent, name) or Node(_stand_in(path, name), parent)
            parent.loaded[name] = package
            parent = package
        nodes = [Node(member, parent, _folders(path)) for member in content.classes.values()]
        parent.loaded.update({node.definition.name: node for node in nodes})
        return nodes

    def _load(self, node: Node, name: str) -> Node | None:
        if name in _REPLACED.get(node.full_name, ()):
            return Node(parse_file(TABLES).classes[name], node)
        if name in node.definition.classes:
            return Node(node.definition.classes[name], node)
        for folder in node.folders:
            path = self._listing(folder).get(name)
            if path and (element := self._read(path).classes.get(name)):
                return Node(element, node, _folders(path))
        return None

    def _listing(self, folder: Path) -> dict[str, Path]:
        if folder not in self.listings:
            self.listings[folder] = list_classes(folder)
        return self.listings[folder]

    def _read(self, path: Path) -> ClassDefinition:
        key = path.resolve()
        if key not in self.files:
            self.files[key] = parse_file(path)
        return self.files[key]


def list_classes(folder: Path) -> dict[str, Path]:
    """Return the file of each class in a folder. A version may follow, as in `Modelica 4.1`."""
    files: dict[str, Path] = {}
    for path in sorted([*folder.glob("*.mo"), *folder.glob("*/package.mo")], reverse=True):
        stem = path.parent.name if path.name == "package.mo" else path.stem
        if path != folder / "package.mo":
            files.setdefault(stem.split(" ")[0], path)
    return files


def _holding_folder(path: Path) -> Path:
    """Return the folder that holds a file or a package; a plain folder stands for itself."""
    folder = (path if path.is_dir() else path.parent).resolve()
    is_package = path.name == "package.mo" or (path / "package.mo").is_file()
    return folder.parent if is_package else folder


def _folders(path: Path) -> list[Path]:
    return [path.parent] if path.name == "package.mo" else []


def _blank(path: Path) -> Element:
    file = SourceFile(path, "")
    place = file.place(0)
    return Element(place, "", frozenset(), Modifier(place), definition=ClassDefinition(file))


def _stand_in(path: Path, name: str) -> Element:
    """Return an empty package, for a file that was copied out of its own."""
    return parse(SourceFile(path, f"package {name} end {name};")).classes[name]
