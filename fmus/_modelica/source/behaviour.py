"""The grammar of equations and statements, and of the comments that follow anything."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from fmus._modelica.errors import ModelError
from fmus._modelica.source.definitions import SourceFile
from fmus._modelica.source.expression import MAX_DEPTH, ExpressionParser
from fmus._modelica.syntax import (
    Assign,
    Body,
    Branches,
    Call,
    Connect,
    Constant,
    Equation,
    Expression,
    For,
    Invoke,
    Jump,
    Place,
    Statement,
    While,
)

MAX_OPERATORS = 1000  # in a row, outside the commas of an array

_ENDS_A_BODY = frozenset(
    {"", "end", "else", "elseif", "elsewhen", "equation", "algorithm", "public", "protected"}
    | {"external"}
)


class BehaviourParser:
    """Recursive descent. Each public method reads one rule, and leaves the cursor just after it."""

    def __init__(self, file: SourceFile) -> None:
        self.file = file
        self.cursor = file.lexemes
        self.expressions = ExpressionParser(self.cursor, MAX_OPERATORS)
        self._depth = 0

    def here(self) -> Place:
        return self.file.place(self.cursor.offset)

    @contextmanager
    def nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise ModelError(f"this is beyond the limit of {MAX_DEPTH} nested levels. Split it.")
        yield
        self._depth -= 1

    def description(self) -> str:
        cursor, text = self.cursor, ""
        while cursor.kind == "string":
            text += self.expressions.string()
            if cursor.accept("+") and cursor.kind != "string":
                cursor.refuse("a string")
        return text

    def annotation(self) -> frozenset[str]:
        """Pass over an annotation, if one comes next. Return the names that it sets to true."""
        cursor = self.cursor
        if not cursor.accept("annotation"):
            return frozenset()
        cursor.expect("(")
        flags, depth = set(), 1
        while depth:
            text = cursor.take() or cursor.refuse("')' to close the annotation")
            depth += (text == "(") - (text == ")")
            if depth == 1 and cursor.text == "=" and cursor.peek(1) == "true":
                flags.add(text)
        return frozenset(flags)

    def opens_section(self) -> bool:
        ahead = self.cursor.text == "initial"
        return self.cursor.peek(ahead) in ("equation", "algorithm")

    def body(self, *, is_algorithm: bool) -> Body:
        cursor, items = self.cursor, []
        with self.nested():
            while cursor.text not in _ENDS_A_BODY and not self.opens_section():
                if cursor.text != "annotation":
                    items.append(self._item(is_algorithm))
                    self.description()
                self.annotation()
                cursor.expect(";")
        return tuple(items)

    def _item(self, is_algorithm: bool) -> Statement:
        cursor, place = self.cursor, self.here()
        match cursor.text:
            case "if" | "when" as keyword:
                return self._branches(keyword, is_algorithm)
            case "for":
                return self._for(is_algorithm)
            case "while" if is_algorithm:
                cursor.take()
                return While(place, self.expressions.expression(), self._loop("while", True))
            case "break" | "return" as jump if is_algorithm:
                cursor.take()
                return Jump(place, jump)
            case "connect" if not is_algorithm:
                cursor.take()
                cursor.expect("(")
                left = self.expressions.reference()
                cursor.expect(",")
                right = self.expressions.reference()
                cursor.expect(")")
                return Connect(place, left, right)
        left = self.expressions.expression()
        if isinstance(left, Call) and cursor.text not in ("=", ":="):
            return Invoke(place, left)
        cursor.expect(":=" if is_algorithm else "=")
        return (Assign if is_algorithm else Equation)(place, left, self.expressions.expression())

    def _branches(self, keyword: Literal["if", "when"], is_algorithm: bool) -> Branches:
        cursor, place = self.cursor, self.here()
        branches: list[tuple[Expression, Body]] = []
        while cursor.accept(f"else{keyword}" if branches else keyword):
            condition = self.expressions.expression()
            cursor.expect("then")
            branches.append((condition, self.body(is_algorithm=is_algorithm)))
        if keyword == "if" and cursor.accept("else"):
            branches.append((Constant(True), self.body(is_algorithm=is_algorithm)))
        self._close(keyword)
        return Branches(place, keyword, tuple(branches))

    def _for(self, is_algorithm: bool) -> Statement:
        cursor, place, expressions = self.cursor, self.here(), self.expressions
        iterators: list[tuple[str, Expression | None]] = []
        while cursor.accept("," if iterators else "for"):
            name = cursor.identifier()
            iterators.append((name, expressions.expression() if cursor.accept("in") else None))
        mark = expressions.mark()
        body = self._loop("for", is_algorithm)
        for name, values in reversed(iterators):
            body = (For(place, name, values or expressions.implied_range(name, mark), body),)
        return body[0]

    def _loop(self, keyword: str, is_algorithm: bool) -> Body:
        self.cursor.expect("loop")
        body = self.body(is_algorithm=is_algorithm)
        self._close(keyword)
        return body

    def _close(self, keyword: str) -> None:
        if not (self.cursor.accept("end") and self.cursor.accept(keyword)):
            self.cursor.refuse(f"'end {keyword}'")
