"""The cases of a sweep. Each follows from its number alone, whoever runs it and when."""

import math
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cosim._study.loading import blame
from cosim._sweep.values import MAX_CASES, Distribution, is_number, parse_distribution, parse_grid
from fmus._common.errors import InputError

SEED = "seed"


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
