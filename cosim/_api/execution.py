"""A study made ready to run: the loop in the study's mode, with the scoring around it."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from cosim._loop.mode import Mode
from cosim._loop.resume import Past
from cosim._loop.run import Run
from cosim._loop.simulated import Simulated
from cosim._results.signals import recorded_bytes
from cosim._scoring.scorer import Scorer
from cosim._scoring.steady_plant import SteadyPlant
from cosim._setup import Setup, set_up
from cosim._study import Study
from fmus._common.errors import InputError

_QUICK_BYTES = 20e6


class Execution:
    """Building it finds the faults of the input. `into` then runs the study, once."""

    def __init__(
        self,
        study: Study,
        *,
        armed: bool = False,
        past: Past | None = None,
        learn_from: str | Path | None = None,
    ) -> None:
        started = time.perf_counter()
        self.armed, self.setup = armed, set_up(study)
        if past:
            past.require_models(self.setup)
        self._run = Run(self.setup, _mode(self.setup, armed, past, learn_from), past)
        self.events = self._run.events
        self._prepare_time = time.perf_counter() - started

    def into(
        self, folder: Path, on_progress: Callable[[float], None], *, score: bool, contours: bool
    ) -> None:
        """Run. However that ends, the folder holds the rows so far and their measures."""
        run, setup, control = self._run, self.setup, self.setup.control
        with run.recording(folder, self._prepare_time), ExitStack() as stack:
            if control is None or run.trial is None:
                run.step_through(on_progress)
                return
            steady = None
            if not setup.plant.is_live:  # it simulates nothing until it is asked
                horizon = run.trial.problem.prediction_horizon * run.trial.problem.sample_time
                steady = stack.enter_context(SteadyPlant(setup.plant, control, horizon))
            scorer = Scorer(setup, control, run.trial.problem, steady if score else None)
            scorer.before(run.summary, run.events)
            try:
                gradients = steady.gradients if steady else None
                run.step_through(
                    on_progress, gradients, lambda: scorer.before(run.summary, run.events)
                )
            finally:
                if self.is_quick_to_read(folder):
                    scorer.after(run.summary, folder, contours=contours)

    def is_quick_to_read(self, folder: Path) -> bool:
        """An endless run must stop at once, to be started again, however many rows it has."""
        return not self.setup.study.is_endless or recorded_bytes(folder) < _QUICK_BYTES


def _mode(setup: Setup, armed: bool, past: Past | None, learn_from: str | Path | None) -> Mode:
    if setup.plant.speed is not None:
        from cosim._loop.live import Live  # a simulation need not wait for its imports

        return Live(setup, setup.plant.speed, armed=armed, past=past, learn_from=learn_from)
    if armed:
        raise InputError(f"--arm: {setup.study.path} has no live rig to arm. Leave --arm out.")
    if learn_from is not None:
        raise InputError(f"--learn-from: {setup.study.path} has no live rig. Leave it out.")
    return Simulated(setup)
