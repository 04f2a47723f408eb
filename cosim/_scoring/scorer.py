"""The scoring of one run, as entries of its summary."""

import math
from pathlib import Path

from cosim._results.events import EventLog
from cosim._results.summary import PhaseSummary, Summary
from cosim._scoring.measures import measure
from cosim._scoring.optimum import NoOptimumError
from cosim._scoring.optimum_cache import Reference
from cosim._scoring.steady_plant import SteadyPlant
from cosim._setup import Control, Setup
from cosim._setup.schedule import Phase


class Scorer:
    """Finds the optimum before the run and the measures after it.

    Without `plant`, as in a live run, there is no optimum: only profit and violation are measured.
    """

    def __init__(self, setup: Setup, control: Control, plant: SteadyPlant | None) -> None:
        self._setup, self._control, self._plant = setup, control, plant
        self._reference = Reference(setup, control, plant) if plant else None

    def before(self, summary: Summary, events: EventLog) -> None:
        summary["phases"] = [self._describe(phase, events) for phase in self._setup.phases]

    def after(self, summary: Summary, folder: Path, *, contours: bool) -> None:
        if summary["end_time"] is None:
            return
        phases = self._setup.phases
        optima = [math.nan if p["optimum"] is None else p["optimum"] for p in summary["phases"]]
        measure(summary, folder, summary["end_time"], self._control, phases, optima, self._plant)
        if contours and self._reference and math.isfinite(optima[-1]):
            summary["contours"] = self._reference.contours(phases[-1])

    def _describe(self, phase: Phase, events: EventLog) -> PhaseSummary:
        design, limits = self._control.design, phase.limits
        inputs = list(design.section.inputs)
        bounds: dict[str, tuple[float | None, float | None]] = dict(
            zip(inputs, zip(limits.input_min, limits.input_max, strict=True), strict=True)
        )
        for row, output in enumerate(design.outputs):
            if output.name in design.section.constraints:
                bounds[output.name] = (limits.output_min[row], limits.output_max[row])
        entry = PhaseSummary(
            start=phase.start, optimum=None, optimal_inputs={}, settling_time=None, limits=bounds
        )
        try:
            if self._reference:
                best = self._reference.optimum(phase)
                entry["optimum"] = best.objective
                entry["optimal_inputs"] = dict(zip(inputs, best.inputs, strict=True))
        except NoOptimumError as error:
            events.add(phase.start, f"There is no optimum to score against: {error}")
        return entry
