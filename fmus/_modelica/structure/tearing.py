"""Symbolic solution of matched equations; what stays implicit is left to Newton's method."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cache

import casadi as ca

from fmus._common.errors import InputError
from fmus._modelica.errors import listing
from fmus._modelica.evaluate.affine import coefficients, is_affine, solve_affine
from fmus._modelica.evaluate.scalarise import Residual
from fmus._modelica.evaluate.values import column, substitute

# Beyond this CasADi leaves Cramer's rule for a factorisation without pivoting.
_LARGEST_SYMBOLIC_BLOCK = 3


@dataclass
class Solution:
    """Takes blocks in order, and holds each unknown in terms of the known and the implicit ones."""

    symbols: Mapping[str, ca.SX]
    guessed: Mapping[str, bool]  # the unknowns with a start value, and whether it is their own
    discrete: Collection[str]
    explicit: dict[str, ca.SX] = field(default_factory=dict)
    implicit: dict[str, ca.SX] = field(default_factory=dict)  # as many residuals as unknowns

    def resolve(self, expression: ca.SX) -> ca.SX:
        return substitute(expression, self.explicit)

    def solve(self, block: Mapping[str, Residual]) -> None:
        block = {name: equation.solvable_for(block) for name, equation in block.items()}
        residuals = column(equation.expression for equation in block.values())
        is_linear = is_affine(residuals, self._column(block))
        if is_linear and len(block) == 1:
            self._solve_linear(list(block), residuals, block)
            return
        # A start value picks the root, so its variable must stay among those iterated on.
        kept = [] if is_linear else self._with_own_start(block)
        torn, steps, residuals = self._tear(block, kept)
        if is_linear and len(torn) <= _LARGEST_SYMBOLIC_BLOCK:
            self._solve_linear(torn, residuals, block)
        else:
            if is_linear:  # a long chain of substitutions would amplify rounding errors
                kept = [name for name in block if name in self.guessed]
                torn, steps, residuals = self._tear(block, kept)
            self.implicit.update(zip(torn, ca.vertsplit(self.resolve(residuals)), strict=True))
        for name, value in steps.items():
            self.explicit[name] = self.resolve(value)

    def _with_own_start(self, block: Mapping[str, Residual]) -> list[str]:
        """Of variables that are only other names for each other, one is enough."""
        groups = {name: {name} for name in block}
        for equation in block.values():
            if len(equation.names) == 2 and all(name in block for name in equation.names):
                first, second = equation.names
                if all(self._can_isolate(name, equation) for name in equation.names):
                    joined = groups[first] | groups[second]
                    groups.update(dict.fromkeys(joined, joined))
        kept: list[str] = []
        for name in block:
            if self.guessed.get(name) and groups[name].isdisjoint(kept):
                kept.append(name)
        return kept

    def _solve_linear(
        self, names: list[str], residuals: ca.SX, block: Mapping[str, Residual]
    ) -> None:
        unknowns = self._column(names)
        if ca.det(coefficients(residuals, unknowns)).is_zero():
            places = [equation.place for equation in block.values()]
            raise InputError(
                f"{places[0]}: the equations at {listing(places)} do not determine "
                f"{listing(block)}, because one follows from the others or contradicts them."
            )
        values = map(self.resolve, solve_affine(residuals, unknowns))
        self.explicit.update(dict(zip(names, values, strict=True)))

    def _tear(
        self, block: Mapping[str, Residual], kept: list[str]
    ) -> tuple[list[str], dict[str, ca.SX], ca.SX]:
        """Return few unknowns, the others in terms of them, and the residuals that remain."""
        torn = list(kept)
        steps: dict[str, ca.SX] = {}
        waiting = {
            equation: [name for name in equation.names if name in block and name not in torn]
            for equation in block.values()
        }
        can_isolate = cache(self._can_isolate)
        while any(waiting.values()):
            for equation, names in waiting.items():
                if len(names) != 1:
                    continue
                name = names[0]
                if can_isolate(name, equation):
                    (value,) = solve_affine(equation.expression, self.symbols[name])
                    steps[name] = substitute(value, steps)
                    del waiting[equation]
                    break
            else:
                uses = Counter(name for names in waiting.values() for name in names)
                name = max(
                    uses,
                    key=lambda name: (name not in self.discrete, name in self.guessed, uses[name]),
                )
                torn.append(name)
            for names in waiting.values():
                if name in names:
                    names.remove(name)
        return torn, steps, substitute(column(equation.expression for equation in waiting), steps)

    def _can_isolate(self, name: str, equation: Residual) -> bool:
        """Inside a loop, divide only by numbers: any other factor may be zero in a sound model."""
        if not is_affine(equation.expression, self.symbols[name]):
            return False
        factor = coefficients(equation.expression, self.symbols[name])
        return bool(factor.is_constant() and not factor.is_zero())

    def _column(self, names: Collection[str]) -> ca.SX:
        return column(self.symbols[name] for name in names)
