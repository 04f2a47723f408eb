"""A method against its targets, on plants that it was tuned on and on plants that it has not seen.

Run `python benchmarks/unseen.py`, or name some of the tables. It prints them in Markdown.

In-sample: `cases`, the studies in unseen_parts/cases, and `bundled`, the bundled studies.
Unseen: `generated` with the seeds 2000 to 2099, and `tennessee-eastman` with 107 to 109. Those
seeds are the default. Develop a method on others, such as `generated --seeds 0-39`, or they are
unseen no longer.
"""

import argparse
import importlib.util
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import methods_cases
import numpy as np
from methods import print_header, print_row, print_targets
from unseen_parts import generated
from unseen_parts.case_studies import CaseStudy, case_studies
from unseen_parts.generator import REPORT_SEEDS
from unseen_parts.scores import Scores

import cosim
from controllers import SettingError, SolverError
from controllers._methods import DEFAULT_METHOD, METHODS

PEAK_TARGET = 1  # % of a limit
GENERATED_TARGETS = 1, 3  # the median gap and the 90th percentile, in %
MOST_WORSE = 0.02  # the share of generated plants that may end over a point worse than `none`
CONVERGED_GAP, CONVERGED_SHARE = 2, 0.95  # of the runs that end as converged, so many are so near
FAILED = Scores(gap=math.inf, peak=0.0, late=0.0, verdict=None, failures=0)


class Ending(NamedTuple):
    """What the controller believed at the end of a run, and the true gap in %."""

    verdict: str | None
    gap: float


class Table(NamedTuple):
    is_unseen: bool
    endings: list[Ending]


def met(condition: object) -> str:
    return "yes" if condition else "**no**"


def standing(is_unseen: bool) -> str:
    return "unseen" if is_unseen else "in-sample"


def percentile(values: Sequence[float], share: float) -> float:
    """One of the values, so that a failed run's infinite gap counts as the worst and no more."""
    return float(np.percentile(values, share, method="inverted_cdf"))


def attempt(run: Callable[[], Scores]) -> tuple[Scores, str]:
    """A run that is refused or fails counts as missing every target; its message is kept."""
    try:
        return run(), ""
    except (cosim.InputError, cosim.RunError, SettingError, SolverError) as error:
        return FAILED, str(error).splitlines()[0]


def print_errors(errors: dict[str, str]) -> None:
    for name, error in errors.items():
        if error:
            print(f"\n{name} failed: {error}")


def run_case(case: CaseStudy, method: str, overrides: dict) -> tuple[Scores, str]:
    return attempt(lambda: case.run(overrides, method)[0])


def print_cases(options: argparse.Namespace, pool: Executor) -> Table:
    print_header(
        f"`{options.method}` on the cases (in-sample)",
        *("Case", "Median gap, %", "Worst gap, %", "Peak excess, %", "Solver failures"),
        *("Target: median / worst / peak", "Met"),
    )
    endings, errors = [], {}
    for name, case in case_studies().items():
        if options.case not in name:
            continue
        results = pool.map(partial(run_case, case, options.method), case.runs())
        runs, messages = zip(*results, strict=True)
        gaps, errors[f"`{name}`"] = [run.gap for run in runs], max(messages)
        figures = np.array([np.median(gaps), max(gaps), max(run.peak for run in runs)])
        target = [*case.target, PEAK_TARGET]
        print_row(
            f"`{name}`",
            *(f"{figure:z.2f}" for figure in figures),
            sum(run.failures for run in runs),
            *((" / ".join(map(str, target)), met(all(figures <= target))) if case.target else "––"),
        )
        endings += [Ending(run.verdict, run.gap) for run in runs]
    print_errors(errors)
    return Table(False, endings)


def print_bundled(options: argparse.Namespace, pool: Executor) -> Table:
    chosen = [case for case in methods_cases.cases() if options.case in case.title]
    outcomes = print_targets(chosen, pool, options.method)
    return Table(False, [Ending(run.verdict, run.gap) for run in outcomes])


class GeneratedResult(NamedTuple):
    seed: int
    tags: tuple[str, ...]
    scores: Scores
    error: str
    baseline: Scores  # of `none`

    @property
    def is_worse(self) -> bool:
        return self.scores.gap > self.baseline.gap + 1


def run_generated(method: str, cache: str | None, seed: int) -> GeneratedResult:
    case = generated.cached_case(seed, cache)
    scores, error = attempt(lambda: generated.run(case, method).scores)
    baseline, _ = attempt(lambda: generated.baseline(seed, cache))
    return GeneratedResult(seed, case.tags, scores, error, baseline)


def print_generated(options: argparse.Namespace, pool: Executor) -> Table:
    seeds = options.seeds or REPORT_SEEDS
    is_unseen = set(seeds) <= set(REPORT_SEEDS)
    results = list(pool.map(partial(run_generated, options.method, options.cache), seeds))
    gaps, worse = [run.scores.gap for run in results], sum(run.is_worse for run in results)
    title = f"`{options.method}` on {len(seeds)} generated plants ({standing(is_unseen)})"
    print_header(title, "Measure", "Result", "Target", "Met")
    for name, value, target in (
        ("Median gap, %", np.median(gaps), GENERATED_TARGETS[0]),
        ("90th percentile of the gap, %", percentile(gaps, 90), GENERATED_TARGETS[1]),
        ("Plants over a point worse than `none`", worse, math.floor(MOST_WORSE * len(seeds))),
    ):
        print_row(name, f"{round(value, 2):zg}", f"≤ {target}", met(value <= target))
    print_traits(results)
    print_header("The worst of them", "Seed", "Gap, %", "`none`, %", "Verdict", "Traits")
    for seed, tags, scores, _, baseline in sorted(results, key=lambda run: -run.scores.gap)[:10]:
        cells = f"{scores.gap:z.2f}", f"{baseline.gap:z.2f}", scores.verdict or "–"
        print_row(seed, *cells, "; ".join(tags))
    print_errors({f"Seed {run.seed}": run.error for run in results})
    return Table(is_unseen, [Ending(run.scores.verdict, run.scores.gap) for run in results])


def print_traits(results: list[GeneratedResult]) -> None:
    print_header(
        "By trait",
        *("Trait", "Plants", "Median gap, %", "90th percentile, %", "Median of `none`, %"),
        *("Worse than `none`", f"Peak excess over {PEAK_TARGET} %", "Worst peak excess, %"),
    )
    # A plant's first tag is its kind of process, and its second the count of its inputs.
    tags = {tag: min(place, 2) for run in results for place, tag in enumerate(run.tags)}
    for tag in ["all", *sorted(tags, key=lambda tag: (tags[tag], tag))]:
        runs = [run for run in results if tag in ("all", *run.tags)]
        gaps, peaks = [run.scores.gap for run in runs], [run.scores.peak for run in runs]
        print_row(
            tag,
            len(runs),
            f"{np.median(gaps):z.2f}",
            f"{percentile(gaps, 90):z.2f}",
            f"{np.median([run.baseline.gap for run in runs]):z.2f}",
            sum(run.is_worse for run in runs),
            sum(peak > PEAK_TARGET for peak in peaks),
            f"{max(peaks):.2f}",
        )


def run_tennessee_eastman(method: str, hours: float, seed: int):
    from unseen_parts import tennessee_eastman

    # A controller cannot be sent between processes.
    return replace(tennessee_eastman.run(seed, method, hours), controller=None, decisions=[])


def print_tennessee_eastman(options: argparse.Namespace, pool: Executor) -> Table:
    from unseen_parts import tennessee_eastman as plant

    seeds = options.seeds or plant.REPORT_SEEDS
    is_unseen = set(seeds) <= set(plant.REPORT_SEEDS)
    print_header(
        f"`{options.method}` on Tennessee Eastman for {options.hours:g} h ({standing(is_unseen)})",
        *("Seed", "Cost in the last quarter, $/h", "Final point held, $/h", "Loss, k$"),
        *("Shutdown", "Solver failures", "Verdict", f"≤ {plant.TARGET_COST} $/h"),
    )
    endings = []
    runs = pool.map(partial(run_tennessee_eastman, options.method, options.hours), seeds)
    for seed, run in zip(seeds, runs, strict=True):
        print_row(
            seed,
            *(f"{figure:.1f}" for figure in (run.cost, run.held_cost, run.loss)),
            *(run.shutdown or "none", run.failures, run.verdict or "–"),
            met(run.cost <= plant.TARGET_COST and not run.shutdown),
        )
        endings.append(Ending(run.verdict, 100 * (run.cost / plant.BEST_COST - 1)))
    base, best = pool.map(plant.cost_at, (plant.BASE_CASE, plant.RICKERS_POINT))
    print(
        f"\nHeld at the start, the plant costs {base:.1f} $/h (published: {plant.BASE_COST}), and "
        f"at Ricker's point {best:.1f} ({plant.BEST_COST}). The readings differ by "
        f"{plant.difference_from_python():.0e} from those under tep-studio's own loops."
    )
    return Table(is_unseen, endings)


def print_verdicts(tables: dict[str, Table]) -> None:
    print_header(
        "Runs that end as `converged`",
        *("Plants", "Runs", "Converged", f"Of those within {CONVERGED_GAP} %"),
        f"≥ {100 * CONVERGED_SHARE:.0f} %",
    )
    for name, (is_unseen, endings) in tables.items():
        near = [gap <= CONVERGED_GAP for verdict, gap in endings if verdict == "converged"]
        share = np.mean(near) if near else None
        cells = "––" if share is None else (f"{100 * share:.0f} %", met(share >= CONVERGED_SHARE))
        print_row(f"{name} ({standing(is_unseen)})", len(endings), len(near), *cells)


TABLES = {
    "cases": print_cases,
    "bundled": print_bundled,
    "generated": print_generated,
    "tennessee-eastman": print_tennessee_eastman,
}


def seed_range(text: str) -> range:
    first, _, last = text.partition("-")
    if not (seeds := range(int(first), int(last or first) + 1)):
        raise ValueError(text)
    return seeds


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)}; all by default")
    parser.add_argument("--method", default=DEFAULT_METHOD, choices=METHODS)
    parser.add_argument("--seeds", nargs="+", type=seed_range, default=[], help="such as 3 10-19")
    parser.add_argument("--case", default="", help="only the studies with this in their name")
    parser.add_argument("--hours", type=float, default=600, help="of Tennessee Eastman")
    parser.add_argument("--cache", help="a folder that keeps generated plants and scores of `none`")
    parser.add_argument("--workers", type=int, help="processes; one for each core by default")
    options = parser.parse_args()
    options.seeds = sorted({seed for seeds in options.seeds for seed in seeds})
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"there is no table '{min(unknown)}'. Choose from: {', '.join(TABLES)}.")
    chosen = [name for name in TABLES if name in (options.tables or TABLES)]
    if "tennessee-eastman" in chosen and not importlib.util.find_spec("tep_studio"):
        parser.error('Tennessee Eastman needs tep-studio. Run: pip install -e ".[benchmark]"')
    with ProcessPoolExecutor(options.workers) as pool:
        print_verdicts({name: TABLES[name](options, pool) for name in chosen})


if __name__ == "__main__":
    main()
