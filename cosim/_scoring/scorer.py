"""The scoring of one run, as entries of its summary."""

from pathlib import Path

from controllers import Problem, SolverError
from cosim._results.events import EventLog
from cosim._results.summary import Course, PhaseSummary, Summary
from cosim._scoring.hindsight import score_with_hindsight
from cosim._scoring.measures import measure
from cosim._scoring.optimum import NoOptimumError, Optimum
from cosim._scoring.optimum_cache import Reference
from cosim._scoring.steady_plant import SteadyPlant
from cosim._scoring.yardstick import Yardstick
from cosim._setup import Control, Setup
from cosim._setup.schedule import Phase

_TOO_GOOD = -0.02  # a gap that no transient explains
_WITHIN_LIMITS = 1e-4  # a violation that buys nothing


class Scorer:
    """Finds the optimum before the run and the measures after it.

    Without `plant`, as in a live run, there is no optimum: only profit and violations are measured.
    """

    def __init__(
        self, setup: Setup, control: Control, problem: Problem, plant: SteadyPlant | None
    ) -> None:
        self._setup, self._control, self._problem, self._plant = setup, control, problem, plant
        self._has_hindsight = plant is not None and control.design.section.needs_hindsight
        self._reference = (
            Reference(setup, control, plant) if plant and not self._has_hindsight else None
        )
        self._yardsticks: list[Yardstick | None] = []

    def before(self, summary: Summary, events: EventLog) -> None:
        self._yardsticks = []
        for phase in self._setup.phases:
            try:
                self._yardsticks.append(self._yardstick(phase))
            except NoOptimumError as error:
                self._yardsticks.append(None)
                if str(error) != summary["no_optimum"]:
                    events.add(phase.start, f"There is no optimum to score against: {error}")
                summary["no_optimum"] = str(error)
        summary["phases"] = list(map(self._describe, self._setup.phases, self._yardsticks))

    def after(self, summary: Summary, folder: Path, *, contours: bool) -> None:
        if (end := summary["end_time"]) is None:
            return
        phases, last = self._setup.phases, self._yardsticks[-1]
        measure(summary, folder, end, self._control, phases, self._yardsticks, self._plant)
        if self._has_hindsight:
            self._score_with_hindsight(summary, folder)
        elif self._beats_the_optimum(summary, end - phases[0].start):
            summary["gap"] = summary["loss"] = summary["loss_share"] = None
            summary["no_optimum"] = (
                "the run beats the best steady state that was found, within its limits. It lives "
                "off a store, or gains by cycling, or the search has missed a better point."
            )
        if contours and self._reference and last and last.is_rest:
            summary["contours"] = self._reference.contours(phases[-1])

    def _score_with_hindsight(self, summary: Summary, folder: Path) -> None:
        summary["optimum"] = summary["gap"] = summary["loss"] = summary["loss_share"] = None
        try:
            if self._setup.study.step_at(summary["end_time"] or 0.0) < self._setup.study.steps:
                raise NoOptimumError("the best plan is sought only for a run that has ended.")
            if names := self._control.ports.unscored:
                raise NoOptimumError(
                    f"nothing tells the true value of {names[0]}. Give its `from`."
                )
            is_dynamic = self._problem.economics == "dynamic"
            horizon = self._problem.prediction_horizon * is_dynamic
            score_with_hindsight(summary, folder, self._setup, self._control, horizon)
        except NoOptimumError as error:
            summary["no_optimum"] = str(error)

    def _yardstick(self, phase: Phase) -> Yardstick | None:
        if self._reference is None:
            return None
        if self._trades_on_a_store():
            raise NoOptimumError(
                "the plant has a store that outlasts the changes in its conditions, so the best "
                'operation is no steady state. To plan, set economics = "dynamic".'
            )
        yardstick = self._reference.optimum(phase)
        if name := self._unseen_violation(yardstick.optima[0], phase):
            raise NoOptimumError(
                f"the limit on {name} may bind, and nothing tells its true value. Give its `from`."
            )
        return yardstick

    def _trades_on_a_store(self) -> bool:
        setup, problem = self._setup, self._problem
        study = setup.study
        keeps_changing = not setup.is_stationary or (
            len(setup.phases) > 2 and setup.phases[-1].start > study.last_time - study.duration / 4
        )
        spell = study.duration / (len(setup.phases) if setup.is_stationary else 4)
        has_store = not problem.has_steady_state or problem.time_constant > spell
        return bool(self._control.design.section.constraints) and has_store and keeps_changing

    def _unseen_violation(self, best: Optimum, phase: Phase) -> str | None:
        """The search leaves out a limit that it cannot see, so ask the model whether it matters."""
        if not (names := self._control.ports.unscored):
            return None
        problem, limits = self._problem, phase.limits
        try:
            conditions = (best.inputs, problem.start_disturbances, phase.parameters)
            outputs = problem.steady_state(*conditions).outputs
        except SolverError:
            return names[0]
        is_inside = (limits.output_min <= outputs) & (outputs <= limits.output_max)
        pairs = zip(problem.model.outputs, is_inside, strict=True)
        return next((y.name for y, inside in pairs if y.name in names and not inside), None)

    def _beats_the_optimum(self, summary: Summary, length: float) -> bool:
        """Transients may do so: after a late change, and in a short run with no store to drain."""
        if any(each and len(each.times) > 1 for each in self._yardsticks):
            return False
        if self._setup.phases[-1].start > self._setup.phases[0].start + length / 2:
            return False
        is_transient = self._plant is not None and length < 2 * self._plant.horizon
        if is_transient and not self._control.design.section.constraints:
            return False
        return (summary["gap"] or 0) < _TOO_GOOD and (summary["violation"] or 0) < _WITHIN_LIMITS

    def _describe(self, phase: Phase, yardstick: Yardstick | None) -> PhaseSummary:
        design, limits = self._control.design, phase.limits
        inputs = list(design.section.inputs)
        bounds: dict[str, tuple[float | None, float | None]] = dict(
            zip(inputs, zip(limits.input_min, limits.input_max, strict=True), strict=True)
        )
        for row, output in enumerate(design.outputs):
            if output.name in design.section.constraints:
                low, high = (
                    None if f"{output.name}.{side}" in design.feeds.names else values[row]
                    for side, values in (("min", limits.output_min), ("max", limits.output_max))
                )
                bounds[output.name] = low, high
        optima = yardstick.optima if yardstick else []
        course = Course(
            time=yardstick.times if yardstick else [],
            optimum=[each.objective for each in optima],
            inputs={name: [each.inputs[i] for each in optima] for i, name in enumerate(inputs)},
        )
        return PhaseSummary(
            start=phase.start,
            optimum=optima[0].objective if optima else None,
            optimal_inputs={name: values[0] for name, values in course["inputs"].items() if values},
            course=course if len(optima) > 1 else None,
            settling_time=None,
            limits=bounds,
        )
