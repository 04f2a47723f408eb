"""Round a function's kinks off a little. IPOPT never settles on one, and an optimum often does."""

import casadi as ca
import numpy as np

from controllers._internal import Array

_WIDTH = 0.003  # of how far a kink's argument ranges
_KINKS = (ca.OP_FABS, ca.OP_FMAX, ca.OP_FMIN, ca.OP_LT, ca.OP_LE)


def rounded(function: ca.Function, varied: int, *points: Array) -> ca.Function | None:
    """Return the function without the kinks in its first `varied` arguments; None if it has none.

    `points` are typical values of the arguments, one row a point.
    """
    arguments = function.sx_in()
    results = [ca.SX.zeros(function.sparsity_out(index)) for index in range(function.n_out())]
    nodes: dict[int, ca.SX] = {}
    soft: set[int] = set()  # the nodes that are a truth between 0 and 1
    free, count = ca.vertcat(*arguments[:varied]), 0
    for index in range(function.n_instructions()):
        operation = function.instruction_id(index)
        sources, targets = function.instruction_input(index), function.instruction_output(index)
        if operation == ca.OP_CALL:
            return None
        if operation == ca.OP_OUTPUT:
            results[targets[0]].nz[targets[1]] = nodes[sources[0]]
            continue
        is_soft = False
        if operation == ca.OP_CONST:
            node = ca.SX(function.instruction_constant(index))
        elif operation == ca.OP_INPUT:
            node = arguments[sources[0]].nz[sources[1]]
        else:
            operands = [nodes[source] for source in sources]
            node = (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(operation, *operands)
            gap = operands[0] - sum(operands[1:])
            if operation in _KINKS and ca.depends_on(gap, free):
                values = ca.Function("gap", arguments, [gap])(*(each.T for each in points)).full()
                width = _WIDTH * np.ptp(np.nan_to_num(values)) or 1e-9
                node, count = _round(operation, operands, gap, width), count + 1
                is_soft = operation in (ca.OP_LT, ca.OP_LE)
            elif soft.intersection(sources):
                node, is_soft = _blend(operation, operands, node), operation != ca.OP_IF_ELSE_ZERO
        nodes[targets[0]] = node
        (soft.add if is_soft else soft.discard)(targets[0])
    return ca.Function("rounded", arguments, results) if count else None


def _round(operation: int, operands: list[ca.SX], gap: ca.SX, width: float) -> ca.SX:
    size = ca.sqrt(gap**2 + width**2)
    if operation in (ca.OP_LT, ca.OP_LE):
        return (1 - gap / size) / 2
    if operation == ca.OP_FABS:
        return size
    return (sum(operands) + (size if operation == ca.OP_FMAX else -size)) / 2


def _blend(operation: int, operands: list[ca.SX], plain: ca.SX) -> ca.SX:
    if operation == ca.OP_NOT:
        return 1 - operands[0]
    if operation in (ca.OP_AND, ca.OP_IF_ELSE_ZERO):
        return operands[0] * operands[1]
    if operation == ca.OP_OR:
        return operands[0] + operands[1] - operands[0] * operands[1]
    return plain
