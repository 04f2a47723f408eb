"""One pass of an event: the new memory and the new states, from the old."""

from graphlib import CycleError, TopologicalSorter

import casadi as ca

from fmus._common.errors import InputError
from fmus._modelica.errors import OPENMODELICA_HINT, listing
from fmus._modelica.evaluate.scope import ModelScope
from fmus._modelica.evaluate.values import FALSE, column, names_in, substitute
from fmus._modelica.structure.sort import Dynamics


def between_events(scope: ModelScope, dynamics: Dynamics, expression: ca.SX) -> ca.SX:
    """Express `expression` in the states, the algebraics and the stored memory."""
    memory = scope.memory
    held = {name: slot.previous for name, slot in memory.slots.items()}
    held[memory.is_initial.name()] = FALSE
    resolved = dynamics.continuous.resolve(expression)
    limits = {limit.previous.name(): limit.current for limit in memory.left_limits.values()}
    return substitute(dynamics.continuous.resolve(substitute(resolved, limits)), held)


def event_pass(scope: ModelScope, dynamics: Dynamics, states: list[str]) -> tuple[ca.SX, ca.SX]:
    """Return the states and the memory after one pass."""
    memory = scope.memory
    before = {
        limit.previous.name(): between_events(scope, dynamics, limit.current)
        for limit in memory.left_limits.values()
    }
    before[memory.is_initial.name()] = FALSE

    def in_pass(expression: ca.SX) -> ca.SX:
        return substitute(dynamics.continuous.resolve(expression), before)

    rules = {
        name: in_pass(dynamics.discrete.get(name, slot.previous))
        if slot.update is None
        else in_pass(slot.update)
        for name, slot in memory.slots.items()
    }
    _refuse_stale_loops(scope, dynamics, rules)
    order, lagging = _order(scope, rules)
    seen = {name: memory.slots[name].previous for name in lagging}
    updated = {}
    for name in order:
        updated[name] = substitute(rules[name], seen)
        seen.setdefault(name, updated[name])

    new_states = {name: scope.scalars[name].value for name in states}
    for reset in memory.resets:
        name = reset.state.name()
        if name not in new_states:
            raise InputError(f"{reset.place}: reinit() needs a state, but der({name}) is not used.")
        new_states[name] = ca.if_else(reset.is_active, reset.value, new_states[name])
    return (
        substitute(in_pass(column(new_states.values())), seen),
        column(updated[name] for name in memory.slots),
    )


def _order(scope: ModelScope, rules: dict[str, ca.SX]) -> tuple[list[str], set[str]]:
    """Order the rules. A relation inside a loop lags by one pass, until the passes agree."""
    reads = {
        name: [read for read in names_in(rule) if read in rules] for name, rule in rules.items()
    }
    lagging: set[str] = set()
    while True:
        graph = {name: [read for read in reads[name] if read not in lagging] for name in reads}
        try:
            return list(TopologicalSorter(graph).static_order()), lagging
        except CycleError as error:
            cycle = error.args[1]
        relations = [name for name in cycle if scope.memory.slots[name].is_relation]
        if not relations:
            variables = [scope.scalars[name] for name in cycle if name in scope.scalars]
            raise InputError(
                f"{variables[0].declaration.place}: the condition of a when-clause depends on "
                f"{listing(variable.name for variable in variables)}, which the clause changes. "
                "Use pre() in the condition."
            )
        lagging.update(relations)


def _refuse_stale_loops(scope: ModelScope, dynamics: Dynamics, rules: dict[str, ca.SX]) -> None:
    """Loops are solved before a pass, so a when-clause must not read one that the pass changes."""
    loops = dynamics.continuous.implicit
    switched = {
        name
        for name in dynamics.discrete
        if scope.memory.is_initial.name() in names_in(dynamics.discrete[name])
    }
    for name in switched:
        reached = [read for read in names_in(rules[name]) if read in loops]
        for unknown in reached:
            reads = names_in(loops[unknown])
            reached += [read for read in reads if read in loops and read not in reached]
            if changed := switched.intersection(reads):
                raise InputError(
                    f"{scope.scalars[name].declaration.place}: the built-in compiler does not "
                    f"support a when-clause that sets '{name}' from a nonlinear loop which depends "
                    f"on {listing(sorted(changed))} at the same instant. Read pre({reached[0]}) "
                    f"there. {OPENMODELICA_HINT}"
                )
