"""A conversation with OpenModelica's compiler, omc, through OMPython."""

import logging
import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fmus._common.errors import InputError, RunError

_START_SECONDS = 60
_POLL_MILLISECONDS = 200


def find_omc() -> Path:
    """Return the omc that OMPython will start."""
    home = os.environ.get("OPENMODELICAHOME")
    omc = shutil.which("omc", path=None if home is None else Path(home) / "bin")
    if omc is None:
        raise InputError(
            "OpenModelica's omc was not found. Install it from openmodelica.org, and put it on "
            "the PATH or point OPENMODELICAHOME at its folder."
        )
    return Path(omc)


def quote(text: str) -> str:
    """Return `text` as a Modelica string."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


class Session:
    def __init__(self, connection: Any) -> None:
        self._connection = connection

    def ask(self, expression: str) -> Any:
        """Evaluate a scripting call. Errors that omc reports are the model's, and are shown."""
        from OMPython import OMSessionException

        try:
            return self._connection.sendExpression(expression)
        except OMSessionException as error:
            _, _, messages = str(error).partition("):\n")  # after OMPython's echo of the call
            raise InputError(f"OpenModelica reports:\n{messages or error}") from None

    def failure(self, what: str) -> InputError:
        """Explain a call that failed without an error-level message."""
        reason = self._connection.sendExpression("getErrorString()", parsed=False).strip('"\n')
        return InputError(
            f"OpenModelica could not {what}: "
            + (reason or "it gave no reason. Try the model in OMEdit.")
        )


@contextmanager
def open_session() -> Iterator[Session]:
    """Start omc, and stop it afterwards whatever happens."""
    try:
        from OMPython import OMCSessionLocal, OMSessionException
    except ImportError:
        raise InputError(
            'OpenModelica is reached through OMPython. Run: pip install "plantloop[openmodelica]"'
        ) from None
    # OMPython logs each error that it also raises; without a handler it would be printed twice.
    logging.getLogger("OMPython").addHandler(logging.NullHandler())
    try:
        connection = OMCSessionLocal(timeout=_START_SECONDS)
    except (OMSessionException, OSError) as error:
        raise RunError(f"OpenModelica's omc did not start: {error}") from None
    process, socket = connection._omc_process, connection._omc_zmq
    connection._omc_zmq = _WatchedSocket(socket, process)
    try:
        yield Session(connection)
    finally:
        socket.close()
        process.kill()
        process.wait()


class _WatchedSocket:
    """OMPython waits for a reply for ever, even if omc has crashed. This socket notices."""

    def __init__(self, socket: Any, process: "subprocess.Popen[bytes]") -> None:
        self.send_string = socket.send_string
        self._socket = socket
        self._process = process

    def recv_string(self) -> str:
        while not self._socket.poll(_POLL_MILLISECONDS):
            if (status := self._process.poll()) is not None:
                raise RunError(f"OpenModelica's omc stopped with status {status}.")
        return str(self._socket.recv_string())
