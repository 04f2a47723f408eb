"""Where each value lives in the C runtime. runtime/model.h describes the same layout."""

from dataclasses import dataclass, replace

from fmus._equations import Equations, Variable

TIME = Variable("time", unit="s", description="Simulation time")


@dataclass
class _Counter:
    taken: int = 0

    def take(self, size: int) -> range:
        self.taken += size
        return range(self.taken - size, self.taken)


class Layout:
    """Slices of the point, which every generated function reads, and of the value references.

    Up to the last parameter the two agree. `variables` is indexed by value reference.
    """

    def __init__(self, equations: Equations) -> None:
        indicator_count = equations.indicators.numel_out(0)
        point = _Counter()
        self.time = point.take(1)
        self.states = point.take(len(equations.states))
        self.algebraics = point.take(len(equations.algebraics))
        self.inputs = point.take(len(equations.inputs))
        self.parameters = point.take(len(equations.parameters))

        references = _Counter(point.taken)
        self.derivatives = references.take(len(equations.states))
        self.computed = references.take(len(equations.computed))
        self.indicators = references.take(indicator_count)
        self.results = range(point.taken, references.taken)

        self.memory = point.take(equations.memory_size)
        self.user_starts = point.take(len(equations.states))
        self.start_is_set = point.take(len(equations.states))
        self.initial_unknowns = point.take(equations.initial_guess.numel_out(0))
        self.point_size = point.taken

        self.variables = (
            TIME,
            *equations.states,
            *map(_unknown, equations.algebraics),
            *equations.inputs,
            *equations.parameters,
            *map(_derivative, equations.states),
            *equations.computed,
            *(Variable(f"_event_indicator[{i + 1}]") for i in range(indicator_count)),
        )


def _unknown(algebraic: Variable) -> Variable:
    """A loop can have a derivative among its unknowns, whose name is taken."""
    if algebraic.name.startswith("der("):
        return replace(algebraic, name=f"_rate.{algebraic.name[4:-1]}")
    return algebraic


def _derivative(state: Variable) -> Variable:
    numerator = f"({state.unit})" if "/" in state.unit else state.unit
    return Variable(
        f"der({state.name})",
        unit=f"{numerator}/s" if state.unit else "",
        description=f"Rate of change of {state.name}",
    )
