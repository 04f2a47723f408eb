"""Commands for a running study. They pass through a folder that only the run's owner can open."""

import json
import os
import shutil
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from cosim._results.summary import read_summary
from fmus._common.errors import InputError, RunError

_FOLDER = "commands"
_PATIENCE = 15.0  # seconds for a run to pick a command up, and again to answer
_LONGEST_REQUEST = 2**16  # bytes

Command = dict[str, Any]


class Mailbox:
    """The run's end, as a context manager. What was sent to an earlier run is thrown away."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / _FOLDER

    def __enter__(self) -> Self:
        self.__exit__()
        try:
            self._path.mkdir(mode=0o700)
        except OSError as error:
            raise RunError(f"Cannot create {self._path}: {error.strerror}. Remove it.") from None
        return self

    def __exit__(self, *exception: object) -> None:
        shutil.rmtree(self._path, ignore_errors=True)

    def answer(self, obey: Callable[[Command], str]) -> None:
        """Hand each waiting command to `obey`, and pass back its answer or its InputError."""
        for request in sorted(self._path.glob("*.request")):
            with suppress(OSError):  # its sender has taken it back
                taken = request.rename(request.with_suffix(".taken"))
                try:
                    reply = {"done": obey(self._read(taken))}
                except InputError as error:
                    reply = {"refused": str(error)}
                finally:
                    taken.unlink(missing_ok=True)
                _post(request.with_suffix(".reply"), reply)

    def _read(self, path: Path) -> Command:
        with path.open("rb") as file:
            owners = {self._path.lstat().st_uid, os.fstat(file.fileno()).st_uid}
            if hasattr(os, "geteuid") and not owners <= {os.geteuid(), 0}:
                raise InputError("Only the user who started the run may steer it.")
            with suppress(ValueError):
                if isinstance(command := json.loads(file.read(_LONGEST_REQUEST)), dict):
                    return command
        raise InputError("The command is damaged. Send it with `plantloop control`.")


def send(folder: Path, command: Command) -> str:
    """Return the run's answer, once it has obeyed."""
    summary = read_summary(folder)
    if summary["status"] != "running" or not summary.get("live"):
        raise InputError(f"No live run is going in {folder}. Start one, or resume it.")
    request = folder / _FOLDER / f"{time.time_ns()}-{uuid.uuid4().hex}.request"
    silence = f"The run in {folder} does not answer: it is starting, hung or killed."
    try:
        if not _appears(request.parent):
            raise RunError(f"{silence} Nothing was changed.")
        _post(request, command)
    except PermissionError:
        raise InputError(f"Only the user who started the run in {folder} may steer it.") from None
    reply = request.with_suffix(".reply")
    try:
        _appears(reply)
    finally:
        with suppress(FileNotFoundError):
            request.unlink()  # so that it is not obeyed long after
            raise RunError(f"{silence} Nothing was changed.")
    if not _appears(reply):
        raise RunError(f"{silence} Its events show whether it has obeyed.")
    answer = json.loads(reply.read_bytes())
    reply.unlink(missing_ok=True)
    if "refused" in answer:
        raise InputError(answer["refused"])
    return str(answer["done"])


def _post(path: Path, content: Command) -> None:
    draft = path.with_suffix(".partial")
    draft.write_text(json.dumps(content, default=str), encoding="utf-8")
    draft.replace(path)


def _appears(path: Path) -> bool:
    deadline = time.monotonic() + _PATIENCE
    while not path.exists() and time.monotonic() < deadline:
        time.sleep(0.02)
    return path.exists()
