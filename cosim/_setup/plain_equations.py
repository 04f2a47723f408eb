"""`Equations` for a model that was not translated: no events, no loops and no initial equations."""

import math
from collections.abc import Callable, Sequence

import casadi as ca

from fmus._equations import Equations, Variable


def plain_equations(
    name: str,
    digest: str,
    states: Sequence[Variable],
    inputs: Sequence[Variable],
    parameters: Sequence[Variable],
    computed: Sequence[Variable],
    evaluate: Callable[[ca.SX, ca.SX, ca.SX], ca.SX],
    warnings: Sequence[str] = (),
) -> Equations:
    """`evaluate(x, u, p)` gives der(x) above the values of `computed`."""
    sizes = (1, len(states), 0, len(inputs), len(parameters), 0)
    point = t, x, _, u, p, _ = [ca.SX.sym("v", size) for size in sizes]
    unknowns, nothing = ca.SX.sym("w", 0), ca.SX(0, 1)
    column = evaluate(x, u, p)
    rates, values = ca.vertsplit(column, [0, len(states), column.numel()])

    def function(arguments: list[ca.SX], *results: ca.SX) -> ca.Function:
        return ca.Function("plain", arguments, list(results))

    return Equations(
        name=name,
        description="",
        source_digest=digest,
        digest=digest,
        states=tuple(states),
        algebraics=(),
        inputs=tuple(inputs),
        parameters=tuple(parameters),
        computed=tuple(computed),
        assertions=(),
        dynamics=function(point, rates, nothing),
        compute=function(point, values),
        check=function(point, nothing),
        state_start=function([p], ca.vertcat(nothing, *(state.start for state in states))),
        initial_guess=function([t, x, u, p], nothing),
        initial_residual=function([unknowns, t, x, u, p], nothing),
        initial_values=function([unknowns, t, x, u, p], x, nothing, nothing),
        indicators=function(point, nothing),
        next_event_time=function(point, ca.SX(math.inf)),
        event_update=function(point, x, nothing),
        warnings=tuple(warnings),
    )
