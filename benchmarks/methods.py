"""Every method on every bundled study, and the default method against its targets.

Run `python benchmarks/methods.py`. It prints the Markdown tables of docs/results.md. Each figure
comes from the summary of `cosim.run`; none depends on the speed of the machine.
"""

import argparse
import math
import statistics
import tempfile
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from unittest import mock

from methods_cases import Case, Overrides, cases

import cosim
from controllers._methods import DEFAULT_METHOD, METHODS
from cosim._scoring import measures


@dataclass(frozen=True)
class Outcome:
    """One run's measures, with shares in per cent and times in minutes."""

    gap: float
    settling: float  # infinite if the run does not settle
    violation: float
    failures: int
    verdict: str | None


def measure(case: Case, overrides: Overrides) -> Outcome | None:
    """Run one study; None if the run fails."""
    band = mock.patch.object(measures, "SETTLING_BAND", case.band or measures.SETTLING_BAND)
    with band, tempfile.TemporaryDirectory() as folder:
        try:
            summary = cosim.run(case.study, set=overrides, out=folder, report=False).summary
        except cosim.RunError:
            return None
    settling = summary["phases"][-1]["settling_time"]
    # The summary gives no gap where a run beats the optimum by much, as a probe can where the
    # plant barely pays. These studies' optima are known to be right.
    shortfall = (summary["optimum"] - summary["final_profit"]) / abs(summary["optimum"])
    return Outcome(
        gap=100 * shortfall * (1 if summary["sense"] == "maximize" else -1),
        settling=math.inf if settling is None else settling / 60,
        violation=100 * summary["violation"],
        failures=summary["solver_failures"],
        verdict=summary.get("verdict"),
    )


def minutes(time: float) -> str:
    return "–" if math.isinf(time) else f"{time:.1f}" if 0 < time < 10 else f"{time:.0f}"


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(title: str, *cells: str) -> None:
    print(f"\n## {title}\n")
    print_row(*cells)
    print_row(*["---"] * len(cells))


def print_table(rows: Iterable[Sequence[str]]) -> None:
    """Print each row as it comes. The first is the header."""
    print()
    for index, row in enumerate(rows):
        print_row(*row)
        if index == 0:
            print_row(*["---"] * len(row))


def print_targets(chosen: list[Case], pool: Executor, method: str) -> list[Outcome]:
    """Print a row for each case, and return the outcomes of all runs."""
    every = []
    print_header(
        f"`{method}` on the bundled studies (in-sample)",
        *("Case", "Runs", "Median gap, %", "Worst gap, %", "Median settling, min"),
        *("Worst settling, min", "Worst violation, %", "Solver failures", "Target"),
    )
    for case in chosen:
        runs = [run | {"controller.method": method} for run in case.runs]
        outcomes = [outcome for outcome in pool.map(partial(measure, case), runs) if outcome]
        if len(outcomes) < len(case.runs):
            raise SystemExit(f"{case.title}: a run failed.")
        gaps, times = [run.gap for run in outcomes], [run.settling for run in outcomes]
        print_row(
            case.title,
            len(outcomes),
            f"{statistics.median(gaps):z.2f}",
            f"{max(gaps):z.2f}",
            minutes(statistics.median(times)),
            minutes(max(times)),
            f"{max(run.violation for run in outcomes):.2f}",
            sum(run.failures for run in outcomes),
            case.target,
        )
        every += outcomes
    return every


def describe(outcome: Outcome | None) -> str:
    if outcome is None:
        return "failed"
    settling = "" if math.isinf(outcome.settling) else f" ({minutes(outcome.settling)})"
    violation = f" **+{outcome.violation:.1f}**" if outcome.violation >= 0.05 else ""
    return f"{outcome.gap:z.2f}{settling}{violation}"


def print_methods(chosen: list[Case], pool: Executor) -> None:
    """Each method from the study's own start."""
    print_header("Gap in % (settling in min), and violation in bold", "Case", *METHODS)
    for case in chosen:
        runs = [case.runs[0] | {"controller.method": method} for method in METHODS]
        outcomes = dict(zip(METHODS, pool.map(partial(measure, case), runs), strict=True))
        print_row(case.title, *map(describe, outcomes.values()))


def single_run(case: Case) -> Case:
    """The case's first variation, from the start that its study gives."""
    overrides = {key: value for key, value in case.runs[0].items() if ".start." not in key}
    return Case(case.title, case.study, [overrides], band=case.band)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", choices=["targets", "methods"], help="print only this table")
    parser.add_argument("--method", default=DEFAULT_METHOD, help="of the table of targets")
    parser.add_argument("--case", default="", help="only the cases with this in their title")
    parser.add_argument("--workers", type=int, help="processes; one for each core by default")
    options = parser.parse_args()
    chosen = [case for case in cases() if options.case in case.title]
    with ProcessPoolExecutor(options.workers) as pool:
        if options.table != "methods":
            print_targets(chosen, pool, options.method)
        if options.table != "targets":
            print_methods([single_run(case) for case in chosen], pool)


if __name__ == "__main__":
    main()
