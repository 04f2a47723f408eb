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
_ENDS_AN_ITEM = (",", ")", "}", "]", ";")
_ESCAPES = dict(zip("abfnrtv", "\a\b\f\n\r\t\v", strict=True))


def parse_expression(text: str, names: Collection[str] = ()) -> Expression:
    """Parse a text that is one expression. Keywords among `names` count as names."""
    cursor = Cursor(text, names)
    expression = ExpressionParser(cursor).expression()
    if cursor.kind:
        cursor.refuse("an operator such as + or *")
    return expression


class ExpressionParser:
    """Recursive descent. Each public method reads one rule, and leaves the cursor just after it."""

    def __init__(self, cursor: Cursor, max_operators: float = math.inf) -> None:
        self._cursor = cursor
        self._max_operators = max_operators
        self._operators = 0  # on the way from the outermost expression to here
        self._depth = 0
        self._ends: list[Expression] = []  # what `end` means in each subscript that is open
        self._subscripted: list[tuple[str, Expression]] = []  # the i of x[i], and its range

    def expression(self) -> Expression:
        if self._depth > MAX_DEPTH:
            raise ModelError(f"this is beyond the limit of {MAX_DEPTH} nested brackets. Split it.")
        if self._cursor.kind == "number" and self._cursor.peek(1) in _ENDS_AN_ITEM:
            return self._primary()  # a short cut for most of any table
        operators = self._operators
        self._depth += 1
        value = self._conditional() if self._cursor.accept("if") else self._range()
        self._depth -= 1
        self._operators = operators
        return value

    def string(self) -> str:
        return re.sub(r"\\(.)", lambda m: _ESCAPES.get(m[1], m[1]), self._cursor.take()[1:-1])

    def mark(self) -> int:
        """Return the position from which `implied_range` looks for subscripts."""
        return len(self._subscripted)

    def implied_range(self, iterator: str, mark: int) -> Expression:
        """An iterator with no range spans every array that it has subscripted since `mark`."""
        ranges = tuple(values for name, values in self._subscripted[mark:] if name == iterator)
        return Operation("implied range", ranges)

    def _range(self) -> Expression:
        bounds = [self._disjunction()]
        while len(bounds) < 3 and self._cursor.accept(":"):
            bounds.append(self._disjunction())
        if len(bounds) == 2:
            bounds.insert(1, Constant(1))
        return Operation(":", tuple(bounds)) if bounds[1:] else bounds[0]

    def reference(self) -> Expression:
        """Read a name such as `tank[i].level`."""
        cursor = self._cursor
        offset, operators = cursor.offset, self._operators
        value = self._indexed(Name(cursor.accept(".") + cursor.identifier(), offset))
        while cursor.accept("."):
            self._count_operator()
            value = self._indexed(Field(value, cursor.identifier()))
        self._operators = operators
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
        is_open = cursor.text != ")"
        while is_open:
            if named or cursor.peek(1) == "=":
                if cursor.text in named:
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
            self._count_operator()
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
            self._count_operator()
            value = Operation(operator, (value, operand()))
        return value

    def _count_operator(self) -> None:
        self._operators += 1
        if self._operators > self._max_operators:
            raise ModelError(
                f"this expression is beyond the limit of {self._max_operators} operators in a "
                "row. Split it into variables."
            )

    def _factor(self) -> Expression:
        sign = self._cursor.accept(*_SUMS)
        value = self._primary()
        if power := self._cursor.accept("^", ".^"):
            value = Operation(power, (value, self._primary()))
        return Operation("negative", (value,)) if sign.endswith("-") else value

    def _primary(self) -> Expression:
        cursor = self._cursor
        match cursor.kind, cursor.text:
            case "number", text if math.isfinite(float(text)):
                cursor.take()
                is_integer = text.isdigit() and float(text) < 2**53
                return Constant(int(float(text)) if is_integer else float(text))
            case "string", _:
                return Constant(self.string())
            case "keyword", "true" | "false":
                return Constant(cursor.take() == "true")
            case "keyword", "der" | "initial" | "pure":
                return self.call(cursor.take())
            case "keyword", "end" if self._ends:
                cursor.take()
                return self._ends[-1]
            case ("name", _) | (_, "."):
                value = self.reference()
                is_call = cursor.text == "("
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
        self._ends.append(Operation("end", (base, Constant(dimension))))
        value = self.expression()
        self._ends.pop()
        if isinstance(value, Name):
            self._subscripted.append(
                (value.name, Operation("indices", (base, Constant(dimension))))
            )
        return value

    def _bracketed(self) -> Expression:
        cursor = self._cursor
        items: list[Expression | None] = []
        while cursor.accept("," if items else "("):
            items.append(None if cursor.text in (",", ")") else self.expression())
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
        mark = self.mark()
        value = self.expression()
        if self._cursor.accept("for"):
            value = self._comprehension(value, mark, is_bare=False)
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
        if (cursor.kind, cursor.text) == ("keyword", "function"):
            cursor.take()
            return Operation("function", (self.call(self._function_name(self.reference())),))
        mark = self.mark()
        value = self.expression()
        return self._comprehension(value, mark, is_bare=True) if cursor.accept("for") else value

    def _comprehension(self, body: Expression, mark: int, *, is_bare: bool) -> Expression:
        """The last iterator is the outermost."""
        cursor = self._cursor
        while True:
            self._count_operator()
            iterator = cursor.identifier()
            has_range = cursor.accept("in")
            values = self.expression() if has_range else self.implied_range(iterator, mark)
            body = Comprehension(body, iterator, values, is_bare)
            if not cursor.accept(","):
                return body
