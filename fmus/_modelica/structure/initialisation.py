"""The initial problem: the equations, the initial equations and as many start values as needed."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import casadi as ca

from fmus._common.errors import InputError
from fmus._equations import Assertion
from fmus._modelica.errors import listing
from fmus._modelica.evaluate.affine import is_affine, solve_affine
from fmus._modelica.evaluate.scalarise import Residual
from fmus._modelica.evaluate.scope import ModelScope, Scalar
from fmus._modelica.evaluate.values import FALSE, TRUE, names_in, substitute
from fmus._modelica.structure.matching import Matching
from fmus._modelica.structure.tearing import Solution

_MET = 1e-9
_PREFER = 4


def solve_initial(
    scope: ModelScope, equations: list[Residual], starts: Mapping[str, ca.SX]
) -> Solution:
    """Solve for every variable and every slot. `starts` has the start value of each unknown."""
    memory = scope.memory
    slots = [*memory.slots.values(), *memory.left_limits.values()]
    symbols = {
        symbol.name(): symbol
        for symbol in (
            *scope.derivatives.values(),
            *(element.value for element in scope.unknowns().values()),
            *(slot.current for slot in memory.slots.values()),
            *(slot.previous for slot in slots),
        )
    }
    matching = Matching(name for name in symbols if name not in memory.switches)
    at_start = {memory.is_initial.name(): TRUE}
    required = [*_slot_equations(scope), *equations, *_start_equations(scope, starts, fixed=True)]
    surplus = []
    for equation in required:
        equation = replace(equation, expression=substitute(equation.expression, at_start))
        if not equation.expression.is_zero() and not matching.add(equation):
            surplus.append((equation, listing(rival.place for rival in matching.rivals(equation))))
    for equation in _start_equations(scope, starts, fixed=False):
        matching.add(equation)
    if missing := matching.unmatched():
        raise InputError(
            f"{scope.model.place}: nothing determines the initial value of {listing(missing)}. "
            "Add an initial equation."
        )
    solution = Solution(
        symbols, scope.guessed() | dict.fromkeys(scope.free_parameters, True), memory.slots
    )
    for block in matching.blocks():
        solution.solve(block)
    for name, called_for in memory.switches.items():  # last, for the runtime to try their values
        residual = substitute(symbols[name] - called_for, at_start)
        solution.implicit[name] = solution.resolve(residual)
    declared = {f"start({name})": scope.start(scope.scalars[name]) for name in scope.derivatives}
    for equation, rivals in surplus:
        _allow_if_met(
            scope, equation, rivals, substitute(solution.resolve(equation.expression), declared)
        )
    return solution


def _allow_if_met(scope: ModelScope, equation: Residual, rivals: str, residual: ca.SX) -> None:
    """A condition too many does no harm if the others imply it, as other tools agree."""
    missed = substitute(residual, scope.defaults)
    competes = f"this one competes with {rivals or 'values that are already known'}"
    if not missed.is_constant() or not abs(float(missed)) < _MET:
        raise InputError(
            f"{equation.place}: {scope.model.name} has too many initial conditions: {competes}. "
            "Remove an initial equation or a fixed = true."
        )
    scope.warnings.append(f"{equation.place}: an initial condition is ignored: {competes}.")
    if scope.defaults.keys() >= set(names_in(residual)) and not residual.is_constant():
        where = f"({equation.place.path.name}:{equation.place.line})"
        assertion = Assertion(f"The initial conditions contradict each other {where}")
        scope.checks.append((assertion, ca.fabs(residual) < _MET))


def _slot_equations(scope: ModelScope) -> Iterator[Residual]:
    memory, place = scope.memory, scope.model.place
    for name, slot in memory.slots.items():
        if slot.initial is not None and name not in memory.switches:
            yield Residual(place, slot.current - slot.initial)
        if slot.initial is not None or name in scope.free_parameters:
            yield Residual(place, slot.previous - slot.current)
    for limit in memory.left_limits.values():
        yield Residual(place, limit.previous - limit.current)
    for reset in memory.resets:
        if substitute(reset.is_active, {memory.is_initial.name(): TRUE}).is_one():
            yield Residual(reset.place, reset.state - reset.value)


def _start_equations(
    scope: ModelScope, starts: Mapping[str, ca.SX], *, fixed: bool
) -> Iterator[Residual]:
    """Yield the start values that must hold, or those that may fill gaps, the stated ones first."""
    elements = [element for element in scope.unknowns().values() if element.is_fixed == fixed]

    def is_preferred(element: Scalar) -> bool:
        return element.state_select >= _PREFER and element.declaration.has_own_start

    def turn(element: Scalar) -> tuple[bool, ...]:
        is_state = element.name in scope.derivatives or element.name in scope.memory.slots
        is_first = is_preferred(element) and not fixed
        return not is_first, scope.start(element).is_zero(), not is_state and not fixed

    for element in sorted(elements, key=turn):
        name, place = element.name, element.declaration.place
        if slot := scope.memory.slots.get(name):
            yield Residual(place, slot.previous - starts[name])
        elif (
            fixed
            or name in scope.derivatives
            or is_preferred(element)
            or (name in scope.demoted and element.declaration.has_own_start)
        ):
            yield Residual(place, element.value - starts[name])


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
