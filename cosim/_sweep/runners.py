"""Run cases in child processes, so that a crash or a hang costs one case and nothing else."""

import contextlib
import json
import os
import signal
import tempfile
import threading
from pathlib import Path
from typing import Any

import tomli_w

from cosim._process import start_child
from cosim._sweep.outcome import Outcome, failure

_CASES_PER_PROCESS = 250  # then a fresh one starts, which bounds what a leaking FMU can take
_SECONDS_TO_START = 300
_LAST_WORDS_BYTES = 300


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
                runner.close()
        return outcome

    def close(self) -> None:
        """End every child, also those in the middle of a case."""
        with self._lock:
            self.is_closed = True
            for runner in self._busy:
                runner.kill()
            while self._idle:
                self._idle.pop().close()


class _Runner:
    """One child process."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._log = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (closed with the process)
        self._process = start_child("cosim._sweep.worker", str(timeout), stderr=self._log)
        self._cases = 0
        self._was_killed = False

    @property
    def is_reusable(self) -> bool:
        is_alive = not self._was_killed and self._process.poll() is None
        return is_alive and self._cases < _CASES_PER_PROCESS

    def run(self, study: Path) -> Outcome:
        if not self._cases:
            self._listen(_SECONDS_TO_START)  # importing does not count against the first case
        self._cases += 1
        assert self._process.stdin is not None
        with contextlib.suppress(OSError):  # a dead child shows by not answering
            self._process.stdin.write(f"{json.dumps(str(study))}\n".encode())
            self._process.stdin.flush()
        if answer := self._listen(self._timeout):
            self._log.seek(0)
            self._log.truncate()
            outcome: Outcome = json.loads(answer)
            return outcome
        if self._was_killed:
            advice = "If the run needs longer, resume with a larger --timeout."
            return failure("timed out", f"No result after {self._timeout:g} s. {advice}")
        status = self._process.returncode
        cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        return failure("crashed", f"The run's process ended: {cause}. {self._last_words()}".strip())

    def kill(self) -> None:
        """End the child, and any compiler or tool that it has started."""
        self._was_killed = True
        if hasattr(os, "killpg") and self._process.poll() is None:
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()

    def close(self) -> None:
        self.kill()
        with contextlib.suppress(OSError), self._log, self._process:
            pass  # leaving closes the pipes and waits

    def _listen(self, seconds: float) -> bytes:
        """Return the child's next line, or nothing once it has died or been ended for silence."""
        assert self._process.stdout is not None
        deadline = threading.Timer(seconds, self.kill)
        deadline.start()
        try:
            line = self._process.stdout.readline()
            if line.endswith(b"\n"):
                return line
            self._process.wait()
            return b""
        finally:
            deadline.cancel()

    def _last_words(self) -> str:
        self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - _LAST_WORDS_BYTES))
        return self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
