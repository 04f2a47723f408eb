"""What armed runs on this machine know of each other: who has a setpoint, and where it was left."""

import asyncio
import json
import math
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress

from filelock import FileLock, Timeout

from fmus._common.cache import cache_root, digest
from fmus._common.errors import RunError
from fmus._hardware.tagmap import TagMap

Stretch = tuple[float, float] | None  # in which our writes may leave a setpoint; None: not ours
_LONGEST_WRITE = 0.5  # seconds for which a slow disk may hold up the master


class Claim:
    """A lock and a record for each setpoint. `identities` are the driver's names for them."""

    def __init__(self, tag_map: TagMap, identities: Mapping[str, str]) -> None:
        self._tag_map = tag_map
        self._paths = {
            name: cache_root() / "armed" / digest(identity) for name, identity in identities.items()
        }
        self._locks = ExitStack()
        self._recorded: dict[str, Stretch] = {}

    async def lock(self, patience: float) -> None:
        """Keep other runs off until `release`. A run that is just ending is waited for."""
        deadline = time.monotonic() + patience
        with ExitStack() as locks:
            for name, path in self._paths.items():
                lock = FileLock(path.with_suffix(".lock"))
                while not _try_lock(lock, locks):
                    if time.monotonic() > deadline:
                        raise RunError(
                            f"Cannot arm: another run controls {name} at "
                            f"{self._tag_map.server.url}, or is still trying to write its safe "
                            "value. End that run, or wait for it."
                        )
                    await asyncio.sleep(0.05)
            self._locks = locks.pop_all()

    def release(self) -> None:
        self._locks.close()

    def is_foreign(self, name: str, value: float) -> bool:
        """Tell whether someone else had or has set it, since the last armed run was in control."""
        tag = self._tag_map.inputs[name]
        with suppress(OSError, ValueError, TypeError):
            stretch = json.loads(self._paths[name].with_suffix(".json").read_bytes())
            if stretch is None:
                return True
            low, high = stretch
            return not math.isnan(value) and not tag.is_near(value, min(max(value, low), high))
        return False

    async def record(self, stretches: Mapping[str, Stretch]) -> None:
        news = {k: each for k, each in stretches.items() if self._recorded.get(k, ()) != each}
        if news:
            self._recorded |= news
            writing = asyncio.ensure_future(asyncio.to_thread(self._write, news))
            await asyncio.wait([writing], timeout=_LONGEST_WRITE)

    def _write(self, stretches: Mapping[str, Stretch]) -> None:
        for name, stretch in stretches.items():
            draft, path = (self._paths[name].with_suffix(end) for end in (".partial", ".json"))
            try:
                draft.write_text(json.dumps(stretch), encoding="utf-8")
                draft.replace(path)
            except OSError:  # an old record would keep the safe value from a setpoint of ours
                with suppress(OSError):
                    path.unlink()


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
