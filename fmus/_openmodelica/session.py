"""A conversation with OpenModelica's compiler, omc, through OMPython."""

import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fmus._common.errors import InputError, RunError
from fmus._openmodelica.messages import OmcMessage, parse_messages

_START_SECONDS = 60
_POLL_MILLISECONDS = 200
_ASK_FOR_MESSAGES, _NO_MESSAGES = "getMessagesStringInternal()", "{}\n"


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
    def __init__(self, connection: Any, messages: list[OmcMessage]) -> None:
        self._connection = connection
        self.messages = messages
        """All that omc has said so far."""

    def ask(self, expression: str) -> Any:
        """Evaluate a scripting call. Only its result tells of failure: omc recovers from errors."""
        from OMPython import OMSessionException

        try:
            return self._connection.sendExpression(expression)
        except OMSessionException as error:
            raise RunError(f"OpenModelica did not understand {expression}: {error}") from None

    def failure(self, what: str) -> InputError:
        """Explain a call that failed. The reason may be in a warning, or in an earlier message."""
        said = "\n".join(map(str, dict.fromkeys(self.messages)))
        reason = f"\n{said}" if said else " it gave no reason. Try the model in OMEdit."
        return InputError(f"OpenModelica could not {what}:{reason}")


@contextmanager
def open_session() -> Iterator[Session]:
    """Start omc, and stop it afterwards whatever happens."""
    try:
        from OMPython import OMCSessionLocal, OMSessionException
    except ImportError:
        raise InputError(
            'OpenModelica is reached through OMPython. Run: pip install "plantloop[openmodelica]"'
        ) from None
    try:
        connection = OMCSessionLocal(timeout=_START_SECONDS)
    except (OMSessionException, OSError) as error:
        raise RunError(f"OpenModelica's omc did not start: {error}") from None
    process, socket = connection._omc_process, connection._omc_zmq
    connection._omc_zmq = watched = _WatchedSocket(socket, process)
    try:
        yield Session(connection, watched.messages)
    finally:
        socket.close()
        process.kill()
        process.wait()


class _WatchedSocket:
    """Notices if omc has crashed, where OMPython would wait for ever, and keeps omc's messages.

    OMPython asks for those after each call, which empties omc's one queue. It would then raise at
    any error, and drop the rest.
    """

    def __init__(self, socket: Any, process: "subprocess.Popen[bytes]") -> None:
        self.messages: list[OmcMessage] = []
        self._request = ""
        self._socket = socket
        self._process = process

    def send_string(self, request: str, **options: object) -> None:
        self._socket.send_string(request, **options)
        self._request = request

    def recv_string(self) -> str:
        while not self._socket.poll(_POLL_MILLISECONDS):
            if (status := self._process.poll()) is not None:
                raise RunError(f"OpenModelica's omc stopped with status {status}.")
        reply = self._socket.recv().decode(errors="replace")
        if self._request != _ASK_FOR_MESSAGES:
            return str(reply)
        self.messages += parse_messages(reply)
        return _NO_MESSAGES
