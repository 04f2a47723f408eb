"""The objective: arithmetic in Modelica syntax, parsed to CasADi."""

import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import NoReturn

import casadi as ca

from fmus._common.errors import InputError, suggest

MAX_DEPTH = 50
MAX_LENGTH = 100_000

_TOKEN = re.compile(
    r"""\s*(
        (?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?
      | [^\W\d]\w*(?:\[[\d\s,]+\])?(?:\.[^\W\d]\w*(?:\[[\d\s,]+\])?)*
      | <= | >= | \*\* | \S
    )""",
    re.VERBOSE | re.ASCII,
)
_Operations = Mapping[str, Callable[..., ca.SX]]
_SUMS: _Operations = {"+": operator.add, "-": operator.sub}
_PRODUCTS: _Operations = {"*": operator.mul, "/": operator.truediv}
_RELATIONS: _Operations = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_OF_ONE = "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh sign".split()  # noqa: SIM905
_FUNCTIONS: dict[str, tuple[int, Callable[..., ca.SX]]] = {
    **{name: (1, getattr(ca, name)) for name in _OF_ONE},
    "abs": (1, ca.fabs),
    "min": (2, ca.fmin),
    "max": (2, ca.fmax),
    "atan2": (2, ca.atan2),
}


def parse_expression(text: str, names: Mapping[str, ca.SX]) -> ca.SX:
    """Return the value of `text`, in which each of `names` stands for its expression."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"longer than the limit of {MAX_LENGTH:,} characters. Shorten it.")
    return _Parser(text, names).parse()


class _Parser:
    """Recursive descent, one method for each level of Modelica's operator precedence."""

    def __init__(self, text: str, names: Mapping[str, ca.SX]) -> None:
        self._names = names
        self._tokens = [(match[1], match.start(1) + 1) for match in _TOKEN.finditer(text.rstrip())]
        self._tokens.append(("", len(text) + 1))
        self._position = 0
        self._depth = 0

    def parse(self) -> ca.SX:
        value = self._expression()
        if self._next:
            self._refuse("an operator such as + or *")
        return value

    def _expression(self) -> ca.SX:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise InputError(f"nested deeper than the limit of {MAX_DEPTH} levels. Flatten it.")
        value = self._conditional() if self._accept("if") else self._sum()
        self._depth -= 1
        return value

    def _conditional(self) -> ca.SX:
        branches: list[tuple[ca.SX, ca.SX]] = []
        while not branches or self._accept("elseif"):
            condition = self._chain({"or": ca.logic_or}, self._conjunction)
            self._expect("then")
            branches.append((condition, self._expression()))
        self._expect("else")
        value = self._expression()
        for condition, branch in reversed(branches):
            value = ca.if_else(condition, branch, value)
        return value

    def _conjunction(self) -> ca.SX:
        return self._chain({"and": ca.logic_and}, self._relation)

    def _relation(self) -> ca.SX:
        negated = self._accept("not")
        left = self._sum()
        if self._next not in _RELATIONS:
            self._refuse("one of < <= > >=")
        holds = _RELATIONS[self._take()](left, self._sum())
        return ca.logic_not(holds) if negated else holds

    def _sum(self) -> ca.SX:
        return self._chain(_SUMS, lambda: self._chain(_PRODUCTS, self._factor))

    def _factor(self) -> ca.SX:
        sign = self._take() if self._next in _SUMS else "+"
        value = self._primary()
        if self._accept("^"):
            value = value ** self._primary()
        return -value if sign == "-" else value

    def _primary(self) -> ca.SX:
        if self._accept("("):
            value = self._expression()
            self._expect(")")
            return value
        if re.match(r"\.?[0-9]", self._next) and math.isfinite(float(self._next)):
            return ca.SX(float(self._take()))
        if not re.match(r"[A-Za-z_]", self._next):
            self._refuse("a number, a name or (")
        name = "".join(self._take().split())
        if self._accept("("):
            return self._call(name)
        if name not in self._names:
            raise InputError(
                f"'{name}' is no measurement, input, disturbance, parameter or price. "
                + suggest(name, self._names)
            )
        return self._names[name]

    def _call(self, name: str) -> ca.SX:
        if name not in _FUNCTIONS:
            raise InputError(f"unknown function '{name}'. {suggest(name, _FUNCTIONS)}")
        count, function = _FUNCTIONS[name]
        arguments = [self._expression()]
        while self._accept(","):
            arguments.append(self._expression())
        self._expect(")")
        if len(arguments) != count:
            raise InputError(f"{name}() takes {count} argument(s), not {len(arguments)}.")
        return function(*arguments)

    def _chain(self, operations: _Operations, operand: Callable[[], ca.SX]) -> ca.SX:
        value = operand()
        while self._next in operations:
            value = operations[self._take()](value, operand())
        return value

    @property
    def _next(self) -> str:
        return self._tokens[self._position][0]

    def _take(self) -> str:
        self._position += 1
        return self._tokens[self._position - 1][0]

    def _accept(self, token: str) -> bool:
        return self._next == token and bool(self._take())

    def _expect(self, token: str) -> None:
        if not self._accept(token):
            self._refuse(f"'{token}'")

    def _refuse(self, expected: str) -> NoReturn:
        token, column = self._tokens[self._position]
        hints = {"**": " A power is written a^b.", ",": " A number takes a decimal point."}
        found = f"'{token}'" if token else "the end"
        raise InputError(
            f"expected {expected} at character {column}, found {found}.{hints.get(token, '')}"
        )
