"""Whether equations are linear in some unknowns, and their solution if so."""

import casadi as ca

_CONSTANT, _LINEAR, _NONLINEAR = 0, 1, 2
_SUMS = {ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_ASSIGN}


def is_affine(expressions: ca.SX, unknowns: ca.SX) -> bool:
    """Follow the degree through each operation.

    A constant Jacobian would not prove it: a comparison or a floor has no slope at all.
    """
    function = ca.Function("expressions", [unknowns], [expressions], {"allow_free": True})
    degrees = [_CONSTANT] * function.sz_w()
    for step in range(function.n_instructions()):
        operation = function.instruction_id(step)
        if operation == ca.OP_OUTPUT:
            if degrees[function.instruction_input(step)[0]] >= _NONLINEAR:
                return False
            continue
        if operation == ca.OP_INPUT:
            degree = _LINEAR
        else:
            degree = _degree(operation, [degrees[at] for at in function.instruction_input(step)])
        degrees[function.instruction_output(step)[0]] = min(degree, _NONLINEAR)
    return True


def _degree(operation: int, operands: list[int]) -> int:
    if operation in _SUMS:
        return max(operands)
    if operation == ca.OP_MUL:
        return sum(operands)
    if operation == ca.OP_DIV and operands[1] == _CONSTANT:
        return operands[0]
    if operation == ca.OP_IF_ELSE_ZERO and operands[0] == _CONSTANT:
        return operands[1]
    return _NONLINEAR if any(operands) else _CONSTANT


def coefficients(residuals: ca.SX, unknowns: ca.SX) -> ca.SX:
    return ca.densify(ca.jacobian(residuals, unknowns))


def solve_affine(residuals: ca.SX, unknowns: ca.SX) -> list[ca.SX]:
    """Solve residuals = 0, which must be affine in the unknowns."""
    offsets = ca.substitute(residuals, unknowns, ca.SX.zeros(unknowns.shape))
    matrix = coefficients(residuals, unknowns)
    solution = -offsets / matrix if matrix.is_scalar() else ca.solve(matrix, -offsets)
    return list(ca.vertsplit(ca.densify(solution)))
