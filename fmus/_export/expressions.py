"""A model's equations as expressions of the runtime's one argument, the point."""

from dataclasses import dataclass

import casadi as ca

from fmus._equations import Equations
from fmus._export.layout import Layout


@dataclass(frozen=True)
class System:
    """As many residuals as `unknowns`, which index the point."""

    unknowns: range
    residual: ca.SX
    names: tuple[str, ...]


class Expressions:
    """One attribute for each function that runtime/model.h asks for."""

    def __init__(self, equations: Equations, layout: Layout) -> None:
        self.layout = layout
        self.point = ca.SX.sym("point", layout.point_size)
        self._write_running(equations)
        self._write_initial(equations)

    def part(self, indices: range) -> ca.SX:
        return self.point[indices.start : indices.stop, 0]

    def _write_running(self, equations: Equations) -> None:
        layout = self.layout
        given = (layout.inputs, layout.parameters, layout.memory)
        arguments = [
            self.part(indices)
            for indices in (layout.time, layout.states, layout.algebraics, *given)
        ]
        derivatives, loops = equations.dynamics(*arguments)
        indicators = equations.indicators(*arguments)
        names = tuple(variable.name for variable in layout.variables[: layout.algebraics.stop])

        self.dynamics = System(range(len(names)), _column(1, derivatives, loops), names)
        self.loops = System(layout.algebraics, _column(loops), names[layout.algebraics.start :])
        self.compute = _column(derivatives, equations.compute(*arguments), indicators)
        self.watch = _column(indicators, 2 * equations.check(*arguments) - 1)
        self.next_event_time = _column(equations.next_event_time(*arguments))
        self.event_update = _column(*equations.event_update(*arguments))
        self.delayed = _column(*(equations.delayed(*arguments) if equations.delayed else ()))

    def _write_initial(self, equations: Equations) -> None:
        layout = self.layout
        time, inputs, parameters = map(self.part, (layout.time, layout.inputs, layout.parameters))
        unknowns = self.part(layout.initial_unknowns)
        user_starts = self.part(layout.user_starts)
        declared_starts = equations.state_start(parameters)
        starts = ca.if_else(self.part(layout.start_is_set), user_starts, declared_starts)
        arguments = (unknowns, time, starts, inputs, parameters)

        self.initial_guess = _column(equations.initial_guess(*arguments[1:]))
        self.initial_values = _column(*equations.initial_values(*arguments))

        # Most initial unknowns are simply states or algebraics: these are their places.
        place_of = {
            self.initial_values[place - 1].element_hash(): place
            for place in range(layout.states.start, layout.algebraics.stop)
        }
        self.initial_places = [place_of.get(each.element_hash()) for each in unknowns.elements()]
        resumed = equations.initial_guess(time, self.part(layout.states), inputs, parameters)
        self.resumed_guess = _column(
            *(self.point[at] if at else resumed[i] for i, at in enumerate(self.initial_places))
        )
        names = tuple(layout.variables[place].name for place in self.initial_places if place)
        residual = _column(equations.initial_residual(*arguments))
        self.initial = System(layout.initial_unknowns, residual, names)

        with_given_starts = (unknowns, time, user_starts, inputs, parameters)
        unset_states = equations.initial_values(*with_given_starts)[0]
        deciding = _column(unset_states, equations.initial_residual(*with_given_starts))
        in_use = {symbol.element_hash() for symbol in ca.symvar(deciding)}
        self.exact_states: set[int] = set()
        """The states that begin at a start value which no parameter changes."""
        self.calculated_states: set[int] = set()
        """Those that follow a parameter: an importer must not write their start values back."""
        for i, place in enumerate(layout.states):
            if ca.symvar(declared_starts[i]):
                if user_starts[i].element_hash() in in_use:
                    self.calculated_states.add(place)
            elif ca.is_equal(unset_states[i], user_starts[i]):
                self.exact_states.add(place)


def _column(*parts: ca.SX | float) -> ca.SX:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *map(ca.vec, map(ca.SX, parts))))
