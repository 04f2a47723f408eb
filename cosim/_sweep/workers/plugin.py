"""What a Dask worker does for a sweep. A worker stalls while it imports this, so it stays light."""

import asyncio
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

import distributed

from cosim._sweep.outcome import Outcome
from cosim._sweep.workers.runners import RunnerPool


class SweepPlugin(distributed.WorkerPlugin):  # type: ignore[misc]
    """Holds a sweep's files and child processes on each worker, also one that joins later."""

    def __init__(self, files: dict[str, bytes], timeout: float) -> None:
        self._files = files
        self._timeout = timeout

    def setup(self, worker: Any) -> None:
        folder = tempfile.mkdtemp(prefix="plantloop-", dir=worker.local_directory)
        self._folder = Path(folder).resolve()
        for place, content in self._files.items():
            (self._folder / place).parent.mkdir(parents=True, exist_ok=True)
            (self._folder / place).write_bytes(content)
        self._pool = RunnerPool(self._timeout, self._folder)

    def teardown(self, worker: Any) -> None:
        self._pool.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def run(self, study: dict[str, Any]) -> Outcome:
        outcome = self._pool.run(study)
        if self._pool.is_closed:  # this worker is leaving, which is no fault of the case
            raise distributed.Reschedule
        outcome["message"] = outcome["message"].replace(f"{self._folder}{os.sep}", "")
        return outcome


class SweepJanitor(distributed.SchedulerPlugin):  # type: ignore[misc]
    """Takes a sweep's plugin off the cluster when its client is gone, as after a kill."""

    def __init__(self, name: str, client: str) -> None:
        self.name, self._client = name, client

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            self._task = asyncio.ensure_future(self._tidy(scheduler))

    async def _tidy(self, scheduler: Any) -> None:
        if scheduler.plugins.get(self.name) is self:  # else the sweep has been resumed
            scheduler.remove_plugin(self.name)
            if self.name in scheduler.worker_plugins:
                await scheduler.unregister_worker_plugin(None, self.name)


def run_case(plugin_name: str, study: dict[str, Any]) -> Outcome:
    plugin: SweepPlugin = distributed.get_worker().plugins[plugin_name]
    return plugin.run(study)
