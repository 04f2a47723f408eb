"""Our version of the TMA paper's result figures, and the tables of docs/paper.md.

Run `python benchmarks/paper.py`. It needs the `benchmark` extra. It prints the tables as Markdown
and draws the figures into docs/images. No result depends on the speed of the machine.
"""

import argparse
import io
import math
import statistics
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure
from methods import minutes, print_header, print_row
from methods_cases import (
    MASS_FRACTIONS,
    SEEDS,
    WILLIAMS_OTTO,
    Overrides,
    combine,
    rate_changes,
    span_noise,
    starts,
)
from PIL import Image

import cosim

IMAGES = Path(__file__).parents[1] / "docs" / "images"
COLOURS = {
    "none": "#7f7f7f",
    "tma-published": "#cc79a7",
    "tma-no-time": "#e69f00",
    "tma": "#0072b2",
    "rls, 10 min": "#e69f00",
    "rls, 20 min": "#0072b2",
}
PROFIT = "controller.profit"
REACTOR = {PROFIT: "Profit per min", "plant.F_B": "F_B, L/min", "plant.T": "T, °C"}
REACTOR_LIMITS = {"plant.c_A": "c_A, mol/L", "plant.c_G": "c_G, mol/L"}
MASS_REACTOR = {PROFIT: "Profit per s", "plant.F_B": "F_B, kg/s", "plant.T": "T, °C"}
RIG = {PROFIT: "Profit per min", "rig.q_set": "q, L/min", "rig.Fr_set": "Fr, L/min"}
RIG_STUDIES = ("van-de-vusse-paper", "van-de-vusse-paper-constrained")
INLETS = (19, 20, 21, 22, 23)  # °C
STUDYS_INLET = 21
NO_DRIFTS = {"controller.mhe.drift_bounds": dict.fromkeys(("c_A", "c_B", "T", "Tc"), 1e-9)}
MOST_ROWS = 600  # of a run that is drawn
LEFT_OUT = {
    "signal": "measurement",
    "static_gain": False,
    "reuse": 1,
    "time_order": 1,
    "probe": 0,
}


class Job(NamedTuple):
    study: str
    method: str
    overrides: Overrides


@dataclass(frozen=True)
class Run:
    """One run's summary, and enough of its signals to draw."""

    summary: dict[str, Any]
    signals: pd.DataFrame

    @property
    def profit(self) -> float:
        return self.summary["final_profit"]

    @property
    def gap(self) -> float:
        return 100 * self.summary["gap"]

    @property
    def violation(self) -> float:
        return 100 * self.summary["violation"]

    @property
    def settling(self) -> float:
        time = self.summary["settling_time"]
        return math.inf if time is None else time / 60


Runner = Callable[[Iterable[Job]], list[Run]]


def simulate(job: Job) -> Run:
    overrides = job.overrides | {"controller.method": job.method}
    with tempfile.TemporaryDirectory() as folder:
        result = cosim.run(job.study, set=overrides, out=folder, report=False)
        signals = result.signals.filter(regex=r"^(time|plant\.|rig\.|controller\.profit)")
        return Run(dict(result.summary), signals.iloc[:: math.ceil(len(signals) / MOST_ROWS)])


def draw(name: str, runs: dict[str, Run], panels: dict[str, str]) -> None:
    """Plot one signal in each panel, with the plant's optimum dashed and output limits in red."""
    columns = len(panels) if len(panels) < 5 else 3
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(10, 0.5 + 2.2 * rows), dpi=100, layout="constrained")
    summary = next(iter(runs.values())).summary
    phase, loop = summary["phases"][0], summary["loop"]
    optima = {signal: phase["optimal_inputs"][key] for key, signal in loop["inputs"].items()}
    optima[PROFIT] = phase["optimum"]
    limited = phase["limits"].keys() & loop["measurements"].keys()
    limits = {loop["measurements"][key]: phase["limits"][key][1] for key in limited}
    for place, (signal, title) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, place, xlabel="min", xmargin=0)
        axes.set_title(title, loc="left", fontsize="medium")
        axes.spines[["top", "right"]].set_visible(False)
        for label, run in runs.items():
            time, values = run.signals["time"] / 60, run.signals[signal]
            axes.plot(time, values, color=COLOURS[label], linewidth=1.2, label=label)
        if signal in optima:
            axes.axhline(optima[signal], color="k", linestyle="--", linewidth=0.8, label="optimum")
        if signal in limits:
            axes.axhline(limits[signal], color="#d50000", linestyle=":", label="limit")
    lines = {line.get_label(): line for axes in figure.axes for line in axes.get_lines()}
    figure.legend(lines.values(), lines, loc="outside upper left", ncols=len(lines), frameon=False)
    figure.savefig(picture := io.BytesIO(), format="png")
    palette = Image.open(picture).convert("RGB").quantize(48, Image.Quantize.FASTOCTREE)
    palette.save(IMAGES / f"paper-{name}.png", optimize=True)


def start_table(title: str, *cells: str) -> None:
    measures = "Runs", "Within 1 %", "Median gap, %", "Worst gap, %", "Median settling, min"
    print_header(title, *cells, *measures)


def spread(runs: list[Run]) -> list[object]:
    gaps = [run.gap for run in runs]
    return [
        len(runs),
        sum(gap <= 1 for gap in gaps),
        f"{statistics.median(gaps):z.2f}",
        f"{max(gaps):z.2f}",
        minutes(statistics.median(run.settling for run in runs)),
    ]


def from_every_start(study: str, method: str, overrides: Overrides | None = None) -> list[Job]:
    """From the study's own start, which is the one that is drawn, and then from twelve others."""
    box = MASS_FRACTIONS if study == "williams-otto-rto" else WILLIAMS_OTTO
    return [Job(study, method, start | (overrides or {})) for start in [{}, *starts(box)]]


def compare_methods(run: Runner, study: str, figure: str, panels: dict[str, str]) -> None:
    start_table(study, "Method", "Profit", "Worst violation, %")
    drawn = {}
    for method in ("none", "tma-published", "tma-no-time", "tma"):
        runs = run(from_every_start(study, method))
        drawn[method] = runs[0]
        violation = max(each.violation for each in runs)
        print_row(f"`{method}`", f"{runs[0].profit:.0f}", f"{violation:.2f}", *spread(runs))
    draw(figure, drawn, panels)


def unconstrained(run: Runner) -> None:
    compare_methods(run, "williams-otto", "5", REACTOR)


def constrained(run: Runner) -> None:
    compare_methods(run, "williams-otto-constrained", "7", REACTOR | REACTOR_LIMITS)


def noise(run: Runner) -> None:
    """The scored hour holds two whole periods of the probe."""
    seeded = combine([{}, *starts(WILLIAMS_OTTO)], [{"seed": seed} for seed in range(SEEDS)])
    of_span = combine(seeded, [span_noise()])
    start_table("Noise", "Noise", "Settings of")
    for title, study, variations in (
        ("1 % of each value", "williams-otto-noisy", seeded),
        ("5 % of span", "williams-otto", of_span[:5]),
        ("5 % of span", "williams-otto-noisy", of_span),
    ):
        runs = run(Job(study, "tma", overrides) for overrides in variations)
        print_row(title, f"`{study}`", *spread(runs))
    draw("6", {"tma": runs[0]}, REACTOR)


def parts(run: Runner) -> None:
    """What each part of the extension does, and plants that it was not tuned on."""
    start_table("The extension", "`tma` on `williams-otto` with")
    for key, value in LEFT_OUT.items():
        runs = run(from_every_start("williams-otto", "tma", {f"controller.tma.{key}": value})[:7])
        written = f'"{value}"' if isinstance(value, str) else str(value).lower()
        print_row(f"`{key} = {written}`", *spread(runs))
    runs = run(from_every_start("williams-otto", "tma", {"controller.start_time": "10 min"})[:7])
    print_row("Control from minute 10", *spread(runs))
    changed = combine(starts(WILLIAMS_OTTO), rate_changes())
    runs = run(Job("williams-otto", "tma", overrides) for overrides in changed)
    print_row("Rate constants ±30 %", *spread(runs))


def inlets_at(temperature: float) -> Overrides:
    return {"components.rig.parameters": {"T_feed": temperature, "T_coolant": temperature}}


def rig(run: Runner) -> None:
    cells = "`none`", "`tma`", "Gain", "Optimum", "Violation of `tma`, %"

    def compare(title: str, study: str, overrides: Overrides) -> dict[str, Run]:
        shared = {key: value for key, value in overrides.items() if ".tma." not in key}
        none, tma = run([Job(study, "none", shared), Job(study, "tma", overrides)])
        gain = f"{100 * (tma.profit / none.profit - 1):+z.0f} %" if none.profit > 0 else "–"
        profits = f"{none.profit:.2f}", f"{tma.profit:.2f}", gain, f"{tma.summary['optimum']:.2f}"
        print_row(title, *profits, f"{tma.violation:.2f}", minutes(tma.settling))
        return {"none": none, "tma": tma}

    for study, figure, panels in zip(
        RIG_STUDIES, ("9", "10"), (RIG, RIG | {"rig.T": "T, °C"}), strict=True
    ):
        print_header(study, "Case", *cells, "Settling of `tma`, min")
        for inlet in INLETS:
            runs = compare(f"Inlets at {inlet} °C", study, inlets_at(inlet))
            if inlet == STUDYS_INLET:
                draw(figure, runs, panels)
        compare("No drifts", study, NO_DRIFTS)
        compare("θ₁ from the model", study, {"controller.tma.initial_gradient": "model"})
    # These concern the limit, so they end the second table.
    compare("No ε", study, {"controller.tma.limit_offset": False})
    residual = {"controller.tma.signal": "residual", "controller.tma.step_size": 1.8}
    compare("The residual, and no drifts", study, NO_DRIFTS | residual)
    for inlet in INLETS[2:]:
        compare(f"The residual, at {inlet} °C", study, inlets_at(inlet) | residual)


def least_squares(run: Runner) -> None:
    start_table("RLS and RELS on the measured cost", "Method", "Period, min")
    drawn = {}
    for method, count in (("rls", 9), ("rels", 3)):
        for period in (10, 20):
            tuning = {f"controller.{method}": {"signal": "measurement", "period": 60 * period}}
            runs = run(from_every_start("williams-otto-rto", method, tuning)[:count])
            print_row(f"`{method}`", period, *spread(runs))
            if method == "rls":
                drawn[f"rls, {period} min"] = runs[0]
    draw("rls", drawn, MASS_REACTOR)


SECTIONS = {
    section.__name__: section
    for section in (unconstrained, noise, constrained, parts, rig, least_squares)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=SECTIONS, help="one table, and its figures")
    parser.add_argument("--workers", type=int, help="processes; one for each core by default")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers) as pool:
        for name in [options.only] if options.only else SECTIONS:
            SECTIONS[name](lambda jobs: list(pool.map(simulate, jobs)))


if __name__ == "__main__":
    main()
