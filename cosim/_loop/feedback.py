"""The controller's share of each step of a run."""

from collections import Counter

from controllers._controller import Decision, Status
from controllers._types import Sample
from cosim._loop.columns import ControllerColumns
from cosim._loop.instruments import Instruments
from cosim._loop.solving import Answer, Solver
from cosim._results.signals import format_cells
from cosim._results.summary import Durations, EventLog
from cosim._setup.control_problem import ControlDesign
from cosim._setup.schedule import Phase


class Feedback:
    """Samples the plant, applies the decisions as they come, and keeps count of the failures."""

    def __init__(
        self,
        design: ControlDesign,
        instruments: Instruments,
        solver: Solver,
        columns: ControllerColumns,
        events: EventLog,
    ) -> None:
        self._design, self._instruments, self._solver = design, instruments, solver
        self._columns, self._events = columns, events
        self.solve_times = Durations()
        self.statuses: Counter[Status] = Counter()
        self._warned: set[str] = set()
        self._sample_cells = self._decision_cells = ""

    def update(self, phase: Phase, *, is_sample: bool) -> str:
        """Do what is due now, and return the controller's cells of this row."""
        if is_sample or not self._sample_cells:
            self._sample = self._instruments.sample(phase)
            self._sample_cells = format_cells(self._columns.of_sample(self._sample))
        if is_sample:
            self._solver.submit(self._sample)
        if answer := self._solver.poll():
            self._accept(answer, self._sample)
        elif not self._decision_cells:
            self._accept(Answer(Decision(self._sample.inputs, Status.WAITING), 0.0), self._sample)
        profit = self._design.objective_at(*self._instruments.true_values(), phase.parameters)
        return f"{self._sample_cells},{self._decision_cells},{format_cells([profit])}"

    def _accept(self, answer: Answer, sample: Sample) -> None:
        decision = answer.decision
        self.statuses[decision.status] += 1
        self._decision_cells = format_cells(self._columns.of_decision(*answer))
        if decision.status == Status.OK:
            self._instruments.apply(decision.inputs)
        elif decision.status != Status.WAITING:
            what = decision.status.name.replace("_", " ").capitalize()
            self._events.add(sample.time, f"{what}, so the inputs were held: {decision.failure}")
        if answer.solve_time > 0:
            self.solve_times.add(answer.solve_time)
        if decision.estimate is not None:
            point = (decision.estimate.state, sample.inputs, sample.disturbances, sample.parameters)
            for message in set(self._design.failed_assertions(*point)) - self._warned:
                self._warned.add(message)
                self._events.add(sample.time, f"The controller's model fails an assert: {message}")
