"""The difficulties that any generated plant may have, whatever its process."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from numpy.random import Generator

from controllers import Output

from .equations import Equations
from .flowsheets import Flowsheet

# A plant has at most one trait of each group, with these chances.
_GROUPS = [
    {"limits": 0.55},
    {"thin margin": 0.25},
    {"hidden lags": 0.35},
    {"ringing level, measured": 0.12, "ringing level, hidden": 0.12},
    {"cliff in the model": 0.15, "static model": 0.07, "good model": 0.1},
    {"delay, declared": 0.22, "delay, undeclared": 0.08},
    {"drift, decay": 0.12, "drift, wander": 0.07, "drift, step": 0.06},
    {"noise, declared": 0.55, "noise, undeclared": 0.15},
]


def draw_traits(rng: Generator, kind: str) -> list[str]:
    """A "good model" is as wrong in structure as the others, but need not mislead."""
    picks = [
        rng.choice([*group, ""], p=[*group.values(), 1 - sum(group.values())]) for group in _GROUPS
    ]
    traits = [str(pick) for pick in picks if pick]
    # A level loop needs dynamics, and a fermenter at rest has a second solution: an empty tank.
    if "static model" in traits and (kind == "fermenter" or "ringing level, measured" in traits):
        traits.remove("static model")
    return traits


def draw_activity(rng: Generator, tags: Sequence[str], samples: int, length: float) -> np.ndarray:
    """The unmeasured activity over each sample of a run of `length` time constants."""
    progress, size = np.arange(samples) / samples, 0.4 if "thin margin" in tags else 1.0
    if "drift, decay" in tags:
        return (1 - size * rng.uniform(0.1, 0.3)) ** progress
    if "drift, step" in tags:
        step = size * rng.choice([-1, 1]) * rng.uniform(0.1, 0.2)
        return 1 + step * (progress > rng.uniform(0.3, 0.5))
    if "drift, wander" in tags:
        periods, heights = rng.uniform([25, 10], [50, 20]), rng.uniform([0.03, 0.01], [0.06, 0.03])
        return 1 + size * np.sin(2 * np.pi * np.outer(progress, length / periods)) @ heights
    return np.ones(samples)


@dataclass(frozen=True)
class Hidden:
    """Dynamics that leave the steady state as it is. Times are in the flowsheet's unit."""

    lags: dict[str, list[float]]  # in series, between an input and the process
    ringing_time: float  # in which the swing of the product drum's level decays; 0 with no drum
    damping: float
    is_level_measured: bool
    assumed_size: float  # of the drum in the model, if the level is measured, over its true size

    @classmethod
    def draw(
        cls, rng: Generator, tags: Sequence[str], inputs: Sequence[str], time_constant: float
    ) -> "Hidden":
        lagged = rng.permutation(inputs)[: rng.integers(len(inputs)) + 1]
        lags = {
            str(name): list(time_constant * rng.uniform(0.15, 0.7, rng.integers(1, 3)))
            for name in lagged
            if "hidden lags" in tags
        }
        rings = any(tag.startswith("ringing") for tag in tags)
        return cls(
            lags,
            ringing_time=rings * time_constant * rng.uniform(1, 2),
            damping=rng.uniform(0.25, 0.5),
            is_level_measured="ringing level, measured" in tags,
            assumed_size=rng.uniform(0.4, 0.8),
        )

    def lag_inputs(self, equations: Equations, usual: Mapping[str, float]) -> dict[str, ca.SX]:
        """The inputs as they reach the process."""
        acting = dict(equations.inputs)
        for name, lags in self.lags.items():
            for order, lag in enumerate(lags):
                acting[name] = equations.lag(f"{name}_lag{order}", acting[name], lag, usual[name])
        return acting

    def add_drum(self, equations: Equations, inflow: ca.SX, usual: float, is_plant: bool) -> None:
        """Pass the product through a drum whose level, in %, a PI loop holds with the outflow."""
        if not self.ringing_time:
            return
        if not is_plant and not self.is_level_measured:
            equations.output("F_out", inflow)
            return
        frequency = 1 / (self.damping * self.ringing_time)
        volume = usual / (40 * frequency)  # of 1 % of level; a step of `usual` swings it by 25 %
        offset, reset = equations.state("level", 50) - 50, equations.state("F_reset", usual)
        outflow = reset + 2 * self.damping * frequency * volume * offset
        equations.der("level", (inflow - outflow) / volume / (1 if is_plant else self.assumed_size))
        equations.der("F_reset", frequency**2 * volume * offset)
        equations.output("F_out", outflow)
        if self.is_level_measured:
            equations.output("level", offset + 50)


@dataclass(frozen=True)
class Instrument:
    """Gives a new value every `period` samples, `delay` samples old, and holds it in between."""

    is_fitted: bool = True
    noise: float = 0.0
    period: int = 1
    delay: int = 0
    declares_noise: bool = True
    declares_timing: bool = True

    def source(self, sample: int) -> int:
        """The sample whose value is shown at `sample`; before the run the plant was at rest."""
        return sample - sample % self.period - self.delay

    def describe(self, output: Output, sample_time: float) -> Output:
        """Add what the controller is told."""
        tells = self.declares_timing
        return replace(
            output,
            measured=self.is_fitted,
            noise=self.noise if self.noise and self.declares_noise else None,
            period=self.period * sample_time if tells and self.period > 1 else None,
            delay=self.delay * sample_time if tells and self.delay else None,
        )


def draw_instruments(
    rng: Generator,
    tags: Sequence[str],
    sheet: Flowsheet,
    names: Sequence[str],
    values: np.ndarray,
    spans: np.ndarray,
) -> tuple[Instrument, ...]:
    """`values` are the outputs at the optimum. `spans` lacks the drum's, which come last."""
    is_noisy, is_late = (any(tag.startswith(key) for tag in tags) for key in ("noise", "delay"))
    share = rng.uniform(0.002, 0.005 if "thin margin" in tags else 0.01) * is_noisy
    late = (
        rng.permutation(sheet.analysed)[: rng.integers(len(sheet.analysed)) + 1] if is_late else []
    )
    timing = {"period": int(rng.choice([1, 1, 2, 3, 5])), "delay": int(rng.integers(1, 7))}
    instruments = []
    for index, name in enumerate(names):
        noise = share * (20 if name[0] == "T" else values[index]) * rng.uniform(0.6, 1)
        instrument = Instrument(
            is_fitted=name != "F_budget",
            noise=float(min(noise, 0.03 * spans[index]) if index < len(spans) else noise),
            declares_noise="noise, declared" in tags,
            declares_timing="delay, declared" in tags,
            **(timing if name in late else {}),
        )
        instruments.append(instrument if instrument.is_fitted else Instrument(is_fitted=False))
    return tuple(instruments)
