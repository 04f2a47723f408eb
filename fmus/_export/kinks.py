"""Kinks in a profile over time, such as `max(0, sin(time))`, as event indicators.

Modelica raises no event for them. But while such a profile is flat nothing warns the integrator of
what is coming, and a long step could pass over a whole peak.
"""

from collections.abc import Iterator
from dataclasses import replace

import casadi as ca

from fmus._equations import Equations

_COMPARISONS = (ca.OP_FMIN, ca.OP_FMAX, ca.OP_LT, ca.OP_LE)


def watch_kinks(equations: Equations) -> Equations:
    """Add an indicator for each min, max or comparison that moves with time and with no state."""
    arguments = equations.dynamics.sx_in()
    time, states, algebraics = arguments[:3]
    dynamics = ca.vertcat(*equations.dynamics(*arguments))
    if not ca.depends_on(dynamics, time):
        return equations
    unknowns = ca.vertcat(states, algebraics)
    margins = (node.dep(0) - node.dep(1) for node in _nodes(dynamics) if node.op() in _COMPARISONS)
    kinks = [
        margin
        for margin in margins
        if ca.depends_on(margin, time) and not ca.depends_on(margin, unknowns)
    ]
    indicators = ca.vertcat(equations.indicators(*arguments), *kinks)
    return replace(equations, indicators=ca.Function("indicators", arguments, [indicators]))


def _nodes(values: ca.SX) -> Iterator[ca.SX]:
    seen = set()
    pending = values.elements()
    while pending:
        node = pending.pop()
        if node.element_hash() not in seen:
            seen.add(node.element_hash())
            pending += map(node.dep, range(node.n_dep()))
            yield node
