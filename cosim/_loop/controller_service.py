"""The process of a live run's controller. `controller_process.py` is the master's end."""

import math
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from controllers import Event, Sample, SettingError
from cosim._loop.sensor_watch import SensorWatch
from cosim._process import Parent
from cosim._results.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from cosim._setup.control_problem import ControlDesign
from cosim._setup.controller import Answer, ImmediateSolver, Start, build_controller
from cosim._study.controller import ControllerSection

FINISH = "finish"
# A checkpoint is due after so many samples or seconds, which bounds what a restart must replay.
_CHECKPOINT_SAMPLES, _CHECKPOINT_SECONDS = 20, 60.0


@dataclass(frozen=True)
class Recipe:
    """All that it takes to build the run's controller again."""

    section: ControllerSection
    libraries: list[str]
    start: Start
    first_time: float
    answering: list[int]  # the outputs whose sensors must answer the moves
    folder: Path


class _Service:
    """Takes a `Recipe`, then samples one by one or, to learn from, in lists. At last `FINISH`."""

    _folder: Path | None = None

    def answer(self, request: Any) -> object:
        if self._folder is None:
            return self._build(request)
        if isinstance(request, list):
            for sample in request:
                self._solve(sample)
            return None
        if request == FINISH:
            self._save()
            return self._solver.findings()
        answer = self._solve(request)
        is_due = time.monotonic() - self._saved_at >= _CHECKPOINT_SECONDS
        events = self._save() if is_due or self._unsaved >= _CHECKPOINT_SAMPLES else ()
        # What the parts hand only to each other stays here: it may hold compiled code.
        estimate, modifiers = answer.decision.estimate, answer.decision.modifiers
        decision = replace(
            answer.decision,
            estimate=estimate and replace(estimate, belief=None),
            modifiers=modifiers and replace(modifiers, target=None),
            events=(*answer.decision.events, *events),
        )
        return answer._replace(decision=decision)

    def _build(self, recipe: Recipe) -> float | None:
        """Return the time of the checkpoint that it has gone on from, if there is one that fits."""
        section, self._folder = recipe.section, recipe.folder
        problem = ControlDesign(section, recipe.libraries).problem(*recipe.start)
        self._watch = SensorWatch(problem, recipe.answering)
        self._time, self._unsaved, self._saved_at = -math.inf, 0, -math.inf
        checkpoint = read_checkpoint(recipe.folder)
        self._controller, _ = build_controller(section, problem, first_time=recipe.first_time)
        try:
            if checkpoint:
                self._controller.restore(checkpoint.state)
        except SettingError:
            checkpoint = None
            self._controller, _ = build_controller(section, problem, first_time=recipe.first_time)
        self._solver = ImmediateSolver(self._controller, section)
        return checkpoint.time if checkpoint else None

    def _solve(self, sample: Sample) -> Answer:
        sample, frozen = self._watch.screen(sample)
        answer = self._solver.solve(sample)
        self._time, self._unsaved = sample.time, self._unsaved + 1
        return answer._replace(frozen=frozen)

    def _save(self) -> tuple[Event, ...]:
        state = self._controller.state() if self._unsaved else None
        self._unsaved, self._saved_at = 0, time.monotonic()
        try:
            if state is not None and self._folder:
                write_checkpoint(self._folder, Checkpoint(self._time, state))
        except OSError as error:
            return (Event("checkpoint", f"No checkpoint was written: {error.strerror}."),)
        return ()


if __name__ == "__main__":
    Parent().serve(_Service().answer)
