"""The equations of a plant that is built from Modelica, with its components joined into one."""

from collections.abc import Mapping
from typing import Any, Self

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from controllers._internal import Array
from cosim._master.links import owner_of
from cosim._modelica import translate_model
from cosim._setup import Control
from cosim._setup.plant import Plant
from cosim._setup.schedule import Phase
from fmus._common.errors import InputError
from fmus._equations import Equations, Variable

MAX_UNKNOWNS = 500  # beyond this, simulating is quicker


class PlantEquations:
    """0 = rates(v, u, c) at rest, and the objective and outputs as they are scored there.

    v holds the states, algebraic unknowns and connected inputs that anything scored depends on.
    u are the moved inputs in the controller's units, and c is `conditions`: time, the plant's
    parameters and free inputs, the tables' columns, and the controller's parameters.
    """

    def __init__(self, plant: Plant, control: Control, models: Mapping[str, Equations]) -> None:
        self._plant, self._control = plant, control
        self._time, self._memory = ca.SX.sym("time"), dict[str, ca.SX]()
        self._settings: dict[str, tuple[ca.SX, float]] = {}
        self._unknowns: dict[str, tuple[ca.SX, Variable]] = {}
        self._residuals: dict[str, ca.SX] = {}
        ports = control.ports
        u = ca.SX.sym("u", len(ports.inputs.signals))
        moved = (u - ports.inputs.offset) / ports.inputs.factor
        self._known = dict(zip(ports.inputs.signals.values(), ca.vertsplit(moved), strict=True))
        for name, equations in models.items():
            self._add_component(name, equations)
        for link in plant.wiring.links:
            given = link.factor * self._signal(str(link.source)) + link.offset
            self._residuals[str(link.destination)] = given - self._known[str(link.destination)]

        parameters = ca.SX.sym("p", len(control.design.parameters))
        scored = self._scored(parameters)
        names = list(self._unknowns)
        unknowns = _column([self._unknowns[name][0] for name in names])
        residuals = _column([self._residuals[name] for name in names])
        loops = [
            [names.index(f"{name}.{item.name}") for item in each.algebraics]
            for name, each in models.items()
            if each.algebraics
        ]
        needed = np.flatnonzero(_needed(ca.vertcat(*scored), residuals, unknowns, loops)).tolist()
        self.names = [names[index] for index in needed]
        """The signal of each entry of v."""
        self.variables = [self._unknowns[name][1] for name in self.names]
        states = {f"{name}.{item.name}" for name, each in models.items() for item in each.states}
        self.is_state = np.array([name in states for name in self.names], dtype=bool)

        v = _column([unknowns[index] for index in needed])
        results = [_column([residuals[index] for index in needed]), *scored[:2]]
        everything = ca.vertcat(*results, scored[2])
        self.remembering = [n for n, m in self._memory.items() if ca.depends_on(everything, m)]
        """The components whose events change what is scored."""
        self.uses_time = bool(ca.depends_on(everything, self._time))
        settings = [symbol for symbol, _ in self._settings.values()]
        arguments = [v, u, _column([self._time, *settings, parameters])]
        if not self.remembering:
            self.function = ca.Function("plant", arguments, results)
            """(v, u, c) -> rates, objective, outputs; 0 for an output that the plant lacks."""

    @classmethod
    def of(cls, plant: Plant, control: Control) -> Self | None:
        """Return None if a component is a black box, or has discrete states that matter."""
        sections, libraries = plant.study.components, plant.study.libraries
        if any(each.model is None or each.compiler != "builtin" for each in sections.values()):
            return None

        def translated(name: str, *, events: bool) -> Equations:
            each = sections[name]
            model = (each.source, str(each.model), each.parameters, libraries)
            return translate_model(*model, events=events)[0]

        models = {name: translated(name, events=True) for name in sections}
        if sum(len(each.states) + len(each.algebraics) for each in models.values()) > MAX_UNKNOWNS:
            return None
        try:
            joined = cls(plant, control, models)
            if joined.remembering:  # perhaps only the held value of a relation
                models |= {name: translated(name, events=False) for name in joined.remembering}
                joined = cls(plant, control, models)
        except InputError:
            return None
        return None if joined.remembering else joined

    def conditions(self, phase: Phase, time: float) -> Array:
        """Return c."""
        values = [time]
        for signal, (_, default) in self._settings.items():
            table, _, column = signal.partition(".")
            log = self._plant.logs.get(table)
            values.append(log.value(column, time) if log else phase.plant.get(signal, default))
        return np.concatenate([values, phase.parameters])

    def _add_component(self, name: str, equations: Equations) -> None:
        component, known = self._plant.components[name], self._known
        fed = {str(link.destination) for link in self._plant.wiring.links}
        given: dict[str, Any] = {**component.parameters, **component.start}
        solved = (*equations.states, *equations.algebraics)
        unknown = fed | {f"{name}.{item.name}" for item in solved}
        for item in (*solved, *equations.inputs, *equations.parameters):
            signal = f"{name}.{item.name}"
            symbol = known.setdefault(signal, ca.SX.sym(signal))
            if signal in unknown:
                self._unknowns[signal] = symbol, item
            elif signal not in self._control.ports.inputs.signals.values():
                self._settings[signal] = symbol, float(given.get(item.name, item.start))
        self._memory[name] = memory = ca.SX.sym("memory", equations.memory_size)
        groups = (equations.states, equations.algebraics, equations.inputs, equations.parameters)
        columns = (_column([known[f"{name}.{item.name}"] for item in group]) for group in groups)
        point = [self._time, *columns, memory]
        rates, computed = ca.vertcat(*equations.dynamics(*point)), equations.compute(*point)
        self._residuals |= {f"{name}.{item.name}": rates[i] for i, item in enumerate(solved)}
        known |= {f"{name}.{item.name}": computed[i] for i, item in enumerate(equations.computed)}

    def _signal(self, signal: str) -> ca.SX:
        if signal not in self._known:
            if owner_of(signal) not in self._plant.logs:
                raise InputError(f"'{signal}' is in no equation.")
            self._known[signal] = ca.SX.sym(signal)
            self._settings[signal] = self._known[signal], np.nan
        return self._known[signal]

    def _scored(self, parameters: ca.SX) -> list[ca.SX]:
        """Return the objective, the outputs and the disturbances, as `LoopPorts.truth` does."""
        ports, design = self._control.ports, self._control.design
        values = _column(list(map(self._signal, ports.signals))) * ports.factor + ports.offset
        values = ca.vertcat(values, 0)
        y, u, d = (_column([values[at] for at in places]) for places in ports.true_places)
        filled = design.formulas.function(y, u, d, parameters)
        for row, place in enumerate(ports.true_places[0]):
            if place < 0 and ports.is_scored[row]:
                y[row] = filled[row]
        return [design.objective(y, u, d, parameters), y, d]


def _column(entries: list[ca.SX]) -> ca.SX:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *entries))


def _needed(
    scored: ca.SX, residuals: ca.SX, unknowns: ca.SX, loops: list[list[int]]
) -> NDArray[np.bool_]:
    """Leave out what only follows, such as a sensor's lag, or a total that never comes to rest."""
    uses = ca.DM(ca.jacobian_sparsity(residuals, unknowns), 1).full() > 0
    for loop in loops:  # whose residuals are in no order, so it is needed whole
        uses[np.ix_(loop, loop)] = True
    needed: NDArray[np.bool_] = np.array(ca.which_depends(scored, unknowns, 1, False), dtype=bool)
    while (more := uses[needed].any(axis=0) & ~needed).any():
        needed |= more
    return needed
