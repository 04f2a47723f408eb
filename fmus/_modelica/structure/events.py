"""One pass of an event: the new memory and the new states, from the old."""

from graphlib import CycleError, TopologicalSorter

import casadi as ca

from fmus._common.errors import InputError
from fmus._modelica.errors import OPENMODELICA_HINT, listing
from fmus._modelica.evaluate.discrete_state import Memory
from fmus._modelica.evaluate.scope import ModelScope
from fmus._modelica.evaluate.values import FALSE, column, names_in, substitute
from fmus._modelica.structure.sort import Dynamics


def between_events(scope: ModelScope, dynamics: Dynamics, expression: ca.SX) -> ca.SX:
    """Express `expression` in the states, the algebraics and the stored memory."""
    memory = scope.memory
    held = {name: memory.latest(name) for name in memory.slots}
    held[memory.is_initial.name()] = FALSE
    resolved = dynamics.continuous.resolve(expression)
    limits = {limit.previous.name(): limit.current for limit in memory.left_limits.values()}
    return substitute(dynamics.continuous.resolve(substitute(resolved, limits)), held)


def event_pass(scope: ModelScope, dynamics: Dynamics, states: list[str]) -> tuple[ca.SX, ca.SX]:
    """Return the states and the memory after one pass."""
    memory = scope.memory
    settled = {
        trial.name(): memory.slots[name].previous
        for name, trial in memory.trials.items()
        if name not in memory.unsettled
    }
    before = {
        limit.previous.name(): substitute(between_events(scope, dynamics, limit.current), settled)
        for limit in memory.left_limits.values()
    }
    before[memory.is_initial.name()] = FALSE
    before |= {memory.slots[name].previous.name(): memory.latest(name) for name in memory.unsettled}

    def in_pass(expression: ca.SX) -> ca.SX:
        return substitute(dynamics.continuous.resolve(expression), before)

    rules = {
        name: in_pass(dynamics.discrete.get(name, slot.previous))
        if slot.update is None
        else in_pass(slot.update)
        for name, slot in memory.slots.items()
    }
    if not memory.trials:
        _refuse_stale_loops(scope, dynamics, rules)
    order, lagging = _order(scope, rules)
    seen = {name: memory.latest(name) for name in lagging}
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
    new_x = substitute(in_pass(column(new_states.values())), seen)
    if memory.trials:
        updated |= _next_switches(memory, updated)
    new_m = column(updated[name] for name in memory.slots)
    if not memory.trials:
        return new_x, new_m
    tried, earlier = ca.vertsplit(memory.stored(), len(memory.slots))
    is_solved = _is_same(new_m, tried)
    old_x = column(scope.scalars[name].value for name in states)
    return (
        ca.if_else(is_solved, new_x, old_x) if states else new_x,
        ca.vertcat(new_m, ca.if_else(is_solved, new_m, earlier)),
    )


def _is_same(new: ca.SX, old: ca.SX) -> ca.SX:
    return ca.mmin(ca.vertcat(1, ca.logic_or(new == old, ca.logic_and(new != new, old != old))))


def _next_switches(memory: Memory, updated: dict[str, ca.SX]) -> dict[str, ca.SX]:
    """Flip with care, or friction leaps from forward to backward and never tries being stuck.

    Wait until the loop has been solved with all else up to date. Then turn off those that should
    be off; only if there are none, turn one on.
    """
    others = [name for name in memory.slots if name not in memory.switches]
    is_ready = _is_same(column(map(updated.get, others)), column(map(memory.latest, others)))
    wanted, held = (
        column(map(updated.get, memory.switches)),
        column(map(memory.latest, memory.switches)),
    )
    goes_off, goes_on = is_ready * held * (1 - wanted), is_ready * (1 - held) * wanted
    is_first = ca.cumsum(goes_on) == 1
    chosen = held - goes_off + (1 - ca.mmax(goes_off)) * goes_on * is_first
    return dict(zip(memory.switches, ca.vertsplit(chosen), strict=True))


def _order(scope: ModelScope, rules: dict[str, ca.SX]) -> tuple[list[str], set[str]]:
    """Order the rules. A relation inside a loop lags by one pass, until the passes agree."""
    reads = {
        name: [read for read in names_in(rule) if read in rules] for name, rule in rules.items()
    }
    lagging = set(scope.memory.switches)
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
