"""Which given values each computed one can depend on: the content of FMI's ModelStructure."""

from collections import defaultdict
from collections.abc import Iterable

import casadi as ca

from fmus._export.expressions import Expressions, System


class Dependencies:
    """Follows the structure of the equations, through algebraic loops and discrete variables."""

    def __init__(self, expressions: Expressions, *, at_initialisation: bool) -> None:
        layout = self._layout = expressions.layout
        self._expressions = expressions
        self._results = self._uses(expressions.compute)
        self._sources: dict[int, set[int]] = defaultdict(set)  # by place in the point
        if at_initialisation:
            places = (*layout.states, *layout.algebraics, *layout.memory)
            self._sources.update(zip(places, self._uses(expressions.initial_values), strict=True))
            self._add_system(expressions.initial)
            for state, user_start in zip(layout.states, layout.user_starts, strict=True):
                self._sources[user_start] = {state}
            self._known = {*expressions.exact_states, *layout.inputs, *layout.parameters}
        else:
            memory_uses = self._uses(expressions.event_update)[len(layout.states) :]
            self._sources.update(zip(layout.memory, memory_uses, strict=True))
            self._add_system(expressions.loops)
            self._known = {*layout.states, *layout.inputs}

    def of(self, reference: int) -> list[int]:
        """Return the value references of the knowns that this variable depends on."""
        results = self._layout.results
        reached = (
            set(self._results[reference - results.start]) if reference in results else {reference}
        )
        pending = list(reached)
        while pending:
            place = pending.pop()
            if place not in self._known:
                pending.extend(self._sources[place] - reached)
                reached |= self._sources[place]
        return sorted(reached & self._known)

    def _add_system(self, system: System) -> None:
        """An unknown depends on all that is in the equation which is solved for it."""
        uses = self._uses(system.residual)
        structure = self._structure(system.residual, self._expressions.part(system.unknowns))
        _, rows, columns, *_ = structure.btf()
        for row, column in zip(rows, columns, strict=True):
            self._sources[system.unknowns[column]] = uses[row]

    def _uses(self, values: ca.SX) -> list[set[int]]:
        uses: list[set[int]] = [set() for _ in range(values.numel())]
        structure = self._structure(values, self._expressions.point)
        pairs: Iterable[tuple[int, int]] = zip(*structure.get_triplet(), strict=True)
        for row, place in pairs:
            uses[row].add(place)
        return uses

    @staticmethod
    def _structure(values: ca.SX, symbols: ca.SX) -> ca.Sparsity:
        if values.is_empty() or symbols.is_empty():
            return ca.Sparsity(values.numel(), symbols.numel())
        return ca.jacobian_sparsity(values, symbols)
