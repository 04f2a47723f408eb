"""Speed: the controller beside do-mpc and acados, its accuracy, whole processes, and growth.

Run `python benchmarks/speed.py`. It prints Markdown tables; only its wall times need an idle
machine. Name sections to run only those.
With `--acados FOLDER`, acados is taken from a folder filled by

    pip install --no-deps --target FOLDER comma-deps-acados
"""

import argparse
import os
import platform
import tempfile
from importlib.metadata import version
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"  # for every peer alike, and before NumPy reads it

from methods import print_table  # noqa: E402
from speed_parts import growth, processes, samples  # noqa: E402

SECTIONS = {
    "controller": samples.controller_table,
    "moves": samples.moves_table,
    "processes": processes.start_table,
    "duration": processes.duration_table,
    "growth": growth.growth_table,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("--acados", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    if unknown := set(options.sections) - SECTIONS.keys():
        parser.error(f"no section is named {min(unknown)}")
    peers = ", ".join(f"{name} {version(name)}" for name in ("casadi", "do-mpc"))
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {peers}"
    )
    with tempfile.TemporaryDirectory() as scratch:
        tables = [SECTIONS[name](Path(scratch)) for name in options.sections or SECTIONS]
        if options.acados:
            tables.append(samples.acados_table(Path(scratch), options.acados.resolve()))
        for table in tables:
            print_table(table)


if __name__ == "__main__":
    main()
