"""Workers of an existing Dask cluster. They get the study's files from us, not from a disk."""

import contextlib
import importlib.metadata
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import distributed

from cosim._study import Study
from cosim._sweep.outcome import Outcome, failure
from cosim._sweep.shipping import Shipment
from cosim._sweep.workers.local import Workers
from cosim._sweep.workers.plugin import SweepJanitor, SweepPlugin, run_case
from cosim._terminal import say
from fmus._common.errors import InputError, RunError

_SECONDS_TO_ANSWER = 15
_LEAST_BACKLOG = 64  # enough waiting cases for a cluster to see that it should grow


@contextlib.contextmanager
def cluster_workers(
    address: str, shipment: Shipment, name: str, timeout: float
) -> Iterator[Workers]:
    """Yield the cluster's workers. A resumed sweep replaces what it left there under `name`."""
    with _connect(address) as client:
        _check_versions(client)
        threads = sum(client.nthreads().values())
        if not threads:
            say(f"Waiting for a worker to join {address}.", stderr=True)
        client.register_plugin(SweepJanitor(name, client.id), name=name)
        client.register_plugin(SweepPlugin(shipment.pack(), timeout), name=name)

        def submit(study: Study) -> _Task:
            if client.status != "running":
                raise _lost(address)
            return _Task(
                client.submit(run_case, name, shipment.relocate(study.as_table()), pure=False),
                address,
            )

        try:
            yield Workers(submit, max(2 * threads, _LEAST_BACKLOG))
        finally:
            if client.status == "running":
                with contextlib.suppress(OSError):
                    client.unregister_worker_plugin(name)
            else:
                _close_quietly(client)


@dataclass(frozen=True)
class _Task:
    future: Any
    address: str

    def done(self) -> bool:
        return bool(self.future.done())

    def result(self) -> Outcome:
        """Dask runs a lost worker's cases again, but gives up on one that keeps killing workers."""
        try:
            outcome: Outcome = self.future.result()
        except distributed.KilledWorker:
            return failure("crashed", "Each Dask worker that took this case died.")
        except Exception as error:
            if self.future.client.status != "running" or self.future.cancelled():
                raise _lost(self.address) from None
            raise RunError(
                f"A Dask worker cannot run cases: {error!r}. Mend it, and add --resume."
            ) from error
        return outcome


def _lost(address: str) -> RunError:
    return RunError(f"Lost the Dask scheduler at {address}. Add --resume to go on from here.")


def _connect(address: str) -> Any:
    try:
        return distributed.Client(address, timeout=_SECONDS_TO_ANSWER, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address}: {str(error).rstrip('.')}. "
            "Give the address that `dask scheduler` prints."
        ) from None


def _close_quietly(client: Any) -> None:
    """Closing a client that is trying to reconnect logs a long traceback beside our message."""
    logger = logging.getLogger("distributed.client")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        client.close()
    finally:
        logger.disabled = was_disabled


def _check_versions(client: Any) -> None:
    ours = importlib.metadata.version("plantloop")
    versions = client.run(importlib.metadata.version, "plantloop", on_error="return")
    try:
        versions["the scheduler"] = client.run_on_scheduler(importlib.metadata.version, "plantloop")
    except ImportError as error:
        versions["the scheduler"] = error
    for place, version in versions.items():
        if version != ours:
            found = f"plantloop {version}" if isinstance(version, str) else "no plantloop"
            raise InputError(f"--scheduler: {place} has {found}. Install plantloop {ours} there.")
