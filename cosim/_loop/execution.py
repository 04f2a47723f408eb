"""One run of a study, from its empty result folder to its summary."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from controllers._controller import Status
from controllers._types import Array
from cosim._loop.feedback import Feedback
from cosim._loop.instruments import Instruments
from cosim._loop.opening import model_digests, opening_summary
from cosim._loop.resume import Past
from cosim._loop.solving import ImmediateSolver, Solver
from cosim._loop.stepping import plant_columns, step_through
from cosim._loop.supervision import Supervisor
from cosim._loop.trial import Start, Trial, read_start, try_controller
from cosim._master import System
from cosim._results.signals import Recorder
from cosim._results.summary import EventLog, write_summary
from cosim._scoring.scorer import Scorer
from cosim._scoring.steady_plant import SteadyPlant
from cosim._setup import set_up
from cosim._setup.controller import build_controller
from cosim._setup.schedule import phase_at
from cosim._study import Study
from cosim._study.writing import write_study
from fmus._common.errors import InputError

_FAILURES = (Status.OBSERVER_FAILED, Status.ESTIMATOR_FAILED, Status.OPTIMISER_FAILED)


class Execution:
    """Building it finds every fault of the input. `into` then runs the study, once."""

    def __init__(self, study: Study, *, armed: bool = False, past: Past | None = None) -> None:
        started = time.perf_counter()
        self.armed, self._past = armed, past
        self.setup = setup = set_up(study)
        if armed and not setup.plant.is_live:
            raise InputError(f"--arm: {study.path} has no live rig to arm. Leave --arm out.")
        self._resumed_start = {}
        if past:
            past.require_models(model_digests(setup))
            self._resumed_start = past.start_values(setup) if setup.plant.is_live else {}
        self._trial: Trial | None = None
        if control := setup.control:
            # A simulation is resumed by running it again; a rig has moved on since its start.
            first = (
                next(past.samples(setup, control), None) if past and setup.plant.is_live else None
            )
            start = (
                Start(first.inputs, first.disturbances)
                if first
                else read_start(setup, control, contact_rig=True)
            )
            self._trial = try_controller(setup, control, start)
        self._summary = opening_summary(setup, armed)
        self._summary["timings"]["prepare"] = time.perf_counter() - started
        self._events = EventLog(self._summary["events"])
        self._recorder: Recorder | None = None
        self._feedback: Feedback | None = None
        self._steady: SteadyPlant | None = None

    def into(self, folder: Path, on_progress: Callable[[float], None], *, contours: bool) -> None:
        """Run. However that ends, the folder holds the rows so far and a summary of them."""
        started = time.perf_counter()
        summary = self._summary
        self._open(folder)
        try:
            self._step_and_score(folder, on_progress, contours=contours)
            summary["status"] = "completed"
        except KeyboardInterrupt:
            summary["status"] = "interrupted"
            raise
        except Exception as error:
            summary |= {"status": "failed", "message": str(error)}
            raise
        finally:
            timings = summary["timings"]
            timings["total"] = timings["prepare"] + time.perf_counter() - started
            write_summary(folder, summary)

    def _step_and_score(
        self, folder: Path, on_progress: Callable[[float], None], *, contours: bool
    ) -> None:
        with ExitStack() as stack:
            scorer = self._scorer(stack)
            try:
                self._step(folder, on_progress)
            finally:
                self._publish(folder)  # in case the run is killed while it is scored
                if scorer and (end_time := self._summary["end_time"]) is not None:
                    self._summary |= scorer.after(folder, end_time, contours=contours)

    def _open(self, folder: Path) -> None:
        study = self.setup.study
        if self._past is None:
            controller = self._trial.section if self._trial else None
            write_study(study.model_copy(update={"controller": controller}), folder / "study.toml")
        else:
            self._summary["end_time"] = resumed_at = self._past.last_row.get("time")
            if self.setup.plant.is_live:
                self._events.entries += self._past.summary["events"]
                for key in ("solver_failures", "missed_deadlines"):
                    self._summary[key] = self._past.summary[key]
            self._events.add(resumed_at or 0.0, "The run was resumed.", always=True)
        for warning in self.setup.warnings:
            self._events.add(0.0, warning)
        write_summary(folder, self._summary)

    def _scorer(self, stack: ExitStack) -> Scorer | None:
        setup, trial = self.setup, self._trial
        if setup.control is None or trial is None:
            return None
        if not setup.plant.is_live:
            horizon = trial.problem.prediction_horizon * trial.problem.sample_time
            self._steady = stack.enter_context(SteadyPlant(setup.plant, setup.control, horizon))
        scorer = Scorer(setup, setup.control, self._steady)
        self._summary |= scorer.before(self._events)
        return scorer

    def _step(self, folder: Path, on_progress: Callable[[float], None]) -> None:
        setup, summary, plant = self.setup, self._summary, self.setup.plant
        with ExitStack() as stack:
            # The rig comes last, so that it is made safe first and waits for nothing at the start.
            solver = self._solver(stack)
            if plant.is_live:
                wiring = plant.go_live(stack, armed=self.armed, start=self._resumed_start)
                self._system = stack.enter_context(System(wiring, summary["end_time"] or 0.0))
            else:
                self._system = stack.enter_context(System(plant.wiring))
            system, variables = self._system, self._system.wiring.variables
            units = {name: variables[name].unit for name in plant_columns(setup, system)}
            if setup.control and self._trial and solver:
                instruments = Instruments(setup.control, system, setup.study.seed, armed=self.armed)
                design, columns = setup.control.design, self._trial.columns
                self._feedback = Feedback(design, instruments, solver, columns, self._events)
                units |= columns.units
            summary["units"] = units
            self._recorder = stack.enter_context(Recorder(folder, list(units), summary["end_time"]))
            write_summary(folder, summary)
            supervisor = None
            if plant.is_live:
                supervisor = Supervisor(system, self._events, lambda: self._publish(folder))
            started = time.perf_counter()
            try:
                step_through(setup, system, self._recorder, self._feedback, supervisor, on_progress)
            finally:
                summary["timings"]["loop"] = time.perf_counter() - started
                if supervisor:
                    summary["live"]["worst_lag"] = supervisor.pacer.worst_lag
                else:
                    for when, text in system.messages():
                        self._events.add(when, text)

    def _solver(self, stack: ExitStack) -> Solver | None:
        setup, trial = self.setup, self._trial
        if setup.control is None or trial is None:
            return None
        if not setup.plant.is_live:
            controller, _ = build_controller(trial.section, trial.problem, self._plant_gradients)
            return ImmediateSolver(controller, trial.section)
        from cosim._loop.controller_process import BackgroundSolver

        solver = stack.enter_context(BackgroundSolver(trial, setup.study.libraries))
        for sample in self._past.samples(setup, setup.control) if self._past else ():
            solver.replay(sample)
        return solver

    def _plant_gradients(self, inputs: Array) -> tuple[Array, Array]:
        """Only the yardstick `exact` is given this."""
        assert self._steady is not None
        now = self._system.time
        return self._steady.gradients(inputs, phase_at(self.setup.phases, now), now)

    def _publish(self, folder: Path) -> None:
        """Bring summary.json up to date."""
        summary = self._summary
        if self._recorder:
            summary["end_time"] = self._recorder.end_time
        if feedback := self._feedback:
            summary["solver_failures"] += sum(feedback.statuses[status] for status in _FAILURES)
            summary["missed_deadlines"] += feedback.statuses[Status.DEADLINE_MISSED]
            feedback.statuses.clear()
            summary["timings"]["controller_median"] = feedback.solve_times.quantile(0.5)
            summary["timings"]["controller_p99"] = feedback.solve_times.quantile(0.99)
        write_summary(folder, summary)
