"""Keep two armed runs on this machine from writing the same setpoint."""

import asyncio
import time
from contextlib import ExitStack

from filelock import FileLock, Timeout

from fmus._common.cache import cache_root, digest
from fmus._common.errors import RunError
from fmus._hardware.tagmap import LOOPBACK, TagMap


async def claim_setpoints(tag_map: TagMap, patience: float) -> ExitStack:
    """Lock the setpoints until the result is closed. A run that is just ending is waited for."""
    server = tag_map.server
    host = LOOPBACK if server.host == "localhost" else server.host
    deadline = time.monotonic() + patience
    with ExitStack() as locks:
        for name, tag in tag_map.inputs.items():
            key = digest(host, str(server.port), *sorted(tag_map.places(tag)))
            lock = FileLock(cache_root() / "armed" / f"{key}.lock")
            while not _try_lock(lock, locks):
                if time.monotonic() > deadline:
                    raise RunError(
                        f"Cannot arm: another run controls {name} at {server.url}, or is still "
                        "trying to write its safe value. End that run, or wait for it."
                    )
                await asyncio.sleep(0.05)
        return locks.pop_all()


def _try_lock(lock: FileLock, locks: ExitStack) -> bool:
    try:
        locks.enter_context(lock.acquire(blocking=False))
    except Timeout:
        return False
    except OSError as error:
        raise RunError(
            f"Cannot arm: cannot write to {cache_root()}: {error.strerror}. "
            "Set PLANTLOOP_CACHE to a writable folder."
        ) from None
    return True
