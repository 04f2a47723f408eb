"""Serves /health and /metrics. It runs until its input closes, as it does if the run is killed."""

import os
import socket
import socketserver
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path

from cosim._process import Parent
from cosim._report.live.health import Health
from fmus._common.errors import InputError


class _MetricsServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = os.name != "nt"  # on Windows it would share a port that is in use
    daemon_threads = True

    def __init__(self, folder: Path, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _MetricsHandler)
        self.folder = folder


class _MetricsHandler(BaseHTTPRequestHandler):
    server: _MetricsServer
    timeout = 30

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        try:
            if path == "/metrics":
                self._send(HTTPStatus.OK, Health(self.server.folder).metrics(), "version=0.0.4; ")
            elif path != "/health":
                self.send_error(HTTPStatus.NOT_FOUND)
            elif problems := Health(self.server.folder).problems():
                self._send(HTTPStatus.SERVICE_UNAVAILABLE, "".join(f"{p}\n" for p in problems))
            else:
                self._send(HTTPStatus.OK, "ok\n")
        except (InputError, OSError):
            self._send(HTTPStatus.SERVICE_UNAVAILABLE, "the run's files cannot be read yet\n")

    def log_message(self, format: str, *arguments: object) -> None:
        """Keep no log: Prometheus asks again and again."""

    def _send(self, status: HTTPStatus, text: str, version: str = "") -> None:
        body = text.encode(errors="replace")
        self.send_response(status)
        self.send_header("Content-Type", f"text/plain; {version}charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)


def main() -> None:
    parent = Parent()
    folder, host, port = next(parent.requests())
    try:
        server = _MetricsServer(folder, host, port)
    except OSError as error:
        reason = error.strerror or error
        parent.reply(InputError(f"--metrics: cannot listen there: {reason}. Choose another port."))
        return
    threading.Thread(target=server.serve_forever, daemon=True).start()
    parent.reply(server.server_address[1])
    next(parent.requests(), None)  # none comes: this waits for the channel to close


if __name__ == "__main__":
    main()
