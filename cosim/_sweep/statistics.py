"""A sweep's outcomes as columns of numbers, and how they spread, for its report."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from cosim._report.formatting import number, time_unit
from cosim._results.summary import VERDICTS
from cosim._sweep.journal import Journal, as_text
from cosim._sweep.outcome import FINAL, Outcome
from cosim._sweep.outline import Outline
from cosim._sweep.plan import SEED, is_number

Array = NDArray[np.float64]

_MAX_SIGNALS = 6
_MAX_FAILURES = 50
CONFIDENCE = 0.95


class Quantity(NamedTuple):
    """A swept key or a result in each completed case; NaN where it has no value."""

    name: str
    unit: str
    values: Array
    labels: Sequence[str] = ()
    """Where a key's values are not numbers, `values` count into these."""
    absence: str = "have no value here"
    """What a NaN says of its cases."""


class Findings:
    def __init__(self, outline: Outline, journal: Journal) -> None:
        self.name, self.plan = outline.name, outline.plan
        self.counts: Counter[str] = Counter(outcome["status"] for _, outcome in journal)
        failures = (entry for entry in journal if entry[1]["status"] != "completed")
        self.failures: list[tuple[int, Outcome]] = list(itertools.islice(failures, _MAX_FAILURES))
        self.cases = np.fromiter((c for c, o in journal if o["status"] == "completed"), dtype=int)
        self.keys = {key: self._key(key, outline.units.get(key, "")) for key in self.plan.case(0)}
        self.results = _results(journal, outline)

    @property
    def is_repeated(self) -> bool:
        """Whether several cases differ by chance alone."""
        return (self.plan.samples or 1) * len(self.plan.grid.get(SEED, [0])) > 1

    @property
    def grid_keys(self) -> list[str]:
        """The grid's keys, without the seed, whose values are repeats."""
        return [key for key in self.plan.grid if key != SEED]

    @property
    def compared_keys(self) -> list[str]:
        """The keys whose values get statistics of their own, which takes several cases each."""
        if self.is_repeated:
            return self.grid_keys
        choices = [key for key in self.grid_keys if self.keys[key].labels]
        return choices if len(choices) < len(self.grid_keys) else []

    def groups(self, keys: Sequence[str], most: int) -> list[tuple[str, NDArray[np.bool_]]]:
        """Split the cases by their values of some grid keys, unless that gives over `most`."""
        grid = self.plan.grid
        if not keys or np.prod([len(grid[key]) for key in keys]) > most:
            return [("all cases", np.ones(len(self.cases), dtype=bool))]
        positions = dict(zip(grid, np.unravel_index(self.cases, self.plan.shape)[1:], strict=True))
        groups = []
        for point in itertools.product(*(range(len(grid[key])) for key in keys)):
            chosen = dict(zip(keys, point, strict=True))
            members = np.all([positions[key] == at for key, at in chosen.items()], axis=0)
            groups.append((describe({key: grid[key][at] for key, at in chosen.items()}), members))
        return groups

    def _key(self, key: str, unit: str) -> Quantity:
        values = [self.plan.case(case)[key] for case in self.cases]
        if all(map(is_number, values)):
            return Quantity(short_name(key), unit, np.array(values, dtype=float))
        places = {text: at for at, text in enumerate(dict.fromkeys(map(as_text, values)))}
        positions = np.array([places[as_text(value)] for value in values], dtype=float)
        return Quantity(short_name(key), "choice", positions, list(places))


def short_name(key: str) -> str:
    return key.removeprefix("controller.").removeprefix("components.").replace(".parameters.", ".")


def shown(value: Any) -> str:
    return number(value) if isinstance(value, float) else as_text(value)


def describe(values: Mapping[str, Any]) -> str:
    """Name a case or a group by its values. A method's name speaks for itself."""
    return ", ".join(
        value if key == "controller.method" else f"{short_name(key)} = {shown(value)}"
        for key, value in values.items()
    )


def _results(journal: Journal, outline: Outline) -> list[Quantity]:
    """Return the measures, or with no controller the first final values that vary."""

    def column(name: str) -> Array:
        completed = (outcome for _, outcome in journal if outcome["status"] == "completed")
        return np.fromiter((o["results"].get(name, np.nan) for o in completed), dtype=float)

    if outline.sense is None:
        units = outline.units
        names = (name for name in units if name.startswith(FINAL))
        finals = (Quantity(f"Final {n.removeprefix(FINAL)}", units[n], column(n)) for n in names)
        varying = (final for final in finals if len(np.unique(final.values)) > 1)
        return list(itertools.islice(varying, _MAX_SIGNALS))
    objective = "profit" if outline.sense == "maximize" else "cost"
    time = time_unit(outline.duration)
    settling = column("settling_time") / time.seconds
    measures = [
        Quantity("Gap", "%", 100 * column("gap")),
        Quantity(f"Final {objective}", "objective's units", column("final_profit")),
        Quantity("Loss", "%", 100 * column("loss_share")),
        Quantity("Settling time", time.name, settling, absence="did not settle or have no optimum"),
        Quantity("Violation", "%", 100 * column("violation")),
        Quantity("Peak violation", "%", 100 * column("peak_violation")),
        Quantity("Time outside", "%", 100 * column("time_outside")),
        Quantity("Solver failures", "samples", column("solver_failures")),
    ]
    measures = [measure for measure in measures if np.nan_to_num(measure.values).any()]
    if np.isnan(verdicts := column("verdict")).all():
        return measures
    is_converged = np.where(np.isnan(verdicts), np.nan, verdicts == VERDICTS.index("converged"))
    absence = "ran a method that gives no verdict"
    return [*measures, Quantity("Verdict is converged", "%", 100 * is_converged, absence=absence)]


class Spread(NamedTuple):
    cases: int
    mean: float
    margin: float
    """Half the width of the mean's confidence interval, by Student's t. NaN for one case."""
    deviation: float
    lowest: float
    lower_quartile: float
    median: float
    upper_quartile: float
    highest: float


def spread_of(values: NDArray[np.float64]) -> Spread:
    """Summarise the values that are not NaN."""
    known = values[~np.isnan(values)]
    cases = len(known)
    if cases == 0:
        return Spread(0, *np.full(8, np.nan))
    deviation = known.std(ddof=1) if cases > 1 else np.nan
    margin = stdtrit(cases - 1, (1 + CONFIDENCE) / 2) * deviation / np.sqrt(cases)
    return Spread(cases, known.mean(), margin, deviation, *np.percentile(known, range(0, 101, 25)))
