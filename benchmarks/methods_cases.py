"""The runs behind the tables of `methods.py`, each a bundled study and its overrides."""

import itertools
import tempfile
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import qmc

import cosim

Overrides = dict[str, Any]

STARTS = 12
SEEDS = 20
WILLIAMS_OTTO = {"F_B": (180, 360), "T": (75, 100)}
MASS_FRACTIONS = {"F_B": (3, 6), "T": (70, 100)}
VAN_DE_VUSSE = {"q_set": (0.3, 1.2), "Fr_set": (6, 15)}
FERMENTER = {"D": (0.05, 0.22)}
FLOW_REACTOR = {"q_B1": (0.1, 0.5), "q_B2": (0, 0.3), "T1": (50, 110), "T2": (50, 110)}
RATE_CONSTANTS = {"k10": 9.9594e6, "k20": 8.66124e9, "k30": 1.6047e13}
FEED = {"F_A": 112.35}
MEASUREMENTS = ("c_A", "c_P", "c_E", "c_G")


@dataclass(frozen=True)
class Case:
    """Runs that are judged together. Settling counts from the last scheduled change."""

    title: str
    study: str
    runs: list[Overrides]
    target: str = "–"
    band: float | None = None  # of the optimum, where it is not the usual 1 %


def starts(box: dict[str, tuple[float, float]], component: str = "plant") -> list[Overrides]:
    """Two opposite corners of the input box, and a Latin hypercube in it."""
    low, high = np.array(list(box.values()), dtype=float).T
    inside = qmc.LatinHypercube(len(box), seed=0).random(STARTS - 2)
    points = [low, high, *qmc.scale(inside, low, high)]
    keys = [f"components.{component}.start.{name}" for name in box]
    return [dict(zip(keys, point.tolist(), strict=True)) for point in points]


def combine(*variations: list[Overrides]) -> list[Overrides]:
    """Lay lists of overrides side by side, repeating the shorter ones."""
    count = max(map(len, variations))
    return [
        {key: value for runs in variations for key, value in runs[index % len(runs)].items()}
        for index in range(count)
    ]


def rate_changes() -> list[Overrides]:
    """Every corner of ±30 % on the three rate constants, then each alone at either end."""
    signs = [*itertools.product((-1, 1), repeat=3), *np.eye(3), *-np.eye(3)]
    return [
        {
            f"components.plant.parameters.{name}": value * (1 + 0.3 * sign)
            for (name, value), sign in zip(RATE_CONSTANTS.items(), row, strict=True)
        }
        for row in signs
    ]


def steps(values: dict[str, float]) -> list[Overrides]:
    """A step of 20 % up or down in one of the plant's values, half-way through the run."""
    return [
        {"schedule": [{"at": "120 min", "set": {f"plant.{name}": value * factor}}]}
        for name, value in values.items()
        for factor in (0.8, 1.2)
    ]


def span_noise() -> Overrides:
    """Noise of 5 % of each measurement's steady-state span over the Williams-Otto input box."""
    rows = []
    for point in itertools.product(*(np.linspace(*ends, 3) for ends in WILLIAMS_OTTO.values())):
        start = dict(zip(WILLIAMS_OTTO, point, strict=True))
        overrides = {f"components.plant.start.{name}": value for name, value in start.items()}
        with tempfile.TemporaryDirectory() as folder:
            result = cosim.run(
                "williams-otto", set=overrides | {"duration": "2 min"}, out=folder, report=False
            )
            rows.append(result.signals.iloc[0][[f"plant.{name}" for name in MEASUREMENTS]])
    spans = np.ptp(np.array(rows, dtype=float), axis=0)
    return {
        f"controller.measurements.{name}.noise": 0.05 * span
        for name, span in zip(MEASUREMENTS, spans.tolist(), strict=True)
    }


def cases() -> list[Case]:
    """What the default method is held to, with no tuning."""
    reactor, rig = starts(WILLIAMS_OTTO), starts(VAN_DE_VUSSE, "rig")
    noisy = combine(reactor, [{"seed": seed} for seed in range(SEEDS)])
    further = "gap ≤ 2 %"
    return [
        bundled("williams-otto", reactor, "gap ≤ 0.2 %; median settling ≤ 35 min"),
        bundled("williams-otto-constrained", reactor, "gap ≤ 0.5 %; violation ≤ 0.2 %"),
        bundled("williams-otto-noisy", noisy, "median gap ≤ 0.5 %; worst ≤ 3 %"),
        Case("Noise of 5 % of span", "williams-otto-noisy", combine(noisy, [span_noise()])),
        Case(
            "Rate constants ±30 %", "williams-otto", combine(reactor, rate_changes()), "gap ≤ 1 %"
        ),
        Case(
            "`F_A` steps 20 %", "williams-otto", combine(reactor, steps(FEED)), "settling ≤ 60 min"
        ),
        Case(
            "A rate constant steps 20 %",
            "williams-otto",
            combine(reactor, steps(RATE_CONSTANTS)),
            "settling ≤ 60 min",
        ),
        Case(
            "`williams-otto-rto`, 0.5 % band",
            "williams-otto-rto",
            starts(MASS_FRACTIONS),
            "settling ≤ 100 min",
            band=0.005,
        ),
        bundled("van-de-vusse", rig, "gap ≤ 0.5 %"),
        bundled("van-de-vusse-constrained", rig, "gap ≤ 1.5 %; violation ≤ 0.2 %"),
        bundled("fermenter", starts(FERMENTER), further),
        bundled("flow-reactor", starts(FLOW_REACTOR), further),
    ]


def bundled(study: str, runs: list[Overrides], target: str) -> Case:
    return Case(f"`{study}`", study, runs, target)
