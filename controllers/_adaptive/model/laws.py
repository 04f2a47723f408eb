"""Find a model's laws, such as a rate constant or a valve's characteristic, and open them.

Balances are sums of products, and are usually right. What an engineer has fitted is usually the
rest: exponentials, powers and quotients. Each outermost such term gets a multiplier.
"""

from collections.abc import Hashable
from typing import NamedTuple

import casadi as ca

_NOT_POLYNOMIAL = {
    *(ca.OP_EXP, ca.OP_EXPM1, ca.OP_LOG, ca.OP_LOG1P, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_SQRT),
    *(ca.OP_TANH, ca.OP_ATAN, ca.OP_ERF, ca.OP_INV),
}


class Law(NamedTuple):
    """A term's multiplier. Terms that differ only in their states have the same `shape`."""

    multiplier: ca.SX
    shape: int
    name: str = ""  # of the parameter that it was found by


class _Node(NamedTuple):
    plain: ca.SX
    opened: ca.SX
    shape: int
    on_states: bool = False
    on_inputs: bool = False
    is_opened: bool = False


def open_laws(function: ca.Function, products: bool) -> tuple[list[ca.SX], ca.SX, list[Law]]:
    """Return the arguments of `function`(x, u, ...), its result with multipliers, and these.

    With `products`, the laws are the products of states instead, as in mass-action kinetics.
    """
    arguments = function.sx_in()
    result = ca.SX.zeros(function.nnz_out(0))
    nodes: dict[int, _Node] = {}
    laws: list[Law] = []
    shapes: dict[Hashable, int] = {}

    def number(shape: Hashable) -> int:
        return shapes.setdefault(shape, len(shapes))

    for index in range(function.n_instructions()):
        operation = function.instruction_id(index)
        sources, targets = function.instruction_input(index), function.instruction_output(index)
        if operation == ca.OP_OUTPUT:
            result[targets[1]] = nodes[sources[0]].opened
        elif operation == ca.OP_CONST:
            value = function.instruction_constant(index)
            nodes[targets[0]] = _Node(ca.SX(value), ca.SX(value), number(value))
        elif operation == ca.OP_INPUT:
            argument, entry = sources
            symbol, shape = arguments[argument][entry], (argument, entry if argument else None)
            nodes[targets[0]] = _Node(symbol, symbol, number(shape), argument == 0, argument == 1)
        else:
            operands = [nodes[source] for source in sources]
            node = _combine(operation, operands, number((operation, *(o.shape for o in operands))))
            if _is_product(operation, operands) if products else _is_law(operation, operands):
                laws.append(Law(ca.SX.sym("multiplier"), node.shape))
                node = node._replace(opened=node.plain * laws[-1].multiplier, is_opened=True)
            nodes[targets[0]] = node
    return arguments, result, laws


def can_open(function: ca.Function) -> bool:
    """Tell whether the function is plain arithmetic, with no call of a table or a solver."""
    return bool(function.is_a("SXFunction")) and all(
        function.instruction_id(index) != ca.OP_CALL for index in range(function.n_instructions())
    )


def _combine(operation: int, operands: list[_Node], shape: int) -> _Node:
    apply = ca.SX.unary if len(operands) == 1 else ca.SX.binary
    plain = apply(operation, *(operand.plain for operand in operands))
    is_opened = any(operand.is_opened for operand in operands)
    return _Node(
        plain,
        apply(operation, *(operand.opened for operand in operands)) if is_opened else plain,
        shape,
        any(operand.on_states for operand in operands),
        any(operand.on_inputs for operand in operands),
        is_opened,
    )


def _is_law(operation: int, operands: list[_Node]) -> bool:
    varying = [operand.on_states or operand.on_inputs for operand in operands]
    return varying[-1] if operation == ca.OP_DIV else operation in _NOT_POLYNOMIAL and any(varying)


def _is_product(operation: int, operands: list[_Node]) -> bool:
    return operation in (ca.OP_MUL, ca.OP_SQ) and all(operand.on_states for operand in operands)
