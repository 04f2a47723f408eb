"""The optimum of each phase of a study, kept in the cache because many runs share it."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cosim._master import describe
from cosim._results.summary import Contours
from cosim._scoring import optimum, steady_plant
from cosim._scoring.optimum import NoOptimumError, Optimum, find_optimum, objective_grid
from cosim._scoring.steady_plant import SteadyPlant
from cosim._setup import Control, Setup
from cosim._setup.schedule import Phase
from fmus._common.cache import cached_folder, digest


class Reference:
    """What a simulated plant can reach at best."""

    def __init__(self, setup: Setup, control: Control, plant: SteadyPlant) -> None:
        self._setup, self._control, self.plant = setup, control, plant

    def optimum(self, phase: Phase) -> Optimum:
        """Raise NoOptimumError where the phase has none."""
        if not self._setup.is_stationary:
            raise NoOptimumError("a table keeps changing the plant's conditions.")

        def search() -> list[Any] | str:
            sign = self._control.design.sign
            try:
                best = find_optimum(lambda u: self.plant.at(u, phase), phase.limits, sign)
            except NoOptimumError as error:
                cause = self.plant.failure and f" At the last try, {self.plant.failure}"
                return f"{error}{cause}"  # cached too: to find none takes longest
            return [best.inputs.tolist(), best.objective, best.outputs.tolist()]

        found = self._cached("optimum", phase, search)
        if isinstance(found, str):
            raise NoOptimumError(found)
        inputs, objective, outputs = found
        return Optimum(np.array(inputs), objective, np.array(outputs))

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

    def _cached(self, kind: str, phase: Phase, compute: Callable[[], Any]) -> Any:
        def fill(folder: Path) -> None:
            (folder / "value.json").write_text(json.dumps(compute()))

        return json.loads((cached_folder(kind, self._key(phase), fill) / "value.json").read_text())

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
            phase.plant,
        ]
        for name, component in plant.components.items():
            start = {k: v for k, v in component.start.items() if f"{name}.{k}" not in moved}
            facts += [describe(component.fmu).digest, component.parameters, component.step, start]
        for signal in (*plant.study.connections.values(), *ports.signals):
            table, _, column = signal.partition(".")
            if table in plant.logs:
                facts += [plant.logs[table].value(column, phase.start), plant.logs[table].units]
        arrays = (phase.parameters, *vars(phase.limits).values())
        facts += [array.tolist() for array in (*arrays, ports.factor, ports.offset)]
        facts += [design.equations.digest, design.sign, list(design.section.constraints)]
        code = (Path(str(module.__file__)).read_bytes() for module in (optimum, steady_plant))
        return digest(
            repr(facts), design.objective.serialize(), design.formulas.function.serialize(), *code
        )
