"""Time and memory to read two signals from logs of a million rows, beside pandas.

Each reading has a process of its own. Memory is what it adds to that process's peak (Linux).
"""

import multiprocessing
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROWS = 1_000_000
USED = ["x0", "x1"]


def write(path, kind, width):
    """Write a row each second, of readings with six digits; one in a thousand is bad."""
    stamps = np.datetime_as_string(np.datetime64("2025-05-06") + np.arange(ROWS).astype("m8[s]"))
    numbers = np.random.default_rng(0).uniform(10, 99, (1000, width))
    names = [f"x{index}" for index in range(width)]
    if kind == "Parquet":
        import pandas as pd

        frame = pd.DataFrame(np.tile(numbers, (ROWS // 1000, 1)), columns=names)
        frame.insert(0, "Time", stamps.astype("M8[s]"))
        frame.to_parquet(path)
        return
    cells = [[f"{value:.4f}" for value in row] for row in numbers[1:]] + [["Bad"] * width]
    if kind == "CSV, a row for each tag":
        header = "Time,Tag,Value,Quality"
        tails = [f"{names[n % width]},{row[0]},Good" for n, row in enumerate(cells)]
    else:
        header, tails = ",".join(["Time", *names]), [",".join(row) for row in cells]
    with path.open("w") as file:
        file.write(header + "\n")
        file.writelines(f"{stamp},{tails[n % 1000]}\n" for n, stamp in enumerate(stamps.tolist()))


def read(path, kind, reader):
    import pandas as pd

    from cosim._study.data_sections import TableSection
    from cosim._tables import Log

    def peak():
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024

    memory, started = peak(), time.process_time()
    if reader == "plantloop":
        log = Log(TableSection(file=str(path), time_zone="Europe/Madrid"), USED)
        assert all(len(log.series(name)[0]) > ROWS / 25 for name in USED)
    elif kind == "Parquet":
        pd.read_parquet(path, columns=["Time", *USED])
    else:
        columns = None if "tag" in kind else ["Time", *USED]
        pd.read_csv(path, usecols=columns, parse_dates=["Time"], na_values=["Bad"])
    return time.process_time() - started, peak() - memory


if __name__ == "__main__":
    cases = [("CSV", 4), ("CSV", 50), ("CSV, a row for each tag", 10), ("Parquet", 20)]
    print("| File | Tags | MB | CPU time (s) | pandas (s) | Ratio | Memory (MiB) |")
    print("|---" * 7 + "|")
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, context.Pool(1, maxtasksperchild=1) as pool:
        path = Path(folder) / "log"
        for kind, width in [cases[int(index)] for index in sys.argv[1:]] or cases:
            write(path, kind, width)
            ours, memory = pool.apply(read, (path, kind, "plantloop"))
            theirs, _ = pool.apply(read, (path, kind, "pandas"))
            figures = f"{ours:.1f} | {theirs:.2f} | {ours / theirs:.1f} | {memory:.0f}"
            print(f"| {kind} | {width} | {path.stat().st_size / 1e6:.0f} | {figures} |", flush=True)
