"""The master: its speed beside `fmpy.simulate_fmu`, and its coupling error on Van de Vusse.

Run `python benchmarks/master.py`. It prints two Markdown tables. Times are CPU times, with those
of child processes, and the best of several rounds.
"""

import os
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

import fmpy
import numpy as np

import cosim
from cosim._master import Component, System, Wiring
from cosim._study.paths import BUNDLED_PACKAGE
from fmus._build import build

ROUNDS = 3
STEPS = (500, 50_000)
START = {"F_B": 300.0, "T": 90.0}


def cpu_seconds() -> float:
    children = os.times()
    return time.process_time() + children.children_user + children.children_system


def best_times(jobs: list[Callable[[], object]]) -> list[float]:
    """The jobs take turns, so that a busy moment of the machine does not favour one."""
    best = [np.inf] * len(jobs)
    for _ in range(ROUNDS):
        for index, job in enumerate(jobs):
            started = cpu_seconds()
            job()
            best[index] = min(best[index], cpu_seconds() - started)
    return best


def simulate(wiring: Wiring, steps: int) -> list:
    with System(wiring) as system:
        rows = [system.row()]
        system.hold(steps)
        for _ in range(steps):
            system.step()
            rows.append(system.row())
    return rows


def as_foreign(fmu: Path, out: Path) -> Path:
    """The same FMU under another tool's name, which the master runs in a process of its own."""
    with zipfile.ZipFile(fmu) as original, zipfile.ZipFile(out, "w") as copy:
        for name in original.namelist():
            data = original.read(name)
            if name == "modelDescription.xml":
                data = data.replace(b'generationTool="', b'generationTool="not ')
            copy.writestr(name, data)
    return out


def compare_speed(label: str, fmu: Path, steps: int, folder: Path) -> None:
    study = folder / "study.toml"
    study.write_text(f"format = 1\nduration = {steps}\nstep = 1\n[components.plant]\nfmu = '{fmu}'")

    def wire() -> Wiring:
        return Wiring({"plant": Component(fmu, start=START)}, {}, {}, 1.0)

    recorded = wire().members["plant"].recorded
    start = {"components.plant.start": START}
    peer, master, run = best_times(
        [
            lambda: fmpy.simulate_fmu(
                fmu,
                validate=False,
                stop_time=steps,
                output_interval=1,
                start_values=START,
                output=recorded,
            ),
            lambda: simulate(wire(), steps),
            lambda: cosim.run(study, set=start, out=folder / "out", overwrite=True, report=False),
        ]
    )
    cells = [f"{1e3 * each:.0f} ms ({each / peer:.2f})" for each in (master, run)]
    print(f"| {label} | {steps} | {1e3 * peer:.0f} ms | {' | '.join(cells)} |", flush=True)


def coupling_error(scheme: str, step: int) -> float:
    """The worst error in an hour after a move of both flows, as a share of the signal's range."""

    def component(model: str, **start: float) -> Component:
        return Component(build(BUNDLED_PACKAGE, f"Plants.VanDeVusse.{model}"), start=start)

    moved = {"q_set": 1.2, "Fr_set": 6.0}
    whole = Wiring({"plant": component("Coupled", **moved)}, {}, {}, step)
    halves = Wiring(
        {"rig": component("Rig", **moved), "chemistry": component("Chemistry")},
        {"chemistry.q": "rig.q", "chemistry.T": "rig.T", "rig.P": "chemistry.P"},
        {},
        step,
        scheme,
    )
    reference, coupled = (
        dict(zip(wiring.columns, np.transpose(simulate(wiring, 3600 // step)), strict=True))
        for wiring in (whole, halves)
    )
    errors = []
    for name in ("rig.T", "rig.Tc", "chemistry.c_A", "chemistry.c_B", "chemistry.P"):
        exact = reference[f"plant.{name.partition('.')[2]}"]
        errors.append(np.abs(coupled[name] - exact).max() / np.ptp(exact))
    return max(errors)


def main() -> None:
    print("| FMU | Steps | `simulate_fmu` | Master (ratio) | `cosim.run`, with CSV (ratio) |")
    print("|---|---|---|---|---|")
    own = build(BUNDLED_PACKAGE, "Plants.WilliamsOtto.Reactor")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for label, fmu in (("plantloop's", own), ("foreign", as_foreign(own, folder / "a.fmu"))):
            for steps in STEPS:
                compare_speed(label, fmu, steps, folder)

    print("\n| Step | Gauss-Seidel | Jacobi |\n|---|---|---|")
    for step in (8, 4, 2, 1):
        errors = (coupling_error(scheme, step) for scheme in ("gauss-seidel", "jacobi"))
        print(f"| {step} s | {' | '.join(f'{100 * error:.2f} %' for error in errors)} |")


if __name__ == "__main__":
    main()
