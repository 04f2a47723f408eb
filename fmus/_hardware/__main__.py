"""The process behind the C shim. It outlives its master for long enough to make the rig safe."""

import asyncio
import os
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path

from fmus._hardware.responder import Responder

_WATCH_PERIOD = 0.2


async def _serve(resources: Path) -> None:
    loop, stop, master = asyncio.get_running_loop(), asyncio.Event(), os.getppid()
    responder = Responder(resources, loop)

    def request_stop(*_: object) -> None:
        with suppress(RuntimeError):  # the loop has ended already
            loop.call_soon_threadsafe(stop.set)

    def respond() -> None:
        try:
            responder.serve(os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"))
        finally:
            request_stop()

    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), request_stop)
    threading.Thread(target=respond, daemon=True).start()
    # A child that the master forked keeps the pipe open, so the parent is watched as well.
    while not stop.is_set() and os.getppid() == master:
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), _WATCH_PERIOD)
        if responder.instance:
            responder.instance.link.raise_if_crashed()
    if instance := responder.instance:
        await instance.end("the master is gone, or this process was told to stop")
        if instance.has_control:
            with suppress(OSError):
                print(f"plantloop: {instance.describe_unconfirmed()}", file=sys.stderr)


def main() -> None:
    sys.stdout = sys.stderr  # a stray print must not break a frame
    if sys.platform != "win32":
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # a terminal must not stop us for printing
    asyncio.run(_serve(Path(sys.argv[1])))
    os._exit(0)  # the responder may be blocked in a read, which would hold up an orderly exit


if __name__ == "__main__":
    main()
