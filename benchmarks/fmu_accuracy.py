"""The FMUs' error against SciPy's Radau, and the time that a step and a build take.

Run `python -m benchmarks.fmu_accuracy`. It prints Markdown tables. Times are CPU times, with those
of child processes.
"""

import os
import tempfile
import time
from pathlib import Path

import numpy as np

import models_modelica
from fmus._build import build
from tests.fmus.export import references
from tests.fmus.export.running import CASES, Instance

PLANTS = Path(models_modelica.__file__).with_name("Plants")
STEPS = {"1 s": 1, "2 min": 120, "1 h": 3600}
STOP = 7200
MODELS = {
    "Plants.WilliamsOtto.Reactor": (
        PLANTS,
        references.williams_otto,
        [f"c_{species}" for species in "ABCPEG"],
        {"F_B": 300, "T": 90},
    ),
    "Cases.Robertson": (CASES, references.robertson, ["y[1]", "y[2]", "y[3]"], {}),
    "Cases.Tank": (CASES, references.tank, ["level", "T"], {}),
}


def cpu_time() -> float:
    return sum(os.times()[:4])


def measure(model: str, step: int, folder: Path) -> tuple[float, float]:
    """Return the worst relative error over all states and steps, and the time of a step."""
    source, equations, states, moves = MODELS[model]
    instance = Instance(str(build(source, model)), folder).initialise()
    start = tuple(instance.get(*states))
    instance.set(**moves)
    times = np.arange(step, STOP + 1, step)
    values, spent = [], 0.0
    for _ in times:
        before = time.process_time()
        instance.step(step)
        spent += time.process_time() - before
        values.append(instance.get(*states))
    instance.fmu.freeInstance()
    expected = references.radau(equations, start, STOP)(times)
    return float(np.abs(values / expected - 1).max()), spent / len(times)


def main(scratch: Path) -> None:
    os.environ["PLANTLOOP_CACHE"] = str(scratch / "cache")
    print("| Build, in this order from an empty cache | CPU time |\n|---|---|")
    for model, (source, *_) in MODELS.items():
        before = cpu_time()
        build(source, model)
        print(f"| {model} | {cpu_time() - before:.1f} s |")

    print(f"\n| Model | {' | '.join(STEPS)} |\n|---|{'---|' * len(STEPS)}")
    for model in MODELS:
        results = (measure(model, step, scratch / f"{model}{step}") for step in STEPS.values())
        cells = (f"{error:.0e} ({spent * 1e6:.0f} µs)" for error, spent in results)
        print(f"| {model} | {' | '.join(cells)} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
