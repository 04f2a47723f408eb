"""Start values for states that declare none, such as the volume in `V = A*h` with `h(start=2)`."""

import casadi as ca

from fmus._modelica.affine import is_affine, solve_affine
from fmus._modelica.scalarise import Residual
from fmus._modelica.scope import ModelScope
from fmus._modelica.values import FALSE, substitute


def imply_starts(scope: ModelScope, equations: list[Residual]) -> None:
    """Take each from an equation that defines the state by variables which all have one.

    They must enter linearly, for otherwise their start values may be no more than guesses.
    """
    stated = {
        name: scope.start(element)
        for name, element in scope.unknowns().items()
        if "start" in element.declaration.attributes
    }
    for equation in equations:
        variables = [name for name in equation.names if name not in scope.defaults]
        lacking = [name for name in variables if name not in stated]
        if len(lacking) != 1 or lacking[0] not in scope.derivatives:
            continue
        state, residual = scope.scalars[lacking[0]].value, equation.expression
        is_linear = all(is_affine(residual, scope.scalars[name].value) for name in variables)
        if is_linear and _defines(residual, state):
            (value,) = solve_affine(residual, state)
            scope.implied_starts.setdefault(state.name(), substitute(value, stated))


def _defines(residual: ca.SX, state: ca.SX) -> bool:
    """Tell `U = m*cp*T` and `h = V/A` from `u = gain*error + integral`."""
    stands_alone = residual.is_op(ca.OP_SUB) and ca.is_equal(residual.dep(0), state)
    return bool(stands_alone or substitute(residual, {state.name(): FALSE}).is_symbolic())
