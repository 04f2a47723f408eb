"""The type of the result of each operator and built-in function (MLS 3.7, 10.3 and 10.6)."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from fmus._modelica.errors import ModelError
from fmus._modelica.evaluate.operators import RELATIONS
from fmus._modelica.flatten.typed import (
    NUMBERS,
    Changes,
    Typed,
    common,
    constant,
    expect,
    operation,
    same_rank,
)
from fmus._modelica.syntax import Constant

Operands = Sequence[Typed]
Rule = Callable[[str, Operands], Typed]

_ORDERED = (*NUMBERS, "Boolean", "String", "enumeration")
_INTEGER_ARITHMETIC = {"+": int.__add__, "-": int.__sub__, "*": int.__mul__}
_REAL_FUNCTIONS = "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh floor ceil der"


def _numbers(name: str, operands: Operands) -> Typed:
    what = f"an operand of {name}"
    return common([expect(operand, NUMBERS, what) for operand in operands], what)


def _broadcast(name: str, operands: Operands) -> int:
    arrays = [operand for operand in operands if operand.rank]
    return same_rank(arrays, f"the operands of {name}") if arrays else 0


def _elementwise(kind: str = "") -> Rule:
    """For numbers. Without a `kind`, Integers give an Integer."""

    def rule(name: str, operands: Operands) -> Typed:
        like = _numbers(name, operands)
        return operation(name, operands, kind or like, _broadcast(name, operands))

    return rule


def _sum(name: str, operands: Operands) -> Typed:
    is_text = name[-1] == "+" and all(operand.kind == "String" for operand in operands)
    like = operands[0] if is_text else _numbers(name, operands)
    what = f"the operands of {name}"
    rank = _broadcast(name, operands) if name[0] == "." else same_rank(operands, what)
    return _folded(name, operands) or operation(name[-1], operands, like, rank)


def _folded(name: str, operands: Operands) -> Typed | None:
    """Work out a subscript such as i - 1 at once, which saves evaluating it."""
    match operands:
        case Typed(Constant(int(left)), "Integer"), Typed(Constant(int(right)), "Integer"):
            if name in _INTEGER_ARITHMETIC and max(abs(left), abs(right)) < 2**26:
                return constant(_INTEGER_ARITHMETIC[name](left, right))
    return None


def _product(name: str, operands: Operands) -> Typed:
    like, (left, right) = _numbers(name, operands), (operand.rank for operand in operands)
    if left and right and max(left, right) > 2:
        raise ModelError("* multiplies vectors and matrices. Use .* for other arrays.")
    rank = left + right - 2 * bool(left and right)
    return _folded(name, operands) or operation(name, operands, like, rank)


def _quotient_or_power(name: str, operands: Operands) -> Typed:
    left, right = operands
    like = _numbers(name, operands)
    is_matrix_power = name == "^" and left.rank == 2 and right.kind == "Integer"
    if right.rank or (name == "^" and left.rank and not is_matrix_power):
        raise ModelError(f"{left} {name} {right} has no meaning. Use .{name} element by element.")
    # By the standard 2^n is Real, but it is in wide use as a size.
    return operation(name, operands, like if name == "^" else "Real", left.rank)


def _logical(name: str, operands: Operands) -> Typed:
    for operand in operands:
        expect(operand, ("Boolean",), f"an operand of '{name}'")
    return operation(name, operands, "Boolean", same_rank(operands, f"the operands of '{name}'"))


def _relation(name: str, operands: Operands) -> Typed:
    for operand in operands:
        expect(operand, _ORDERED, f"an operand of {name}", rank=0)
    common(operands, f"the two sides of {name}")
    return operation(name, operands, "Boolean", 0)


def _range(name: str, operands: Operands) -> Typed:
    start, step, stop = operands
    for operand in operands:
        expect(operand, (*NUMBERS, "Boolean", "enumeration"), "a bound of a range", rank=0)
    bounds = [start, stop, step] if start.kind in NUMBERS else [start, stop]
    return operation(name, operands, common(bounds, "the bounds of this range"), 1)


def _joined(name: str, operands: Operands) -> Typed:
    what, parts = "the elements of this array", operands[name == "cat" :]
    if name == "cat":
        expect(operands[0], ("Integer",), "the dimension of cat()", rank=0)
    rank = max(2, *(part.rank for part in parts)) if name[0] == "[" else same_rank(parts, what)
    return operation(name, operands, common(parts, what), rank + (name == "{}"))


def _extreme(name: str, operands: Operands) -> Typed:
    like = common([expect(item, _ORDERED, f"an argument of {name}()") for item in operands], name)
    return operation(name, operands, like, _broadcast(name, operands) if operands[1:] else 0)


def _filled(name: str, operands: Operands) -> Typed:
    sizes = operands[name == "fill" :]
    for size in sizes:
        expect(size, ("Integer",), f"a size in {name}()", rank=0)
    like = operands[0] if name == "fill" else constant(0)
    return operation(name, operands, like, like.rank + len(sizes) + (name == "identity"))


def _shaped(rank: int, *ranks: int, kind: str = "") -> Rule:
    """For a result of a given rank. `ranks` are those that the operands must have."""

    def rule(name: str, operands: Operands) -> Typed:
        for operand, wanted in zip(operands, ranks, strict=False):
            expect(operand, NUMBERS, f"an argument of {name}()", wanted)
        return operation(name, operands, kind or common(operands, name), rank)

    return rule


def _size(name: str, operands: Operands) -> Typed:
    for dimension in operands[1:]:
        expect(dimension, ("Integer",), "the dimension in size()", rank=0)
    rank = int(name == "indices" or (name == "size" and len(operands) == 1))
    result = operation(name, operands, "Integer", rank)
    return replace(result, changes=max(item.changes for item in (constant(0), *operands[1:])))


def _unchanged(name: str, operands: Operands) -> Typed:
    value = operands[name == "smooth"]
    if name == "transpose" and value.rank < 2:
        raise ModelError(f"transpose() needs a matrix, not {value}.")
    result = operation(name, operands, value, value.rank)
    return replace(result, changes=Changes.AT_EVENTS) if name == "pre" else result


def _event(name: str, operands: Operands) -> Typed:
    if name == "edge":
        expect(operands[0], ("Boolean",), "the argument of edge()")
    for operand in operands if name == "sample" else ():
        expect(operand, NUMBERS, "an argument of sample()", rank=0)
        if operand.changes > Changes.BETWEEN_RUNS:
            raise ModelError("sample() needs parameters. Use `when time >= pre(next)` instead.")
    rank = operands[0].rank if operands else 0
    return replace(operation(name, operands, "Boolean", rank), changes=Changes.AT_EVENTS)


def _delay(name: str, operands: Operands) -> Typed:
    value, *times = operands
    for time in times:
        expect(time, NUMBERS, "a delay time", rank=0)
    if times[-1].changes > Changes.BETWEEN_RUNS:
        raise ModelError(
            "the last argument of delay(u, time) or delay(u, time, longest) must be a parameter."
        )
    like = expect(value, NUMBERS, "what is delayed")
    return replace(operation(name, operands, "Real", like.rank), changes=Changes.ALWAYS)


def _ordinal(name: str, operands: Operands) -> Typed:
    value = expect(operands[0], ("enumeration",), "the argument of Integer()")
    return Typed(value.expression, "Integer", value.rank, value.changes)


def _negative(name: str, operands: Operands) -> Typed:
    match operands[0]:
        case Typed(Constant(int(value) | float(value)), "Integer" | "Real"):
            return constant(-value)
    return _elementwise()(name, operands)


_MANY = 1_000_000
# Each rule, with the least and the most arguments.
RULES: dict[str, tuple[Rule, int, int]] = {
    **dict.fromkeys(("+", "-", ".+", ".-"), (_sum, 2, 2)),
    **dict.fromkeys(("/", "^"), (_quotient_or_power, 2, 2)),
    **dict.fromkeys(("./", ".^", "atan2"), (_elementwise("Real"), 2, 2)),
    **dict.fromkeys((".*", "div", "mod", "rem"), (_elementwise(), 2, 2)),
    **dict.fromkeys(_REAL_FUNCTIONS.split(), (_elementwise("Real"), 1, 1)),
    **dict.fromkeys(("sign", "integer"), (_elementwise("Integer"), 1, 1)),
    **dict.fromkeys(("and", "or", "not"), (_logical, 1, 2)),
    **dict.fromkeys(RELATIONS, (_relation, 2, 2)),
    **dict.fromkeys(("{}", "[,]", "[;]"), (_joined, 1, _MANY)),
    **dict.fromkeys(("min", "max"), (_extreme, 1, 2)),
    **dict.fromkeys(("sum", "product", "scalar"), (_shaped(0), 1, 1)),
    **dict.fromkeys(("zeros", "ones"), (_filled, 1, _MANY)),
    **dict.fromkeys(("size", "end", "indices"), (_size, 1, 2)),
    **dict.fromkeys(("noEvent", "pre", "transpose", "pure"), (_unchanged, 1, 1)),
    **dict.fromkeys(("smooth", "homotopy"), (_unchanged, 2, 2)),
    **dict.fromkeys(("edge", "change"), (_event, 1, 1)),
    **dict.fromkeys(("initial", "terminal"), (_event, 0, 0)),
    **dict.fromkeys(("diagonal", "skew"), (_shaped(2, 1), 1, 1)),
    "*": (_product, 2, 2),
    ":": (_range, 3, 3),
    "negative": (_negative, 1, 1),
    "abs": (_elementwise(), 1, 1),
    "semiLinear": (_elementwise("Real"), 3, 3),
    "cat": (_joined, 2, _MANY),
    "fill": (_filled, 2, _MANY),
    "identity": (_filled, 1, 1),
    "ndims": (_size, 1, 1),
    "vector": (_shaped(1), 1, 1),
    "matrix": (_shaped(2), 1, 1),
    "symmetric": (_shaped(2, 2), 1, 1),
    "outerProduct": (_shaped(2, 1, 1), 2, 2),
    "cross": (_shaped(1, 1, 1), 2, 2),
    "linspace": (_shaped(1, 0, 0, 0, kind="Real"), 3, 3),
    "sample": (_event, 2, 2),
    "delay": (_delay, 2, 3),
    "Integer": (_ordinal, 1, 1),
}
ARGUMENT_NAMES = {
    "homotopy": ("actual", "simplified"),
    "delay": ("expr", "delayTime", "delayMax"),
    "assert": ("condition", "message", "level"),
}


def apply_builtin(name: str, operands: Operands) -> Typed:
    rule, least, most = RULES[name]
    if not least <= len(operands) <= most:
        count = (
            f"at least {least}" if most == _MANY else " or ".join(map(str, sorted({least, most})))
        )
        raise ModelError(f"{name}() takes {count} argument(s), not {len(operands)}.")
    return rule(name, operands)
