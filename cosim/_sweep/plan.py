"""The cases of a sweep: each key's values, their combinations, and the study of each.

A case follows from its number alone, whoever runs it and when.
"""

import math
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from cosim._setup import Setup, set_up
from cosim._study import Study, load_study, released
from cosim._study.loading import blame
from cosim._study.overrides import parse_value
from cosim._sweep.outcome import FINAL
from cosim._sweep.shipping import Shipment
from fmus._common.cache import digest
from fmus._common.errors import InputError, suggest

MAX_CASES = 1_000_000
_CALL = re.compile(r"\s*(\w+)\((.*)\)\s*", re.DOTALL)
SEED = "seed"
_COMPONENT_VALUE = re.compile(r"components\.([^.]+)\.(?:parameters|start)\.(.+)")
_LOOP_VALUE = re.compile(
    r"controller\.(?:(?:parameters|start)\.(.+)"
    r"|(?:inputs|measurements|disturbances|constraints)\.(.+)\.(?:min|max|max_move|noise))"
)
_UNITS_BY_LAST_WORD = {
    **dict.fromkeys(["duration", "step", "sample_time", "start_time", "at"], "s"),
    **dict.fromkeys(["prediction_horizon", "control_horizon"], "samples"),
    SEED: "1",
}


class _Family(NamedTuple):
    arguments: tuple[str, ...]
    rule: str
    is_valid: Callable[..., bool]
    draw: Callable[..., float]


_FAMILIES = {
    "uniform": _Family(
        ("low", "high"),
        "low < high",
        lambda low, high: low < high,
        np.random.Generator.uniform,
    ),
    "loguniform": _Family(
        ("low", "high"),
        "0 < low < high",
        lambda low, high: 0 < low < high,
        lambda random, low, high: math.exp(random.uniform(math.log(low), math.log(high))),
    ),
    "normal": _Family(
        ("mean", "deviation"),
        "deviation > 0",
        lambda _, deviation: deviation > 0,
        np.random.Generator.normal,
    ),
    "triangular": _Family(
        ("low", "mode", "high"),
        "low ≤ mode ≤ high and low < high",
        lambda low, mode, high: low <= mode <= high and low < high,
        np.random.Generator.triangular,
    ),
}


@dataclass(frozen=True)
class Distribution:
    """A family of `_FAMILIES` with its arguments, or "choice" with the values to choose from."""

    family: str
    arguments: Sequence[Any]

    def draw(self, random: np.random.Generator) -> Any:
        if self.family == "choice":
            return self.arguments[int(random.integers(len(self.arguments)))]
        return _FAMILIES[self.family].draw(random, *self.arguments)


def parse_distribution(text: str) -> Distribution:
    """Read a text such as "uniform(75, 100)"."""
    call = _CALL.fullmatch(text) if isinstance(text, str) else None
    if call is None:
        raise InputError(f"{text!r} is no distribution. Write one such as uniform(75, 100).")
    name, arguments = call[1], _parse_list(call[2])
    if name == "choice":
        return Distribution(name, arguments)
    if name not in _FAMILIES:
        raise InputError(f"unknown distribution '{name}'. {suggest(name, [*_FAMILIES, 'choice'])}")
    family = _FAMILIES[name]
    fits = len(arguments) == len(family.arguments) and all(map(is_number, arguments))
    if not fits or not family.is_valid(*arguments):
        raise InputError(
            f"{text} is not valid. Write {name}({', '.join(family.arguments)}), "
            f"with numbers such that {family.rule}."
        )
    return Distribution(name, arguments)


def parse_grid(values: str | Iterable[Any]) -> list[Any]:
    """Read "a,b,c", "range(20)", "linspace(75, 100, 6)", or values from Python."""
    if isinstance(values, str):
        call = _CALL.fullmatch(values)
        return _generate(call[1], _parse_list(call[2])) if call else _parse_list(values)
    if not isinstance(values, Iterable):
        return [values]
    if not (listed := list(values)):
        raise InputError("there are no values. Give at least one.")
    return [v.tolist() if isinstance(v, np.ndarray | np.generic) else v for v in listed]


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _generate(name: str, arguments: list[Any]) -> list[Any]:
    """Make the values of a call, which is checked for its size first."""
    match name, arguments:
        case "range", [int()] | [int(), int()] | [int(), int(), int()] if arguments[2:] != [0]:
            if (values := range(*arguments)) and not values[MAX_CASES:]:
                return list(values)
        case (("linspace" | "geomspace"), [first, last, int(count)]) if 1 <= count <= MAX_CASES:
            is_linear = name == "linspace"
            if is_number(first) and is_number(last) and (is_linear or first * last > 0):
                spaced = (np.linspace if is_linear else np.geomspace)(first, last, count)
                return [float(f"{value:.15g}") for value in spaced]  # 0.3, not 0.30000000000000004
    raise InputError(
        f"this call of {name}() does not give 1 to {MAX_CASES:,} values. Write range(stop), "
        "range(start, stop, step), linspace(first, last, count), or geomspace(first, last, count) "
        "with ends of one sign."
    )


def _parse_list(text: str) -> list[Any]:
    """Read TOML values between commas, or else bare words."""
    values = parse_value(f"[{text}]")
    if not isinstance(values, list):
        values = [parse_value(item) for item in text.split(",")]
    if not values or "" in values:
        raise InputError("a value is missing. Write the values with a comma between them.")
    return values


@dataclass(frozen=True)
class Plan:
    """Every point of `grid`, for each of `samples` draws.

    All points share a draw, so they are compared on the same plants and the same noise. Draws
    come one after another, so more samples only add cases at the end.
    """

    grid: Mapping[str, list[Any]]
    sample: Mapping[str, Distribution]
    samples: int | None
    seed: int

    @classmethod
    def parse(
        cls,
        grid: Mapping[str, str | Iterable[Any]],
        sample: Mapping[str, str],
        samples: int | None,
        seed: int,
    ) -> Self:
        if both := grid.keys() & sample.keys():
            raise InputError(f"{min(both)} has both a grid and a distribution. Remove one.")
        if (sample and samples is None) or (samples is not None and samples < 1):
            raise InputError("Say how many samples to draw, such as --samples 100.")
        if not grid and samples is None:
            raise InputError("There is nothing to vary. Give --grid KEY=A,B,C or --samples N.")
        lists, distributions = {}, {}
        for key, values in grid.items():
            with blame(f"--grid {key}"):
                lists[key] = parse_grid(values)
        for key, text in sample.items():
            with blame(f"--sample {key}"):
                distributions[key] = parse_distribution(text)
        plan = cls(lists, distributions, samples, seed)
        if plan.size > MAX_CASES:
            raise InputError(
                f"{plan.size:,} cases are more than the limit of {MAX_CASES:,}. Split the sweep."
            )
        return plan

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.samples or 1, *map(len, self.grid.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def case(self, number: int) -> dict[str, Any]:
        """Return the value of each swept key."""
        draw, *positions = map(int, np.unravel_index(number, self.shape))
        values = {key: self.grid[key][at] for key, at in zip(self.grid, positions, strict=True)}
        for key, distribution in self.sample.items():
            # A stream for each key, so that adding a key leaves the others' draws alone.
            random = np.random.default_rng([self.seed, draw, zlib.crc32(key.encode())])
            values[key] = distribution.draw(random)
        if self.samples is not None:
            values.setdefault(SEED, self.seed + draw)
        return values

    def variations(self) -> Iterator[dict[str, Any]]:
        """Yield the first case, then that case with each other name, file or extreme number."""
        first = self.case(0)
        yield first
        choices = {key: d.arguments for key, d in self.sample.items() if d.family == "choice"}
        for key, values in {**self.grid, **choices}.items():
            numbers = [value for value in values if is_number(value)]
            others = [value for value in values if not is_number(value)]
            for value in [*others, *([min(numbers), max(numbers)] if numbers else [])]:
                if value != first[key]:
                    yield {**first, key: value}


class Campaign:
    """Building it checks the keys and fills the cache, so that no two workers build the same."""

    def __init__(
        self, source: str | Path, fixed: Mapping[str, Any], plan: Plan, *, as_released: bool = False
    ) -> None:
        if both := fixed.keys() & {*plan.grid, *plan.sample}:
            raise InputError(f"{min(both)} is both set and swept. Remove one.")
        self.plan = plan
        self._source, self._fixed, self._as_released = source, fixed, as_released
        studies = [self._load(values) for values in plan.variations()]
        self.first = studies[0]
        self.units: dict[str, str] = {}
        for study in studies:
            setup = set_up(study)
            if setup.plant.is_live:
                raise InputError(
                    f"{study.path}: a sweep cannot use a hardware FMU or a virtual rig. "
                    "Sweep the simulated plant, and run the rig with `plantloop run`."
                )
            self.units = self.units or self._units(setup)
        self.shipment = Shipment(studies)

    def study(self, case: int) -> Study:
        return self._load(self.plan.case(case))

    def fingerprint(self) -> str:
        """Hash all that the cases depend on now. Their number is not part of it."""
        plan = self.plan
        return digest(
            released.VERSION,
            repr((plan.grid, plan.sample, plan.seed, plan.samples is None)),
            repr(self.shipment.relocate(released.stable_table(self.study(0)))),
            self.shipment.fingerprint(),
        )

    def _load(self, values: Mapping[str, Any]) -> Study:
        return load_study(self._source, {**self._fixed, **values}, as_released=self._as_released)

    def _units(self, setup: Setup) -> dict[str, str]:
        wiring = setup.plant.wiring
        units = {FINAL + column: wiring.variables[column].unit for column in wiring.columns}
        return units | {key: _key_unit(key, setup) for key in self.plan.case(0)}


def _key_unit(key: str, setup: Setup) -> str:
    if match := _COMPONENT_VALUE.fullmatch(key):
        variable = setup.plant.wiring.variables.get(f"{match[1]}.{match[2]}")
        return variable.unit if variable else ""
    if setup.control and (match := _LOOP_VALUE.fullmatch(key)):
        modelled = setup.control.design.variables.get(match[1] or match[2])
        return modelled.unit if modelled else ""
    return _UNITS_BY_LAST_WORD.get(key.rpartition(".")[2], "")
