"""The grammar of a Modelica file: classes, elements and modifiers."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from fmus._common.errors import InputError
from fmus._common.text import read_text
from fmus._modelica.errors import ModelError, UnsupportedError
from fmus._modelica.source.behaviour import MAX_OPERATORS, BehaviourParser
from fmus._modelica.source.definitions import (
    Base,
    Behaviour,
    ClassDefinition,
    Element,
    External,
    Import,
    Modifier,
    SourceFile,
)
from fmus._modelica.source.lexer import ParseError, with_plain_spaces
from fmus._modelica.syntax import Call, Name

_FRAMES_PER_OPERATOR = 8
_KINDS = ("block", "class", "connector", "function", "model", "package", "record", "type")
_CLASS_PREFIXES = ("encapsulated", "partial", "expandable", "pure", "impure", "operator")
_ELEMENT_PREFIXES = (("redeclare",), ("final",), ("inner",), ("outer",), ("replaceable",))
_TYPE_PREFIXES = (("flow", "stream"), ("discrete", "parameter", "constant"), ("input", "output"))
_SLIPS = {
    "[“”„‘’]": 'Use straight quotes (").',
    r'^[^"/]*[^\x00-\x7f]': "Outside strings and comments, write only ASCII.",
    r"\*\*": "A power is written with ^.",
    "!=": "Not equal is written <>.",
    r"=\s*\d+,\d+\s*[;\"]": "A number needs a decimal point, not a comma.",
}


@contextmanager
def deep_recursion() -> Iterator[None]:
    """A long sum is a deep tree, deeper than Python allows by default."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + _FRAMES_PER_OPERATOR * MAX_OPERATORS)
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)


def read_source(path: Path) -> str:
    return with_plain_spaces(read_text(path))


def parse_file(path: Path) -> ClassDefinition:
    """Return a nameless package of the file's classes, or raise an InputError."""
    return parse(SourceFile(path, read_source(path)))


@lru_cache(maxsize=256)  # a sweep asks for the same files again and again
def parse(file: SourceFile) -> ClassDefinition:
    parser = _ClassParser(file)
    try:
        with deep_recursion():
            return parser.stored_definition()
    except ParseError as error:
        raise InputError(_explain(error, file)) from None
    except ModelError as error:
        raise InputError(f"{parser.here()}: {error}") from None


def _explain(error: ParseError, file: SourceFile) -> str:
    text = file.text.rstrip()
    place, lexemes = file.place(min(error.offset, len(text))), file.lexemes
    line = text.split("\n", place.line)[place.line - 1].strip()[:120]
    remedy = next((hint for slip, hint in _SLIPS.items() if re.search(slip, line)), "")
    before = file.place(lexemes.starts[max(lexemes.position - 1, 0)]).line
    if not remedy and error.expected == "';'" and before < place.line:
        remedy = f"Is a ';' missing at the end of line {before}?"
    return (
        f"{place}: syntax error: expected {error.expected}, found {error.found} in `{line}`. "
        f"{remedy or 'Correct it there, or just before.'}"
    )


class _ClassParser(BehaviourParser):
    def stored_definition(self) -> ClassDefinition:
        cursor, root = self.cursor, ClassDefinition(self.file)
        if cursor.accept("within"):
            root.within = "" if cursor.text == ";" else self._name()
            cursor.expect(";")
        while cursor.text:
            first = cursor.position
            element = self._class(self._prefixes((("final",),)), first)
            self._finish([element])
            root.elements.append(element)
        return root

    def _name(self) -> str:
        cursor = self.cursor
        name = cursor.accept(".") + cursor.identifier()
        while cursor.text == "." and cursor.peek(1) not in ("{", "*"):
            name += cursor.take() + cursor.identifier()
        return name

    def _prefixes(self, groups: tuple[tuple[str, ...], ...]) -> frozenset[str]:
        return frozenset(word for group in groups if (word := self.cursor.accept(*group)))

    def _finish(self, elements: list[Element]) -> None:
        self.cursor.expect(";")
        if elements[0].definition:
            elements[0].definition.stop = self.cursor.position

    def _class(self, prefixes: frozenset[str], first: int) -> Element:
        cursor, place = self.cursor, self.here()
        own = self._prefixes(tuple((word,) for word in _CLASS_PREFIXES))
        kind = cursor.accept(*_KINDS) or ("operator" if "operator" in own else "")
        if not kind:
            cursor.refuse("a class, such as a model or a package")
        is_extension = cursor.accept("extends")
        definition = ClassDefinition(self.file, cursor.identifier(), kind, own, first=first)
        element = Element(place, definition.name, prefixes, Modifier(place), definition=definition)
        if is_extension:
            definition.extension = Modifier(place, arguments=self._arguments())
        elif cursor.accept("="):
            self._short_class(element, definition)
            definition.stop = cursor.position
            return element
        definition.description = self.description()
        definition.body = cursor.position
        with self.nested():
            self._composition(definition)
        cursor.expect("end")
        if not cursor.accept(definition.name):
            cursor.refuse(f"'end {definition.name}'")
        return element

    def _short_class(self, element: Element, definition: ClassDefinition) -> None:
        cursor = self.cursor
        if cursor.accept("enumeration"):
            definition.literals = self._literals()
        elif cursor.text == "der":  # the flattener refuses it, should it be used
            definition.external = External("der", self.expressions.call(cursor.take()).function)
        else:
            definition.is_short = True
            element.prefixes |= self._prefixes((("input", "output"),))
            element.type = self._name()
            element.shape = self.expressions.subscripts()
            element.modifier.arguments = self._arguments()
        definition.description = self.description()
        self.annotation()

    def _literals(self) -> tuple[str, ...]:
        cursor, literals = self.cursor, []
        cursor.expect("(")
        is_open = not cursor.accept(":") and cursor.text != ")"
        while is_open:
            literals.append(cursor.identifier())
            self.description()
            self.annotation()
            is_open = bool(cursor.accept(","))
        cursor.expect(")")
        return tuple(literals)

    def _composition(self, definition: ClassDefinition) -> None:
        cursor, is_protected = self.cursor, False
        while cursor.text not in ("end", ""):
            if heading := cursor.accept("public", "protected"):
                is_protected = heading == "protected"
            elif self.opens_section():
                is_initial = bool(cursor.accept("initial"))
                is_algorithm = cursor.take() == "algorithm"
                body = self.body(is_algorithm=is_algorithm)
                definition.sections.append(Behaviour(is_algorithm, is_initial, body))
            elif cursor.text in ("annotation", "external", "import", "extends"):
                self._clause(definition, is_protected)
                self.description()
                self.annotation()
                cursor.expect(";")
            else:
                first = cursor.position
                prefixes = self._prefixes(_ELEMENT_PREFIXES)
                elements = self._elements(
                    prefixes | ({"protected"} if is_protected else set()), first
                )
                self._finish(elements)
                definition.elements += elements

    def _clause(self, definition: ClassDefinition, is_protected: bool) -> None:
        cursor, place = self.cursor, self.here()
        if cursor.accept("extends"):
            name = self._name()
            modifier = Modifier(place, arguments=self._arguments())
            definition.elements.append(Base(name, modifier, is_protected))
        elif cursor.accept("import"):
            definition.imports += [Import(place, *pair) for pair in self._imported()]
        elif cursor.accept("external"):
            language = self.expressions.string() if cursor.kind == "string" else "C"
            call = self.expressions.expression() if cursor.kind == "name" else Name("")
            call = self.expressions.expression() if cursor.accept("=") else call
            definition.external = (
                External(language, call.function, call.arguments)
                if isinstance(call, Call)
                else External(language, definition.name)
            )

    def _imported(self) -> list[tuple[str, str]]:
        cursor, name = self.cursor, self._name()
        if cursor.accept("="):
            return [(name, self._name())]
        if not (dot := cursor.accept(".*", ".")):
            return [(name.rpartition(".")[2], name)]
        if dot == ".*" or cursor.accept("*"):
            return [("*", name)]
        members: list[str] = []
        while cursor.accept("," if members else "{"):
            members.append(cursor.identifier())
        cursor.expect("}")
        return [(member, f"{name}.{member}") for member in members]

    def _elements(
        self, prefixes: frozenset[str], first: int, *, in_modifier: bool = False
    ) -> list[Element]:
        cursor = self.cursor
        if cursor.text in _KINDS or cursor.text in _CLASS_PREFIXES:
            elements = [self._class(prefixes, first)]
        else:
            prefixes |= self._prefixes(_TYPE_PREFIXES)
            name, shape = self._name(), self.expressions.subscripts()
            common = Element(self.here(), "", prefixes, Modifier(self.here()), name, shape)
            elements = [self._component(common)]
            while not in_modifier and cursor.accept(","):
                elements.append(self._component(common))
        if "replaceable" in prefixes and cursor.accept("constrainedby"):
            place, name = self.here(), self._name()
            constraint = Base(name, Modifier(place, arguments=self._arguments()))
            description = self.description()
            self.annotation()
            for element in elements:
                element.constraint = constraint
                element.description = element.description or description
        return elements

    def _component(self, common: Element) -> Element:
        cursor, place = self.cursor, self.here()
        name = cursor.identifier()
        shape = self.expressions.subscripts() + common.shape
        element = replace(common, place=place, name=name, shape=shape)
        element.modifier = self._modification(Modifier(place, name))
        element.condition = self.expressions.expression() if cursor.accept("if") else None
        element.description, element.flags = self.description(), self.annotation()
        return element

    def _modification(self, modifier: Modifier) -> Modifier:
        modifier.arguments = self._arguments()
        if self.cursor.accept("=", ":="):
            modifier.value = self.expressions.expression()
        return modifier

    def _arguments(self) -> tuple[Modifier, ...]:
        cursor, arguments = self.cursor, []
        if cursor.accept("("):
            with self.nested():
                is_open = cursor.text != ")"
                while is_open:
                    arguments.append(self._argument())
                    is_open = bool(cursor.accept(","))
            cursor.expect(")")
        return tuple(arguments)

    def _argument(self) -> Modifier:
        cursor, place, first = self.cursor, self.here(), self.cursor.position
        if cursor.text == "break":
            raise UnsupportedError("`break` in a modifier")
        prefixes = self._prefixes((("redeclare",), ("each",), ("final",), ("replaceable",)))
        if prefixes & {"redeclare", "replaceable"}:
            (element,) = self._elements(prefixes, first, in_modifier=True)
            return Modifier(place, element.name, redeclaration=element, is_each="each" in prefixes)
        names = [cursor.identifier()]
        while cursor.accept("."):
            names.append(cursor.identifier())
        modifier = self._modification(Modifier(place, names.pop(), is_final="final" in prefixes))
        self.description()
        for name in reversed(names):
            modifier = Modifier(place, name, (modifier,))
        modifier.is_each = "each" in prefixes
        return modifier
