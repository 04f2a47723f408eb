import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest

import cosim
from cosim._study import load_study
from cosim._sweep.shipping import Shipment
from cosim._sweep.sweep import sweep

distributed = pytest.importorskip("distributed")

OPTIONS = "controller.options.class"
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(condition):
    while not (found := condition()):
        time.sleep(0.1)
    return found


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and its two workers by process id. They have a cache of their own."""
    folder = tmp_path / "cluster"
    folder.mkdir()
    environment = os.environ | {"PLANTLOOP_CACHE": str(folder / "cache")}
    contact = folder / "scheduler.json"
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, "--scheduler-file", contact]
            process = subprocess.Popen([*command, *LOOPBACK], cwd=folder, env=environment)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        options = ["--no-nanny", "--nthreads", "1", "--local-directory", folder]
        workers = [start("worker", *options) for _ in range(2)]
        address = json.loads(contact.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2)
        yield address, {worker.pid: worker for worker in workers}


def test_a_cluster_gives_the_local_result_although_a_worker_is_killed(project, cluster):
    address, workers = cluster
    log, pardon = project / "log", project / "pardon"
    log.touch()
    plan = {"grid": {f"{OPTIONS}.mood": "hang,calm,quiet"}, "samples": 2}
    elsewhere = {OPTIONS: {"log": log, "pardon": pardon, "forbidden": str(project)}}
    with ThreadPoolExecutor() as threads:
        remote = threads.submit(
            sweep,
            project / "loop.toml",
            **plan,
            set=elsewhere,
            out=project / "a",
            scheduler=address,
        )
        try:
            wait_for(lambda: "hang " in log.read_text() or (remote.done() and remote.result()))
            words = log.read_text().split()
            workers[int(words[words.index("hang") + 1])].kill()
        finally:
            pardon.touch()
    assert remote.result().counts == {"completed": 6}

    row = remote.result().table.iloc[3]
    here = cosim.run(project / "loop.toml", set={"seed": 1}, out=project / "b", report=False)
    assert (row[f"{OPTIONS}.mood"], row["seed"]) == ("hang", 1)
    assert row["gap"] == pytest.approx(here.summary["gap"], rel=1e-12)


def test_a_sweep_that_dies_leaves_nothing_on_the_cluster(project, tmp_path):
    from cosim._sweep.workers import cluster as our_cluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **options) as here:
        shipment = Shipment([load_study(project / "loop.toml")])
        sweeping = our_cluster.cluster_workers(here.scheduler_address, shipment, "ours", 60)
        sweeping.__enter__()
        assert list(tmp_path.glob("*/worker-*/plantloop-*"))
        (client,) = (name for name in here.scheduler.client_comms)
        here.loop.add_callback(here.scheduler.remove_client, client)  # as when its socket closes
        wait_for(lambda: not list(tmp_path.glob("*/worker-*/plantloop-*")))
        assert "ours" not in {*here.scheduler.worker_plugins, *here.scheduler.plugins}
        with suppress(ValueError):  # there is no plugin left to remove
            sweeping.__exit__(None, None, None)


def test_only_the_files_that_the_study_needs_are_shipped(project):
    package = project / "Library"
    (package / "results").mkdir(parents=True)
    for name in ("package.mo", "package.order", "results/signals.csv"):
        (package / name).touch()
    shipment = Shipment([load_study(project / "loop.toml", {"libraries": ["Library"]})])
    names = {place.partition("/")[2] for place in shipment.pack()}
    expected = {"Lag.mo", "fickle.py", "beside.py", "Library/package.mo", "Library/package.order"}
    assert names == expected
