"""One of our modules as a process of its own, so that its faults stay its own.

`Child` and `Parent` are the two ends of one channel: each request gets one reply, both pickled.
`multiprocessing` would import the user's main script again, and a Dask worker may not use it.
"""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, cast

from fmus._common.errors import InputError, RunError

# One thread each: the children share the cores, and sums then add up in one order.
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_STANDARD_ERROR = 2
_SECONDS_TO_DIE = 5.0  # from the end of its pipe to the end of a crashing process
_BYTES_QUOTED = 1000


class ChildError(RunError):
    """The child gave no reply, and never will."""


class DeadlineError(ChildError):
    """The child was ended because its reply was late."""


class Child:
    """Runs `module`, whose main code makes a `Parent`. Ctrl-C does not reach it.

    `name` starts the messages about it. What it prints goes to our standard error or, with
    `capture`, is kept to be quoted.
    """

    def __init__(self, module: str, name: str, *, capture: bool = False) -> None:
        self._name = name
        self._output = tempfile.TemporaryFile(buffering=0) if capture else None  # noqa: SIM115
        self._one_call = threading.Lock()
        self._fault: ChildError | None = None  # why no call can be made
        self.process = subprocess.Popen(
            # -P: a user's controllers.py in the working folder must not hide our package.
            [sys.executable, "-P", "-m", module, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._output or _STANDARD_ERROR,
            env={
                **os.environ,
                **dict.fromkeys(_THREAD_LIMITS, "1"),
                "PYTHONPATH": os.pathsep.join(sys.path),
            },
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._requests = cast(IO[bytes], self.process.stdin)
        self._replies = cast(IO[bytes], self.process.stdout)

    @property
    def can_answer(self) -> bool:
        return self._fault is None and self.process.poll() is None

    @property
    def ending(self) -> str:
        """How the process ended, such as "Segmentation fault" or "exit status 3"."""
        status = self.process.returncode
        return (status < 0 and signal.strsignal(-status)) or f"exit status {status}"

    def call(self, request: object, deadline: float | None = None) -> Any:
        """Return the reply, or raise it if it is an InputError or a RunError.

        Raises a ChildError if the child dies, and a DeadlineError if it is still at work after
        `deadline` seconds, when it is killed. Every later call then raises the same.
        """
        message = pickle.dumps(request)
        with self._one_call:
            if self._fault:
                raise self._fault
            # This stands if the call is interrupted, since the next would get this one's reply.
            self._fault = ChildError(f"{self._name} did not finish an earlier call.")
            with self._killing_after(deadline) as is_late:
                replies = self._exchange(message)
            if is_late.is_set():
                self._fault = DeadlineError(f"{self._name} gave no answer in {deadline:g} s.")
            elif replies:
                self._fault = None
            else:
                self._fault = ChildError(f"{self._name} crashed ({self.ending}).{self.quote()}")
            if self._fault:
                raise self._fault
        if isinstance(replies[0], InputError | RunError):
            raise replies[0]
        return replies[0]

    def printed(self) -> str:
        """Return the end of what was captured."""
        if self._output is None:
            return ""
        self._output.seek(max(0, self._output.seek(0, os.SEEK_END) - _BYTES_QUOTED))
        return self._output.read().decode(errors="replace").strip()

    def quote(self) -> str:
        """Return the same, to end a message with."""
        return f" It last printed:\n{text}" if (text := self.printed()) else ""

    def forget_printed(self) -> None:
        if self._output is not None:
            self._output.seek(0)
            self._output.truncate()

    def kill(self) -> None:
        """End the child, and any compiler or tool that it has started. Any thread may."""
        if hasattr(os, "killpg") and self.process.poll() is None:
            with suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.kill()

    def close(self, grace: float = 0) -> None:
        """End the child. An idle one has `grace` seconds to see its input close, and tidy up."""
        try:
            if grace and self.can_answer:
                with suppress(OSError):
                    self._requests.close()
                self._wait(grace)
        finally:
            self.kill()
            self.process.wait()
            for file in filter(None, (self._requests, self._replies, self._output)):
                with suppress(OSError):
                    file.close()

    def _exchange(self, message: bytes) -> list[Any]:
        """Return a list of the reply, or an empty one once the process has ended."""
        with suppress(OSError):  # a child that has failed may have left its reason to be read
            self._requests.write(message)
            self._requests.flush()
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            return [pickle.load(self._replies)]
        self._wait(_SECONDS_TO_DIE)
        return []

    def _wait(self, seconds: float) -> None:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(seconds)
        self.kill()
        self.process.wait()

    @contextmanager
    def _killing_after(self, seconds: float | None) -> Iterator[threading.Event]:
        is_late = threading.Event()
        if seconds is None:
            yield is_late
            return

        def expire() -> None:
            is_late.set()
            self.kill()

        timer = threading.Timer(seconds, expire)
        timer.start()
        try:
            yield is_late
        finally:
            timer.cancel()
            timer.join()


class Parent:
    """The child's end. It takes the standard streams over, which an FMU or a user's class may use.

    What they print then goes to standard error, and cannot pass for a reply.
    """

    def __init__(self) -> None:
        self._id = int(sys.argv[1])
        self._requests = os.fdopen(os.dup(0), "rb")
        self._replies = os.fdopen(os.dup(1), "wb")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(_STANDARD_ERROR, 1)

    def requests(self) -> Iterator[Any]:
        """Yield each request, until the parent closes the channel or dies."""
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                yield pickle.load(self._requests)

    def reply(self, reply: object) -> None:
        with suppress(OSError):  # the parent may be gone
            self._replies.write(pickle.dumps(reply))
            self._replies.flush()

    def serve(self, answer: Callable[[Any], object]) -> None:
        """Answer each request. If the parent is killed, end even though `answer` hangs."""
        threading.Thread(target=self._end_when_orphaned, daemon=True).start()
        for request in self.requests():
            try:
                self.reply(answer(request))
            except (InputError, RunError) as error:
                self.reply(error)

    def _end_when_orphaned(self) -> None:
        if sys.platform == "win32":  # there a process keeps its dead parent's id
            import _winapi

            with suppress(OSError):
                parent = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, self._id)
                _winapi.WaitForSingleObject(parent, _winapi.INFINITE)
        else:
            while os.getppid() == self._id:
                time.sleep(1)
        os._exit(1)
