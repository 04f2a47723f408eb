"""The optimum of each phase of a study, kept in the cache because many runs share it."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from controllers._internal import Array
from cosim._master import describe
from cosim._results.summary import Contours
from cosim._scoring.optimum import NoOptimumError, Optimum, find_optimum, objective_grid
from cosim._scoring.steady_plant import SteadyPlant, SteadyPoint
from cosim._scoring.yardstick import Yardstick, find_yardstick
from cosim._setup import Control, Setup
from cosim._setup.schedule import Phase
from cosim._tables import Log
from fmus._common.cache import cached_folder, digest


class Reference:
    """What a simulated plant can reach at best."""

    def __init__(self, setup: Setup, control: Control, plant: SteadyPlant) -> None:
        self._setup, self._control, self.plant = setup, control, plant

    def optimum(self, phase: Phase) -> Yardstick:
        """Raise NoOptimumError where the phase has none that can be trusted."""
        setup, control = self._setup, self._control

        def search() -> list[Any]:
            found = find_yardstick(setup, control, self.plant, phase, lambda: self._rest(phase))
            return [found.times, list(map(_as_lists, found.optima)), found.is_rest]

        facts: list[object] = [setup.study.duration, [each.start for each in setup.phases]]
        sections = setup.study.components.values()
        facts += [phase.start, [(each.model, each.compiler) for each in sections]]
        if not setup.is_stationary:
            for log, name in self._columns():  # as bytes: the text of a long array leaves rows out
                facts += [digest(np.array(log.series(name)).tobytes()), log.is_interpolated]
        times, optima, is_rest = self._cached("yardstick", phase, search, facts)
        return Yardstick(times, list(map(_from_lists, optima)), is_rest)

    def contours(self, phase: Phase) -> Contours | None:
        names = list(self._control.ports.inputs.signals)
        if len(names) != 2:
            return None
        grid = self._cached(
            "contours",
            phase,
            lambda: objective_grid(lambda u: self.plant.at(u, phase), phase.limits),
        )
        return Contours(inputs=names, x=grid["x"], y=grid["y"], profit=grid["profit"])

    def _rest(self, phase: Phase) -> Optimum:
        """Search by simulation. Runs of any length share the result."""

        def steady(inputs: Array) -> SteadyPoint | None:
            point = self.plant.at(inputs, phase)
            if point is None and self.plant.oscillates:
                raise NoOptimumError("the best point may be unstable, which no simulation finds.")
            return point

        def search() -> list[Any]:
            try:
                best = find_optimum(steady, phase.limits, self._control.design.sign)
            except NoOptimumError as error:
                cause = self.plant.failure and f" At the last try, {self.plant.failure}"
                raise NoOptimumError(f"{error}{cause}") from None
            return _as_lists(best)

        return _from_lists(self._cached("optimum", phase, search))

    def _cached(
        self, kind: str, phase: Phase, compute: Callable[[], Any], facts: object = None
    ) -> Any:
        def fill(folder: Path) -> None:
            try:
                value = compute()
            except NoOptimumError as error:
                value = str(error)  # cached too: to find none takes longest
            (folder / "value.json").write_text(json.dumps(value))

        folder = cached_folder(kind, digest(self._key(phase), repr(facts)), fill)
        value = json.loads((folder / "value.json").read_text())
        if isinstance(value, str):
            raise NoOptimumError(value)
        return value

    def _columns(self) -> list[tuple[Log, str]]:
        """The tables' columns that are in use."""
        plant = self._setup.plant
        signals = (*plant.study.connections.values(), *self._control.ports.signals)
        parts = (signal.split(".", 1) for signal in signals)
        return [(plant.logs[table], column) for table, column in parts if table in plant.logs]

    def _key(self, phase: Phase) -> str:
        """Hash all that the steady states depend on, which the moved inputs' start is not."""
        plant, ports, design = self._setup.plant, self._control.ports, self._control.design
        moved = set(ports.inputs.signals.values())
        facts: list[object] = [
            plant.study.connections,
            plant.study.step,
            plant.study.first_time,
            plant.study.scheme,
            plant.study.repeat_steps,
            self.plant.horizon,
            ports.signals,
            ports.true_places,
            phase.plant,
        ]
        for name, component in plant.components.items():
            start = {k: v for k, v in component.start.items() if f"{name}.{k}" not in moved}
            facts += [describe(component.fmu).digest, component.parameters, component.step, start]
        facts += [(log.value(name, phase.start), log.units) for log, name in self._columns()]
        arrays = (phase.parameters, *vars(phase.limits).values())
        facts += [array.tolist() for array in (*arrays, ports.factor, ports.offset)]
        facts += [design.equations.digest, design.sign, list(design.section.constraints)]
        code = (file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
        return digest(
            repr(facts), design.objective.serialize(), design.formulas.function.serialize(), *code
        )


def _as_lists(best: Optimum) -> list[Any]:
    return [best.inputs.tolist(), best.objective, best.outputs.tolist()]


def _from_lists(lists: list[Any]) -> Optimum:
    inputs, objective, outputs = lists
    return Optimum(np.array(inputs), objective, np.array(outputs))
