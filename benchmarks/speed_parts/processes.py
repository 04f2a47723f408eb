"""Wall time and memory of whole `plantloop` processes."""

import contextlib
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import psutil

REPEATS = 5
MEGABYTE = 1e6


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_bytes: int


def plantloop(*arguments: object, cache: Path) -> Usage:
    command = [sys.executable, "-m", "cosim", *map(str, arguments)]
    environment = os.environ | {"PLANTLOOP_CACHE": str(cache)}
    started, cpu_before, peak = time.perf_counter(), _children_cpu(), 0
    process = psutil.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.005)
    if process.wait():
        sys.exit(f"This failed: {' '.join(command)}")
    return Usage(time.perf_counter() - started, _children_cpu() - cpu_before, peak)


def _children_cpu() -> float:
    times = os.times()
    return times.children_user + times.children_system


def start_table(scratch: Path) -> Iterator[list[str]]:
    yield ["Command", "Runs", "Wall time, median (s)", "CPU time (s)"]
    run = ("run", "williams-otto", "--overwrite", "--out", scratch / "start")
    for label, arguments, repeats in (
        ("`plantloop run williams-otto`, empty cache", run, 1),
        ("`plantloop run williams-otto`, warm", run, REPEATS),
        ("`plantloop --help`", ("--help",), REPEATS),
    ):
        usages = [plantloop(*arguments, cache=scratch / "cache-start") for _ in range(repeats)]
        wall, cpu, _ = map(statistics.median, zip(*usages, strict=True))
        yield [label, str(repeats), f"{wall:.2f}", f"{cpu:.2f}"]


def duration_table(scratch: Path) -> Iterator[list[str]]:
    yield ["Duration", "Wall time (s)", "CPU time (s)", "Peak memory (MB)", "Report (MB)"]
    cache, last = scratch / "cache-start", None
    plantloop("check", "williams-otto-noisy", cache=cache)
    # With noise the solvers never come to rest, so a long run is not made of easy samples.
    for hours in (4, 40, 400):
        out = scratch / f"duration-{hours}"
        options = ("--set", f"duration={hours * 3600}", "--out", out)
        usage = plantloop("run", "williams-otto-noisy", *options, cache=cache)
        times = usage.seconds, usage.cpu_seconds
        cells = [f"{seconds:.1f}" for seconds in times]
        if last:
            cells = [
                f"{now:.1f} ({now / then:.1f}×)" for now, then in zip(times, last, strict=True)
            ]
        last, sizes = times, (usage.peak_bytes, (out / "report.html").stat().st_size)
        yield [f"{hours} h", *cells, *(f"{size / MEGABYTE:.1f}" for size in sizes)]
