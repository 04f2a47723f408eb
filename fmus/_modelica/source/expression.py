"""Modelica's expression grammar, parsed to `syntax` nodes.

The parser looks no name up: `sin(x)` and `der(x)` are a `Call` like any other, for the scope to
resolve, and a name that starts at the top level keeps its leading dot. Beyond the grammar, it takes
a sign before any factor, as in `a*-b`.
"""

import math
import re
from collections.abc import Callable, Collection

from fmus._modelica.errors import ModelError
from fmus._modelica.source.lexer import Cursor
from fmus._modelica.syntax import (
    Call,
    Choice,
    Comprehension,
    Constant,
    Expression,
    Field,
    Index,
    Name,
    Operation,
    Outputs,
)

MAX_DEPTH = 100

_RELATIONS = ("<", "<=", ">", ">=", "==", "<>")
_SUMS = ("+", "-", ".+", ".-")
_PRODUCTS = ("*", "/", ".*", "./")
_SAME_AS = {".+": "+", ".-": "-"}
_ESCAPES = dict(zip("abfnrtv", "\a\b\f\n\r\t\v", strict=True))


def parse_expression(text: str, names: Collection[str] = ()) -> Expression:
    """Parse a text that is one expression. Keywords among `names` count as names."""
    cursor = Cursor(text, names)
    expression = ExpressionParser(cursor).expression()
    if cursor.peek().kind:
        cursor.refuse("an operator such as + or *")
    return expression


class ExpressionParser:
    """Recursive descent. Each public method reads one rule, and leaves the cursor just after it."""

    def __init__(self, cursor: Cursor) -> None:
        self._cursor = cursor
        self._depth = 0
        self._ends: list[Expression] = []  # what `end` means in each subscript that is open
        self._subscripted: list[tuple[str, Expression]] = []  # the i of x[i], and that size of x

    def expression(self) -> Expression:
        if self._depth == MAX_DEPTH:
            raise ModelError(f"nested deeper than the limit of {MAX_DEPTH} levels. Flatten it.")
        self._depth += 1
        value = self._conditional() if self._cursor.accept("if") else self.simple_expression()
        self._depth -= 1
        return value

    def simple_expression(self) -> Expression:
        """Read anything but an if-expression, as on the left of an equation."""
        bounds = [self._disjunction()]
        while len(bounds) < 3 and self._cursor.accept(":"):
            bounds.append(self._disjunction())
        if len(bounds) == 2:
            bounds.insert(1, Constant(1.0))
        return Operation(":", tuple(bounds)) if bounds[1:] else bounds[0]

    def reference(self) -> Expression:
        """Read a name such as `tank[i].level`."""
        cursor = self._cursor
        value = self._indexed(Name(cursor.accept(".") + cursor.identifier()))
        while cursor.accept("."):
            value = self._indexed(Field(value, cursor.identifier()))
        return value

    def subscripts(self, base: Expression | None = None) -> tuple[Expression | None, ...]:
        """Read `[i, :]`, if it comes next. `base` is the array; a declaration has none."""
        cursor = self._cursor
        found: list[Expression | None] = []
        while cursor.accept("," if found else "["):
            if cursor.accept(":"):
                found.append(None)
            else:
                found.append(self._subscript(base, len(found) + 1) if base else self.expression())
        if found:
            cursor.expect("]")
        return tuple(found)

    def call(self, function: str) -> Call:
        """Read the arguments of `function`, with their brackets."""
        cursor = self._cursor
        arguments: list[Expression] = []
        named: dict[str, Expression] = {}
        cursor.expect("(")
        is_open = cursor.peek().text != ")"
        while is_open:
            if named or cursor.peek(1).text == "=":
                if cursor.peek().text in named:
                    cursor.refuse("an argument that is not given yet")
                name = cursor.identifier()
                cursor.expect("=")
                named[name] = self._argument()
            else:
                arguments.append(self._argument())
            is_open = bool(cursor.accept(","))
        cursor.expect(")")
        return Call(function, tuple(arguments), named)

    def _conditional(self) -> Expression:
        branches: list[tuple[Expression, Expression]] = []
        while not branches or self._cursor.accept("elseif"):
            condition = self.expression()
            self._cursor.expect("then")
            branches.append((condition, self.expression()))
        self._cursor.expect("else")
        value = self.expression()
        for condition, branch in reversed(branches):
            value = Choice(condition, branch, value)
        return value

    def _disjunction(self) -> Expression:
        return self._chain(("or",), lambda: self._chain(("and",), self._relation))

    def _relation(self) -> Expression:
        is_negated = self._cursor.accept("not")
        value = self._sum()
        if relation := self._cursor.accept(*_RELATIONS):
            value = Operation(relation, (value, self._sum()))
        return Operation("not", (value,)) if is_negated else value

    def _sum(self) -> Expression:
        return self._chain(_SUMS, lambda: self._chain(_PRODUCTS, self._factor))

    def _chain(self, operators: tuple[str, ...], operand: Callable[[], Expression]) -> Expression:
        value = operand()
        while operator := self._cursor.accept(*operators):
            value = Operation(_SAME_AS.get(operator, operator), (value, operand()))
        return value

    def _factor(self) -> Expression:
        sign = self._cursor.accept(*_SUMS)
        value = self._primary()
        if power := self._cursor.accept("^", ".^"):
            value = Operation(power, (value, self._primary()))
        return Operation("negative", (value,)) if sign.endswith("-") else value

    def _primary(self) -> Expression:
        cursor = self._cursor
        match cursor.peek()[:2]:
            case "number", text if math.isfinite(float(text)):
                return Constant(float(cursor.take().text))
            case "string", _:
                text = cursor.take().text[1:-1]
                return Constant(re.sub(r"\\(.)", lambda m: _ESCAPES.get(m[1], m[1]), text))
            case "keyword", "true" | "false":
                return Constant(cursor.take().text == "true")
            case "keyword", "der" | "initial" | "pure":
                return self.call(cursor.take().text)
            case "keyword", "end" if self._ends:
                cursor.take()
                return self._ends[-1]
            case ("name", _) | (_, "."):
                value = self.reference()
                is_call = cursor.peek().text == "("
                return self.call(self._function_name(value)) if is_call else value
            case _, "(":
                return self._bracketed()
            case _, "[":
                return self._matrix()
            case _, "{":
                return self._array()
        return cursor.refuse("a number, a name or (")

    def _function_name(self, reference: Expression) -> str:
        """The elements of an array share their functions, so a subscript changes nothing."""
        match reference:
            case Field(base, name):
                return f"{self._function_name(base)}.{name}"
            case Index(base):
                return self._function_name(base)
        assert isinstance(reference, Name)
        return reference.name

    def _indexed(self, base: Expression) -> Expression:
        subscripts = self.subscripts(base)
        return Index(base, subscripts) if subscripts else base

    def _subscript(self, base: Expression, dimension: int) -> Expression:
        self._ends.append(Operation("size", (base, Constant(dimension))))
        value = self.expression()
        size = self._ends.pop()
        if isinstance(value, Name):
            self._subscripted.append((value.name, size))
        return value

    def _bracketed(self) -> Expression:
        cursor = self._cursor
        items: list[Expression | None] = []
        while cursor.accept("," if items else "("):
            items.append(None if cursor.peek().text in (",", ")") else self.expression())
        cursor.expect(")")
        value = items[0] if len(items) == 1 and items[0] else Outputs(tuple(items))
        return Field(value, cursor.identifier()) if cursor.accept(".") else self._indexed(value)

    def _matrix(self) -> Expression:
        rows: list[Expression] = []
        while self._cursor.accept(";" if rows else "["):
            rows.append(Operation("[,]", self._list(self.expression())))
        self._cursor.expect("]")
        return Operation("[;]", tuple(rows))

    def _array(self) -> Expression:
        self._cursor.expect("{")
        mark = len(self._subscripted)
        value = self.expression()
        if self._cursor.accept("for"):
            value = self._comprehension(value, mark)
        else:
            value = Operation("{}", self._list(value))
        self._cursor.expect("}")
        return value

    def _list(self, first: Expression) -> tuple[Expression, ...]:
        items = [first]
        while self._cursor.accept(","):
            items.append(self.expression())
        return tuple(items)

    def _argument(self) -> Expression:
        """`function f(k = 1)` becomes the operation "function" on that call."""
        cursor = self._cursor
        if cursor.peek()[:2] == ("keyword", "function"):
            cursor.take()
            return Operation("function", (self.call(self._function_name(self.reference())),))
        mark = len(self._subscripted)
        value = self.expression()
        return self._comprehension(value, mark) if cursor.accept("for") else value

    def _comprehension(self, body: Expression, mark: int) -> Expression:
        """The last iterator is the outermost. One with no range spans what it subscripts."""
        cursor, sizes = self._cursor, dict(self._subscripted[mark:])
        while True:
            iterator = cursor.identifier()
            if iterator in sizes and cursor.peek().text != "in":
                values: Expression = Operation(":", (Constant(1), Constant(1), sizes[iterator]))
            else:
                cursor.expect("in")
                values = self.expression()
            body = Comprehension(body, iterator, values)
            if not cursor.accept(","):
                return body
