"""The live page's HTTP server. It runs until its input closes, as it does if the run is killed."""

import json
import os
import re
import socketserver
import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path

from cosim._process import Parent
from cosim._report.live.view import LiveView
from fmus._common.errors import InputError

_ADDRESS = "127.0.0.1"
# Any port, for a tunnel. Another name means that a foreign site points at us (DNS rebinding).
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?", re.IGNORECASE)
_LAST_LOOK_SECONDS = 3.0


class _PageServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = os.name != "nt"  # on Windows it would share a port that is in use
    daemon_threads = True

    def __init__(self, folder: Path, port: int) -> None:
        super().__init__((_ADDRESS, port), _Handler)
        self.view = LiveView(folder)
        self.one_at_a_time = threading.Lock()
        self.last_asked = -float("inf")
        self.end_was_shown = threading.Event()

    def wait_for_last_look(self) -> None:
        """Give a page that is open the time to fetch the end of the run."""
        if time.monotonic() - self.last_asked < _LAST_LOOK_SECONDS:
            self.end_was_shown.wait(_LAST_LOOK_SECONDS)


class _Handler(BaseHTTPRequestHandler):
    """Answers GET alone, and never with a file that the request names."""

    server: _PageServer
    timeout = 30

    def do_GET(self) -> None:
        if not _OWN_HOST.fullmatch(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, f"Open this page as {_ADDRESS} or localhost")
            return
        path = self.path.partition("?")[0]
        try:
            if path == "/":
                self._send_page()
            elif path == "/state":
                self._send_state()
            else:
                self.send_error(HTTPStatus.NOT_FOUND)
        except InputError as error:
            self.send_error(HTTPStatus.SERVICE_UNAVAILABLE, explain=str(error))

    def log_message(self, format: str, *arguments: object) -> None:
        """Keep no log: the page asks again and again, for as long as the run lasts."""

    def _send_page(self) -> None:
        with self.server.one_at_a_time:
            page = self.server.view.html()
        self._send("text/html", page)

    def _send_state(self) -> None:
        self.server.last_asked = time.monotonic()
        with self.server.one_at_a_time:
            state = self.server.view.state()
        self._send("application/json", json.dumps(state))
        if state["ended"]:
            self.server.end_was_shown.set()

    def _send(self, content_type: str, text: str) -> None:
        body = text.encode(errors="replace")
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{content_type}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)


def main() -> None:
    parent = Parent()
    folder, port = next(parent.requests())
    try:
        server = _PageServer(folder, port)
    except (OSError, OverflowError) as error:
        reason = getattr(error, "strerror", None) or error
        problem = f"Cannot serve the live page on port {port}: {reason}."
        parent.reply(InputError(f"{problem} Choose another port."))
        return
    threading.Thread(target=server.serve_forever, daemon=True).start()
    parent.reply(f"http://{_ADDRESS}:{server.server_address[1]}/")
    if hasattr(os, "nice"):
        os.nice(10)  # the run comes first
    next(parent.requests(), None)  # none comes: this waits for the channel to close
    server.wait_for_last_look()


if __name__ == "__main__":
    main()
