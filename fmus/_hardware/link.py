"""The loop that carries the guard's decisions to the rig, whatever the master is doing."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from fmus._hardware.driver import NO_ANSWER, LinkError, connect, disconnect, drop, within
from fmus._hardware.guard import Guard
from fmus._hardware.protocols import create_driver
from fmus._hardware.tagmap import TagMap

_FIRST_RETRY = 0.1
_LONGEST_RETRY = 1.0


class Link:
    """Reads, then writes, at every poll and whenever it is hurried. Reconnects until closed."""

    def __init__(self, tag_map: TagMap) -> None:
        self._tag_map = tag_map
        self._driver = create_driver(tag_map)
        self.guard = Guard(tag_map, self._driver.info)
        self._task: asyncio.Task[None] | None = None
        self._hurry = asyncio.Event()
        self._progress = asyncio.Condition()
        self._cycles_begun = 0
        self._cycles_ended = 0
        self._has_write_in_doubt = False

    async def open(self) -> None:
        """Connect and start the loop. A first attempt that fails is final: it may be a password."""
        await connect(self._driver, self._tag_map)
        self._task = asyncio.create_task(self._run())

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
            self._task = None
            await disconnect(self._driver, self._tag_map)

    def identify(self, name: str) -> str:
        return self._driver.identify(name)

    def raise_if_crashed(self) -> None:
        if self._task and self._task.done() and not self._task.cancelled():
            self._task.result()

    def hurry(self) -> None:
        """Begin the next cycle now, rather than at the next poll."""
        self._hurry.set()

    async def exchange(self, patience: float) -> bool:
        """Ask for a fresh cycle, and tell whether it ended within `patience` seconds."""
        wanted = self._cycles_begun + 1
        self.hurry()
        return await self.wait_for(lambda: self._cycles_ended >= wanted, patience)

    async def wait_for(self, condition: Callable[[], bool], patience: float) -> bool:
        """Wait until `condition` holds at the end of a cycle, and tell whether it does."""
        with suppress(TimeoutError):
            async with asyncio.timeout(patience), self._progress:
                await self._progress.wait_for(condition)
        return condition()

    async def secure(self, patience: float) -> bool:
        """Wait until the latched safe values have been read back, and tell whether they were."""
        deadline = time.monotonic() + patience
        self.hurry()
        while await self.wait_for(self._is_secure, deadline - time.monotonic()):
            if not self._has_write_in_doubt:
                return True
            # A write that timed out can still be applied, after ours. Watch for that a while.
            if not await self.wait_for(lambda: not self._is_secure(), self._tag_map.server.timeout):
                self._has_write_in_doubt = False
        return False

    def _is_secure(self) -> bool:
        return not self.guard.unconfirmed()

    async def _run(self) -> None:
        is_connected, retry = True, _FIRST_RETRY
        while True:
            self._hurry.clear()
            self._cycles_begun += 1
            try:
                if not is_connected:
                    await connect(self._driver, self._tag_map)
                await self._cycle()
                is_connected, retry = True, _FIRST_RETRY
            except LinkError as error:
                # The first reason is kept, so that a long outage is one message.
                self.guard.lose_link(self.guard.link.reason or str(error), time.monotonic())
                await drop(self._driver, self._tag_map, error)
                is_connected = False
            async with self._progress:
                self._cycles_ended = self._cycles_begun
                self._progress.notify_all()
            if is_connected:
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._tag_map.server.poll):
                        await self._hurry.wait()
            else:
                await asyncio.sleep(retry)
                retry = min(2 * retry, _LONGEST_RETRY)

    async def _cycle(self) -> None:
        if self.guard.safe_reason:
            await self._write(has_read=False)  # reading may be what fails
        readings = await within(self._tag_map.server.timeout, self._driver.read())
        self.guard.observe(readings, time.monotonic())
        await self._write(has_read=True)
        self.guard.link.update("", time.monotonic())

    async def _write(self, *, has_read: bool) -> None:
        writes = self.guard.plan(time.monotonic(), has_read=has_read)
        if not writes:
            return
        try:
            refusals = await within(self._tag_map.server.timeout, self._driver.write(writes))
        except LinkError:
            self._has_write_in_doubt = True
            # As a refusal, so that a server that answers only reads runs out of time too.
            self.guard.record(writes, dict.fromkeys(writes, NO_ANSWER), time.monotonic())
            raise
        self.guard.record(writes, refusals, time.monotonic())
