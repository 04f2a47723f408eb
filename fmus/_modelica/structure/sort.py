"""Sorts the equations into derivatives, algebraic loops and rules for discrete variables."""

from dataclasses import dataclass

import casadi as ca

from fmus._common.errors import InputError
from fmus._modelica.errors import listing
from fmus._modelica.evaluate.affine import is_affine, solve_affine
from fmus._modelica.evaluate.scalarise import Residual
from fmus._modelica.evaluate.scope import ModelScope
from fmus._modelica.evaluate.values import names_in
from fmus._modelica.structure.matching import Matching
from fmus._modelica.structure.tearing import Solution
from fmus._modelica.syntax import Place


@dataclass(frozen=True)
class Dynamics:
    continuous: Solution  # takes the discrete variables as known
    discrete: dict[str, ca.SX]  # the value of each in one pass of an event


def running_unknowns(scope: ModelScope) -> dict[str, ca.SX]:
    """Return the derivatives, and every variable that is not a state."""
    symbols = {rate.name(): rate for rate in scope.derivatives.values()}
    symbols |= {name: element.value for name, element in scope.unknowns().items()}
    return {name: symbol for name, symbol in symbols.items() if name not in scope.derivatives}


def sort_equations(scope: ModelScope, equations: list[Residual]) -> Dynamics:
    """Solve for the derivatives and for every variable that is not a state."""
    symbols = running_unknowns(scope)
    matching = Matching(symbols)
    surplus = [equation for equation in equations if not matching.add(equation)]
    if surplus or matching.unmatched():
        raise InputError(_explain(scope, matching, equations, surplus))

    _find_switches(scope, matching)
    solution = Solution(symbols, scope.guessed(), scope.memory.slots)
    discrete = {}
    for block in matching.blocks():
        held = [name for name in block if name in scope.memory.slots]
        if not held:
            solution.solve(block)
            continue
        name, equation = held[0], block[held[0]]
        if len(block) > 1 or not is_affine(equation.expression, symbols[name]):
            raise InputError(
                f"{equation.place}: the discrete variable '{name}' depends on itself, through "
                f"{listing(block)}. Read pre({name}) somewhere in that loop."
            )
        (discrete[name],) = solve_affine(equation.expression, symbols[name])
        _watch_changes(scope, name, solution.resolve(discrete[name]), equation.place)
    return Dynamics(solution, discrete)


def _find_switches(scope: ModelScope, matching: Matching) -> None:
    """Find the relations that decide their own operands, as that of an ideal check valve does."""
    slots = scope.memory.slots
    relations = {name: slot for name, slot in slots.items() if slot.margin is not None}
    if not relations:
        return
    whole = Matching([])
    whole.equation_of = matching.equation_of | {
        name: Residual(scope.model.place, slot.current - slot.margin)
        for name, slot in relations.items()
    }
    for block in whole.blocks():
        for name in block if len(block) > 1 else ():
            if name in relations:
                scope.memory.make_switch(name)
    if scope.memory.switches:
        scope.memory.keep_trials()


def _watch_changes(scope: ModelScope, name: str, value: ca.SX, place: Place) -> None:
    """Raise an event when a discrete variable changes with no relation to do so, as by sign()."""
    memory, names = scope.memory, names_in(value)
    if memory.is_initial.name() in names or memory.continuous.isdisjoint(names):
        return
    element = scope.scalars[name]
    if element.declaration.type == "real":
        raise InputError(
            f"{place}: the discrete variable '{name}' would change all the time. "
            "Set it in a when-clause, or remove the word 'discrete'."
        )
    memory.indicators.append(ca.fabs(value - element.value) - 0.5)


def _explain(
    scope: ModelScope, matching: Matching, equations: list[Residual], surplus: list[Residual]
) -> str:
    """Say which variables lack an equation and which equations are too many."""
    model, missing = scope.model, matching.unmatched()
    counts = (
        f"{_count(len(equations), 'equation')} for {_count(len(matching.equation_of), 'unknown')}"
    )
    if len(surplus) == len(missing):
        heading = f"{model.name} is singular, although it has {counts}"
    else:
        heading = f"{model.name} is unbalanced: it has {counts}"
    if not surplus:
        first = scope.scalars[missing[0].replace("der(", "").rstrip(")")]
        return (
            f"{first.declaration.place}: {heading}. No equation is left for {listing(missing)}. "
            "Add one, or declare the variable as an input or a parameter."
        )
    group = [surplus[0], *matching.rivals(surplus[0])]
    contested = [name for equation in group for name in matching.unknowns_in(equation)]
    if contested:
        places = listing(equation.place for equation in group[1:])
        cause = f"This equation and those at {places} all determine {listing(contested)}"
    else:
        cause = "This equation has no unknown to determine"
    lacking = f", while no equation is left for {listing(missing)}" if missing else ""
    return f"{surplus[0].place}: {heading}. {cause}{lacking}. Remove or correct an equation."


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
