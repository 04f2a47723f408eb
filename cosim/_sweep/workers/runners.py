"""Run cases in child processes, so that a crash or a hang costs one case and nothing else."""

import os
import tempfile
import threading
from pathlib import Path
from typing import Any

import tomli_w

from cosim._process import Child, ChildError, DeadlineError
from cosim._sweep.outcome import Outcome, failure

_CASES_PER_PROCESS = 250  # then a fresh one starts, which bounds what a leaking FMU can take
_SECONDS_TO_START = 300


class RunnerPool:
    """Gives each calling thread a child process, and keeps it warm between cases."""

    def __init__(self, timeout: float, scratch: Path) -> None:
        self._timeout = timeout
        self._scratch = scratch
        self._lock = threading.Lock()
        self._idle: list[_Runner] = []
        self._busy: set[_Runner] = set()
        self.is_closed = False

    def run(self, study: dict[str, Any]) -> Outcome:
        """Run a study's table from a file in a new folder of the scratch folder."""
        with self._lock:
            if self.is_closed:
                return failure("crashed", "The worker was stopped.")
            runner = self._idle.pop() if self._idle else _Runner(self._timeout)
            self._busy.add(runner)
        with tempfile.TemporaryDirectory(dir=self._scratch, ignore_cleanup_errors=True) as folder:
            path = Path(folder) / "study.toml"
            path.write_text(tomli_w.dumps(study), encoding="utf-8")
            outcome = runner.run(path)
        # The folder is gone, and its random name would make equal sweeps differ.
        outcome["message"] = outcome["message"].replace(f"{folder}{os.sep}", "")
        with self._lock:
            self._busy.remove(runner)
            if runner.is_reusable and not self.is_closed:
                self._idle.append(runner)
            else:
                runner.child.close()
        return outcome

    def close(self) -> None:
        """End every child, also those in the middle of a case."""
        with self._lock:
            self.is_closed = True
            for runner in self._busy:
                runner.child.kill()
            while self._idle:
                self._idle.pop().child.close()


class _Runner:
    """One child process."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self.child = Child("cosim._sweep.workers.worker", "The run's process", capture=True)
        self._cases = 0

    @property
    def is_reusable(self) -> bool:
        return self.child.can_answer and self._cases < _CASES_PER_PROCESS

    def run(self, study: Path) -> Outcome:
        try:
            if not self._cases:  # importing does not count against the first case
                self.child.call(None, _SECONDS_TO_START)
            self._cases += 1
            outcome: Outcome = self.child.call((study, self._timeout), self._timeout)
        except DeadlineError:
            advice = "If the run needs longer, resume with a larger --timeout."
            return failure("timed out", f"No result after {self._timeout:g} s. {advice}")
        except ChildError:
            last_line = self.child.printed().rpartition("\n")[2]
            message = f"The run's process ended: {self.child.ending}. {last_line}"
            return failure("crashed", message.strip())
        self.child.forget_printed()
        return outcome
