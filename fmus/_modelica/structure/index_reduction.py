"""Index reduction: differentiate the equations that tie states together, and choose the states.

Pantelides' algorithm finds the equations. Of the derivatives in them, Mattsson and Söderlind's
method makes as many ordinary unknowns, "dummy derivatives", as there are new equations.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from fmus._equations import Assertion
from fmus._modelica.errors import UnsupportedError, fault, listing, located
from fmus._modelica.evaluate.scalarise import Residual
from fmus._modelica.evaluate.scope import ModelScope
from fmus._modelica.evaluate.values import column, names_in, substitute
from fmus._modelica.structure.matching import Matching
from fmus._modelica.structure.sort import running_unknowns

_NEVER, _PREFER, _ALWAYS = 1, 4, 5
_MOST_DIFFERENTIATIONS = 10
_LEAST_PIVOT = 1e-9
_LARGEST_GUARDED = 6  # the determinant is written out
_LEAST_SHARE = 1e-3  # of the determinant at the start


def reduce_index(scope: ModelScope, equations: list[Residual]) -> list[Residual]:
    """Return the equations with those derivatives of them that are needed.

    Afterwards `scope.derivatives` has only the states. A singular model is returned as it is.
    """
    reduction = _Reduction(scope, equations)
    matching = Matching(running_unknowns(scope))
    is_regular = all(map(matching.add, equations))
    if is_regular and not reduction.wished_states(matching):
        return equations + reduction.separate_rates()
    if not reduction.set_discrete_equations_aside():
        return equations
    wished = reduction.wished_states(reduction.differentiate())
    for name in wished:
        scope.rate(scope.scalars[name].value)
    if wished:
        reduction.differentiate()
    reduction.choose_dummies()
    return equations + list(reduction.source) + reduction.separate_rates()


class _Reduction:
    def __init__(self, scope: ModelScope, equations: list[Residual]) -> None:
        self._scope, self._rates = scope, scope.derivatives
        self._stated = set(scope.derivatives)  # whose derivatives the model itself takes
        self._reset = {reset.state.name() for reset in scope.memory.resets}
        self._highest = list(equations)  # each equation, as far as it has been differentiated
        self.source: dict[Residual, Residual] = {}  # of each equation that is a derivative

    def _continuous(self) -> dict[str, ca.SX]:
        unknowns = running_unknowns(self._scope)
        return {
            name: item for name, item in unknowns.items() if name not in self._scope.memory.slots
        }

    def _variable_of(self) -> dict[str, str]:
        return {rate.name(): name for name, rate in self._rates.items()}

    def set_discrete_equations_aside(self) -> bool:
        """Match with each variable standing for its derivatives too; False if that fails."""
        unknowns, variable_of = self._scope.unknowns(), self._variable_of()
        matching, originals = Matching(unknowns), {}
        for equation in self._highest:
            names = set(equation.names)
            while rates := names & variable_of.keys():
                names = names - rates | {variable_of[name] for name in rates}
            symbols = column(unknowns[name].value for name in sorted(names & unknowns.keys()))
            originals[merged := Residual(equation.place, symbols)] = equation
            if not matching.add(merged):
                return False
        slots = self._scope.memory.slots
        discrete = {
            originals[item] for name, item in matching.equation_of.items() if item and name in slots
        }
        self._highest = [equation for equation in self._highest if equation not in discrete]
        return not matching.unmatched()

    def differentiate(self) -> Matching:
        """Differentiate until each equation can be solved for a highest derivative of its own."""
        symbols = self._continuous()
        matching = Matching(symbols)
        for equation in self._highest:
            for _ in range(_MOST_DIFFERENTIATIONS):
                if matching.add(equation):
                    break
                group = [equation, *matching.rivals(equation)]
                names = dict.fromkeys(name for item in group for name in matching.unknowns_in(item))
                derived = {item: self._derivative(item) for item in group}
                for name in names:
                    rate, holder = self._scope.rate(symbols[name]), matching.equation_of.pop(name)
                    symbols[rate.name()] = rate
                    matching.equation_of[rate.name()] = holder and derived[holder]
                equation = derived[equation]
            else:
                raise fault(
                    equation.place, "this equation determines nothing. Remove or correct it."
                )
        self._highest = [equation for equation in matching.equation_of.values() if equation]
        return matching

    def _derivative(self, equation: Residual) -> Residual:
        with located(equation.place):
            derived = Residual(equation.place, self._scope.derivative(equation.expression))
        self.source[derived] = equation
        return derived

    def wished_states(self, matching: Matching) -> list[str]:
        """Return the variables that stateSelect asks for, and whose derivatives do not occur."""
        scope, wished = self._scope, []
        is_any_refused = any(self._selection(name) == _NEVER for name in self._rates)
        for name, element in scope.unknowns().items():
            selection = element.state_select
            if name in self._rates or name in scope.memory.slots:
                continue
            if selection == _ALWAYS:
                wished.append(name)
            elif selection == _PREFER or (is_any_refused and selection > _NEVER):
                worst = min(
                    map(self._selection, self._states_behind(name, matching)), default=_ALWAYS
                )
                wished += (
                    [name] if worst < (_PREFER if selection == _PREFER else _NEVER + 1) else []
                )
        return wished

    def _states_behind(self, name: str, matching: Matching) -> list[str]:
        """Return the states that a variable follows from; none if it follows more than those."""
        reached, seen, states = [name], {name}, []
        for current in reached:
            equation = matching.equation_of.get(current)
            if current in self._rates:
                states.append(current)
            elif equation and current not in self._scope.memory.slots:
                reached += [other for other in equation.names if other not in seen]
                seen.update(equation.names)
            elif current not in self._scope.defaults:
                return []
        return states

    def _selection(self, name: str) -> int:
        element = self._scope.scalars.get(name)
        return _ALWAYS if name in self._reset else element.state_select if element else 0

    def _merit(self, name: str) -> tuple[int, ...]:
        """How well a variable would do as a state."""
        element = self._scope.scalars.get(name)
        if not element:
            return (0,)
        stated = name in self._stated
        return self._selection(name), stated, element.is_fixed, element.declaration.has_own_start

    def choose_dummies(self) -> None:
        variable_of = self._variable_of()
        equations = [equation for equation in self._highest if equation in self.source]
        occurring = dict.fromkeys(name for equation in equations for name in equation.names)
        candidates = [name for name in occurring if name in variable_of and name not in self._rates]
        dummies: list[str] = []
        while equations:
            order = {name: position for position, name in enumerate(self._scope.scalars)}
            candidates.sort(
                key=lambda name: (self._merit(variable_of[name]), -order.get(variable_of[name], 0))
            )
            chosen = self._independent(
                equations, [self._rates[variable_of[name]] for name in candidates]
            )
            self._guard(equations, [variable_of[name] for name in chosen])
            dummies += chosen
            equations = [
                self.source[item] for item in equations if self.source[item] in self.source
            ]
            candidates = [variable_of[name] for name in chosen if variable_of[name] in variable_of]
        self._demote(variable_of[name] for name in dummies)

    def _guard(self, equations: Sequence[Residual], names: Sequence[str]) -> None:
        """Stop a run before the states cease to tell these variables, as x does y on a circle."""
        scope = self._scope
        if not scope.memory.events or not any(name in scope.scalars for name in names):
            return
        residuals = column(equation.expression for equation in equations)
        jacobian = ca.jacobian(residuals, column(self._rates[name] for name in names))
        _, rows, columns, bounds, *_ = jacobian.sparsity().btf()
        for start, stop in pairwise(bounds):
            block, own = (
                jacobian[rows[start:stop], columns[start:stop]],
                [names[n] for n in columns[start:stop]],
            )
            if stop - start <= _LARGEST_GUARDED and not set(own).isdisjoint(names_in(block)):
                size = ca.fabs(ca.det(ca.densify(block)))
                at_first = scope.memory.follow(size, "states")
                at_first.update = at_first.previous
                place = equations[rows[start]].place
                message = (
                    f"The states no longer determine {listing(own)}. Write the model in variables "
                    f"that always do, such as an angle ({place.path.name}:{place.line})"
                )
                scope.checks.append((Assertion(message), size >= _LEAST_SHARE * at_first.current))

    def _demote(self, names: Iterable[str]) -> None:
        scope = self._scope
        for name in names:
            element = scope.scalars.get(name)
            if element and self._selection(name) == _ALWAYS:
                scope.warnings.append(
                    f"{element.declaration.place}: '{name}' cannot be a state, because the "
                    "equations determine it from others."
                )
            scope.add_variable(self._rates.pop(name), scope.model.place)
            scope.demoted |= {name} & self._stated

    def _independent(self, equations: Sequence[Residual], candidates: Sequence[ca.SX]) -> list[str]:
        """Return the first candidates that the equations can be solved for."""
        residuals = column(equation.expression for equation in equations)
        jacobian = ca.jacobian(residuals, column(candidates))
        symbols = ca.symvar(jacobian)
        evaluate = ca.Function("jacobian", [column(symbols)], [jacobian])
        random = np.random.default_rng(0)
        for spread in (0.0, 0.01):  # the start values may be a special point
            point = [self._typical(symbol, spread, random) for symbol in symbols]
            chosen = _pivot_columns(
                np.nan_to_num(evaluate(point).full(), nan=1, posinf=1, neginf=1)
            )
            if len(chosen) == len(equations):
                return [candidates[position].name() for position in chosen]
        places = listing(equation.place for equation in equations)
        with located(equations[0].place):
            raise UnsupportedError(f"the way that the equations at {places} tie states together")

    def _typical(self, symbol: ca.SX, spread: float, random: np.random.Generator) -> float:
        scope, name = self._scope, symbol.name()
        if name in scope.defaults:
            return float(scope.defaults[name])
        element = scope.scalars.get(name)
        if element and "start" in element.declaration.attributes:
            start = substitute(scope.start(element), scope.defaults)
            if start.is_constant():
                return float(start) + spread * random.uniform(0.5, 1.5) * max(1, abs(float(start)))
        return random.uniform(0.5, 1.5)

    def separate_rates(self) -> list[Residual]:
        """A derivative that is a state itself, as in der(der(x)), needs an equation of its own."""
        scope, added = self._scope, []
        for name, rate in list(self._rates.items()):
            if rate.name() in self._rates:
                scope.add_variable(rate, scope.model.place)
                self._rates[name] = ca.SX.sym(f"rate of {name}")
                added.append(Residual(scope.model.place, self._rates[name] - rate))
        return added


def _pivot_columns(matrix: NDArray[np.float64]) -> list[int]:
    """Return the first columns that are independent of those before them."""
    for axis in (1, 0) * 3:  # units make the entries differ by many orders
        matrix = matrix / np.maximum(np.abs(matrix).max(axis, keepdims=True, initial=0), 1e-300)
    chosen = []
    sizes = np.abs(matrix)  # of the terms in each entry, to tell a small one from rounding error
    for position in range(matrix.shape[1]):
        entries = np.where(
            np.abs(matrix[:, position]) > _LEAST_PIVOT * sizes[:, position], matrix[:, position], 0
        )
        if entries.any():
            chosen.append(position)
            pivot, rows = np.abs(entries).argmax(), np.flatnonzero(entries)
            change = np.outer(entries[rows] / entries[pivot], matrix[pivot])
            matrix[rows] -= change
            sizes[rows] = np.maximum(sizes[rows], np.abs(change))
            matrix[pivot] = 0
    return chosen
