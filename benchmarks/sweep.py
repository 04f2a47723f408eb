"""Sweeps: the speed-up of two local workers over one, and memory over 2 000 cases.

Run `python benchmarks/sweep.py` on an idle machine. It prints a Markdown table.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

TIMED_CASES = 60
MANY_CASES = 2000
MARKS = (500, 1000, 1500, 2000)
COMMAND = [sys.executable, "-c", "from cosim._cli import main; main()", "sweep"]
COMMAND += ["--sample", "components.plant.start.T=uniform(76,98)"]
OPEN_LOOP = """
format = 1
duration = "30 min"
step = "30 s"
components.plant.model = "Plants.WilliamsOtto.Reactor"
"""


def start(study: str | Path, out: Path, cases: int, workers: int) -> psutil.Popen:
    options = [study, "--samples", cases, "--workers", workers, "--out", out]
    return psutil.Popen([*COMMAND, *map(str, options)], stdout=subprocess.DEVNULL)


def finish(process: psutil.Popen, out: Path, cases: int) -> None:
    if process.wait() or (out / "results.csv").read_text().count(",completed,") != cases:
        sys.exit("Not every case completed.")


def seconds(out: Path, cases: int, workers: int) -> float:
    started = time.perf_counter()
    finish(start("williams-otto", out, cases, workers), out, cases)
    return time.perf_counter() - started


def peak_memory(out: Path) -> dict[int, tuple[float, float]]:
    """Return the peak MB of the sweep's process and of its largest worker, since the last mark."""
    peaks = dict.fromkeys(MARKS, (0.0, 0.0))
    study = out.with_suffix(".toml")
    study.write_text(OPEN_LOOP)
    process = start(study, out, MANY_CASES, 2)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error, FileNotFoundError):
            done = (out / "cases.jsonl").read_bytes().count(b"\n") - 1
            mark = next(mark for mark in MARKS if done <= mark)
            own = process.memory_info().rss
            worker = max((child.memory_info().rss for child in process.children()), default=0)
            peaks[mark] = (max(peaks[mark][0], own / 1e6), max(peaks[mark][1], worker / 1e6))
        time.sleep(0.25)
    finish(process, out, MANY_CASES)
    return peaks


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        seconds(folder / "warm", 1, 1)
        one, two = (seconds(folder / str(count), TIMED_CASES, count) for count in (1, 2))
        tables = {(folder / name / "results.csv").read_bytes() for name in "12"}
        started = time.perf_counter()
        peaks = peak_memory(folder / "many")
        elapsed = time.perf_counter() - started
    marks = ", ".join(map(str, MARKS))
    own, worker = (
        ", ".join(f"{mb:.0f}" for mb in row) for row in zip(*peaks.values(), strict=True)
    )
    print("| Measure | Result |\n|---|---|")
    print(f"| {TIMED_CASES} whole runs of `williams-otto`, one worker | {one:.1f} s |")
    print(f"| The same with two workers | {two:.1f} s, {one / two:.2f}× as fast |")
    print(f"| Their two tables | {'identical' if len(tables) == 1 else 'DIFFERENT'} |")
    print(f"| {MANY_CASES} runs of its reactor alone for 30 min, two workers | {elapsed:.0f} s |")
    print(f"| Peak memory of the sweep's process, up to case {marks} | {own} MB |")
    print(f"| Peak memory of a worker, likewise | {worker} MB |")


if __name__ == "__main__":
    main()
