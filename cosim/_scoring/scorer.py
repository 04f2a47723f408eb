"""The scoring of one run, as entries of its summary."""

import math
from pathlib import Path
from typing import Any

from cosim._results.reading import Summary
from cosim._results.summary import EventLog
from cosim._scoring.measures import measure
from cosim._scoring.optimum import NoOptimumError
from cosim._scoring.optimum_cache import Reference
from cosim._scoring.steady_plant import SteadyPlant
from cosim._setup import Control, Setup
from cosim._setup.schedule import Phase


class Scorer:
    """Finds the optimum before the run and the measures after it. A live plant has no optimum."""

    def __init__(self, setup: Setup, control: Control, plant: SteadyPlant | None) -> None:
        self._setup, self._control, self._plant = setup, control, plant
        self._reference = Reference(setup, control, plant) if plant else None

    def before(self, events: EventLog) -> Summary:
        self._phases = [self._describe(phase, events) for phase in self._setup.phases]
        return {"phases": self._phases}

    def after(self, folder: Path, end_time: float, *, contours: bool) -> Summary:
        phases = self._setup.phases
        optima = [entry["optimum"] for entry in self._phases]
        measures, settling = measure(folder, end_time, self._control, phases, optima, self._plant)
        for entry, time in zip(self._phases, settling, strict=True):
            entry["settling_time"] = time
        if contours and self._reference and math.isfinite(optima[-1]):
            measures["contours"] = self._reference.contours(phases[-1])
        return measures

    def _describe(self, phase: Phase, events: EventLog) -> dict[str, Any]:
        design, limits = self._control.design, phase.limits
        inputs = list(design.section.inputs)
        bounds = dict(
            zip(inputs, zip(limits.input_min, limits.input_max, strict=True), strict=True)
        )
        for row, output in enumerate(design.outputs):
            if output.name in design.section.constraints:
                bounds[output.name] = (limits.output_min[row], limits.output_max[row])
        entry: dict[str, Any] = {"start": phase.start, "optimum": math.nan, "optimal_inputs": {}}
        try:
            if self._reference:
                best = self._reference.optimum(phase)
                entry["optimum"] = best.objective
                entry["optimal_inputs"] = dict(zip(inputs, best.inputs, strict=True))
        except NoOptimumError as error:
            events.add(phase.start, f"There is no optimum to score against: {error}")
        return entry | {"settling_time": None, "limits": bounds}
