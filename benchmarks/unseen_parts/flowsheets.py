"""Five kinds of process, each drawn with a plant and a structurally wrong model of it.

Names start with their kind: F a flow, c a concentration, p a pressure, T a temperature in °C and
x a share. The model shares the plant's balances, but not its laws, and lacks some of its states.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.random import Generator

from .equations import Equations

Values = Mapping[str, ca.SX]
Formula = Callable[[Values], ca.SX]


@dataclass(frozen=True)
class Flowsheet:
    """Revenue is `throughput` × `worth`. The generator sets the prices of what is bought."""

    ranges: dict[str, tuple[float, float]]  # of all that could be an input
    inputs: list[str]  # the others stay in the middle of their range
    write: Callable[[Equations, Values, ca.SX, bool], None]  # (…, inputs, activity, is the plant)
    throughput: Formula
    worth: Formula
    feedstock: Formula
    utilities: Formula
    limits: dict[str, str]  # outputs that may get a limit, and on which side
    analysed: list[str]  # outputs that may come late
    budget: Formula | None = None  # a use of the inputs that may get a hard limit


def _pick(rng: Generator, names: list[str], count: int) -> list[str]:
    return [names[index] for index in sorted(rng.choice(len(names), count, replace=False))]


def _error(rng: Generator, size: float = 0.3) -> float:
    """The factor by which the model has a constant wrong."""
    return float(np.exp(rng.uniform(-1.5, 1.5) * size))


def _temperatures(rng: Generator) -> tuple[float, float]:
    middle, reach = rng.uniform(60, 180), rng.uniform(10, 22)
    return middle - reach, middle + reach


def _arrhenius(T: ca.SX, ends: tuple[float, float], steepness: float) -> ca.SX:
    """1 in the middle of the range, and about exp(`steepness`) at its top."""
    middle, reach = np.mean(ends) + 273.15, np.ptp(ends) / 2
    return ca.exp(steepness * middle**2 / reach * (1 / middle - 1 / (T + 273.15)))


# Reactants, products and a typical rate constant: the plant's reactions, then the model's.
# P is sold and W is waste. The first reaction is the one that the catalyst speeds up.
_SCHEMES = [
    ([("AB", "P", 5), ("PB", "W", 0.5), ("AA", "W", 0.3)], [("AB", "P", 4), ("AA", "W", 0.8)]),
    ([("AB", "C", 6), ("CB", "P", 9), ("CP", "W", 5)], [("ABB", "P", 7), ("ABP", "W", 4)]),
    ([("AB", "P", 5), ("P", "W", 0.2), ("BB", "W", 0.15)], [("A", "P", 2), ("PB", "W", 0.4)]),
    ([("AB", "P", 7), ("P", "AB", 0.4), ("A", "W", 0.2)], [("AB", "P", 4), ("A", "W", 0.25)]),
    ([("AB", "P", 5), ("PP", "W", 0.4), ("AP", "W", 0.4)], [("AB", "P", 5), ("P", "W", 0.2)]),
]


def network(rng: Generator, count: int) -> Flowsheet:
    """One or two stirred tanks. The model lumps or omits reactions, and lacks an inhibition."""
    stages = 2 if count > 4 or (count > 2 and rng.random() < 0.3) else 1
    ends = _temperatures(rng)
    ranges = {"F_A": (0.25, 0.75), "F_B1": (0.25, 1.0), "T_set1": ends, "F_catalyst": (0.3, 2.0)}
    if stages == 2:
        ranges |= {"F_B1": (0.15, 0.7), "F_B2": (0.03, 0.4), "T_set2": ends}
    true, assumed = _SCHEMES[rng.integers(len(_SCHEMES))]
    steepness = [rng.uniform(0.4, 0.8), *rng.uniform(0.8, 1.5, 2)]
    reactions = {
        is_plant: [
            (used, made, k * _error(rng), steep * (1 if is_plant else _error(rng, 0.25)))
            for (used, made, k), steep in zip(scheme, steepness, strict=False)
        ]
        for is_plant, scheme in ((True, true), (False, assumed))
    }
    inhibition, saturation, order = rng.uniform(0, 1.5), rng.uniform(0.3, 2), rng.uniform(0.2, 0.9)
    has_jacket, heat, cooling = rng.random() < 0.4, rng.uniform(10, 40), rng.uniform(3, 6)
    assumed_heat, price_B = heat * rng.choice([0, 0.6]), rng.uniform(0.3, 1)
    measured = ["P", "W", *_pick(rng, ["A", "B"], rng.integers(3))]

    def write(eq: Equations, u: Values, activity: ca.SX, is_plant: bool) -> None:
        dose = u["F_catalyst"]
        activity *= dose * (1 + saturation) / (dose + saturation) if is_plant else dose**order
        species = sorted({name for used, made, *_ in reactions[is_plant] for name in used + made})
        flow, carried = u["F_A"], dict.fromkeys(species, 0) | {"A": 2 * u["F_A"]}
        for stage in range(1, stages + 1):
            flow += u[f"F_B{stage}"]
            carried["B"] += 2 * u[f"F_B{stage}"]
            c = {name: eq.state(f"c_{name}{stage}", 0.3) for name in species}
            T = eq.state(f"T{stage}", np.mean(ends)) if has_jacket else u[f"T_set{stage}"]
            change = {name: stages * (carried[name] - flow * c[name]) for name in species}
            rates = [
                k * _arrhenius(T, ends, steep) * math.prod(c[name] for name in used)
                for used, _, k, steep in reactions[is_plant]
            ]
            rates[0] *= activity / (1 + inhibition * c["P"]) if is_plant else activity
            for (used, made, *_), rate in zip(reactions[is_plant], rates, strict=True):
                for name in set(used + made):
                    change[name] += (made.count(name) - used.count(name)) * rate
            for name in species:
                eq.der(f"c_{name}{stage}", change[name])
            if has_jacket:
                released = (heat if is_plant else assumed_heat) * rates[0]
                exchanged = cooling * (u[f"T_set{stage}"] - T) + flow * (ends[0] - T)
                eq.der(f"T{stage}", exchanged + released)
                eq.output(f"T{stage}", T)
            carried = {name: flow * c[name] for name in species}
        for name in measured:
            eq.output(f"c_{name}", c[name])

    def second_feed(v: Values) -> ca.SX:
        return v["F_B1"] + v.get("F_B2", 0)

    return Flowsheet(
        ranges,
        _pick(rng, list(ranges), count),
        write,
        throughput=lambda v: v["F_A"] + second_feed(v),
        worth=lambda v: v["c_P"],
        feedstock=lambda v: v["F_A"] + price_B * second_feed(v),
        utilities=lambda v: v["F_catalyst"] + 0.3 * (v["T_set1"] - ends[0]) / np.ptp(ends),
        limits={"c_W": "max", "c_P": "min"}
        | ({"c_A": "max"} if "A" in measured else {})
        | ({"T1": "max"} if has_jacket else {}),
        analysed=[f"c_{name}" for name in measured],
    )


def recycle(rng: Generator, count: int) -> Flowsheet:
    """A reactor, a stripper and a purged recycle. The model lacks the inert that builds up."""
    ends = _temperatures(rng)
    ranges = {"F_feed": (0.5, 1.5), "T": ends, "x_purge": (0.04, 0.35), "F_steam": (0.8, 3.0)}
    circulation, drum = rng.uniform(2, 4), rng.uniform(0.2, 0.8)
    inert, poisoning, stripping = rng.uniform(0.03, 0.1), rng.uniform(2, 8), rng.uniform(1.2, 2.2)
    true = np.array(
        [rng.uniform(3, 6), rng.uniform(0.15, 0.5), *rng.uniform([0.4, 0.9], [0.8, 1.5])]
    )
    assumed = true * [0.65 * _error(rng), _error(rng, 0.5), _error(rng), _error(rng)]
    half_recovery = 0.2 * _error(rng)

    def write(eq: Equations, u: Values, activity: ca.SX, is_plant: bool) -> None:
        k1, k2, steep1, steep2 = true if is_plant else assumed
        A, P, kept = eq.state("c_A", 0.3), eq.state("c_P", 0.3), 1 - u["x_purge"]
        forming = activity * k1 * _arrhenius(u["T"], ends, steep1) * A
        decaying = k2 * _arrhenius(u["T"], ends, steep2) * P
        if is_plant:
            gas = eq.state("c_inert", 0.1)
            recovery = 1 - ca.exp(-stripping * u["F_steam"] / (0.5 + circulation * A))
            returned = kept * eq.lag("F_overhead", recovery * circulation * A, drum)
            returned_gas = kept * eq.lag("F_inert", circulation * gas, drum)
            eq.der("c_inert", inert * u["F_feed"] + returned_gas - circulation * gas)
            forming /= 1 + poisoning * gas
        else:
            recovery = u["F_steam"] / (half_recovery + u["F_steam"])
            returned, returned_gas = kept * recovery * circulation * A, 0
        eq.der("c_A", u["F_feed"] + returned - circulation * A - forming)
        eq.der("c_P", forming - decaying - circulation * P)
        eq.output("F_product", circulation * P)
        eq.output("F_recycle", returned + returned_gas)
        eq.output("c_A", A)
        eq.output("c_impurity", (1 - recovery) * A)

    return Flowsheet(
        ranges,
        _pick(rng, list(ranges), count),
        write,
        throughput=lambda v: v["F_product"],
        worth=lambda v: 1,
        feedstock=lambda v: v["F_feed"],
        utilities=lambda v: v["F_steam"] + 0.5 * v["F_recycle"],
        limits={"F_recycle": "max", "c_impurity": "max"},
        analysed=["c_A", "c_impurity"],
    )


def fermenter(rng: Generator, count: int) -> Flowsheet:
    """A chemostat. The model has Monod growth, with no inhibition and no maintenance."""
    ranges = {"F_feed": (0.1, 0.42), "c_feed": (0.6, 1.6), "T": (28.0, 38.0)}
    saturation, inhibition = rng.uniform(0.04, 0.15), rng.uniform(4, 12)
    tolerance, maintenance = rng.uniform(0.6, 1.1), rng.uniform(0.01, 0.04)
    steady_making, best_T = rng.uniform(0.02, 0.12), rng.uniform(31, 35)
    fastest, assumed_saturation = rng.uniform(0.42, 0.8), saturation * _error(rng, 0.5)
    assumed_T, assumed_yield = best_T + rng.uniform(-3, 3), 1.2 * _error(rng, 0.15)

    def write(eq: Equations, u: Values, activity: ca.SX, is_plant: bool) -> None:
        X, S, P = eq.state("c_cells", 0.4), eq.state("c_substrate", 0.1), eq.state("c_P", 0.4)
        growth = activity * ca.exp(-(((u["T"] - (best_T if is_plant else assumed_T)) / 14) ** 2))
        if is_plant:
            growth *= S / (saturation + S + S**2 / inhibition) * (1 - P / tolerance)
            making = 0.8 * growth + steady_making * ca.exp((u["T"] - 33) / 10)
            eating = growth / 0.45 + maintenance
        else:
            growth *= fastest * S / (assumed_saturation + S)
            making, eating = assumed_yield * growth, growth / 0.42
        eq.der("c_cells", (growth - u["F_feed"]) * X)
        eq.der("c_substrate", u["F_feed"] * (u["c_feed"] - S) - eating * X)
        eq.der("c_P", making * X - u["F_feed"] * P)
        for name, value in (("c_cells", X), ("c_substrate", S), ("c_P", P)):
            eq.output(name, value)

    return Flowsheet(
        ranges,
        ["F_feed", *_pick(rng, ["c_feed", "T"], count - 1)],
        write,
        throughput=lambda v: v["F_feed"],
        worth=lambda v: v["c_P"],
        feedstock=lambda v: v["F_feed"] * v["c_feed"],
        utilities=lambda v: v["F_feed"],
        limits={"c_substrate": "max", "c_P": "min"},
        analysed=["c_substrate", "c_P"],
    )


def wells(rng: Generator, count: int) -> Flowsheet:
    """Gas-lifted wells on one manifold. The model has one parabola for all, through a well test."""
    gas, oil = ([f"F_{kind}{well}" for well in range(count)] for kind in ("gas", "oil"))
    size, need = rng.uniform(0.6, 1.6, count), np.exp(rng.uniform(-1.3, 0.7, count))
    friction, annulus, tubing = rng.uniform([0.05, 0.3, 0.3], [0.3, 1, 1], (count, 3)).T
    choking, slope, bend = rng.uniform(0.05, 0.25), rng.uniform(0.15, 0.5), rng.uniform(0.08, 0.2)
    assumed_lag = _error(rng)

    def lifted(well: int, flow: ca.SX) -> ca.SX:
        lift = flow**1.5 / (need[well] ** 1.5 + flow**1.5)
        return size[well] * (0.15 + lift) * ca.exp(-friction[well] * flow)

    def write(eq: Equations, u: Values, activity: ca.SX, is_plant: bool) -> None:
        pressure, load = eq.state("p_manifold", 1), 0
        for well in range(count):
            flow = u[gas[well]]
            if is_plant:
                flow = eq.lag(f"F_injected{well}", flow, annulus[well])
                made = lifted(well, flow * activity) * (1 - choking * (pressure - 1))
            else:
                made = lifted(well, 1.0) * (1 + slope * (flow - 1) - bend * (flow - 1) ** 2)
                made *= activity
            made = eq.lag(oil[well], made, tubing[well] if is_plant else assumed_lag)
            eq.output(oil[well], made)
            load += (flow + made) / (1.6 * count)
        eq.der("p_manifold", 4 * (0.5 + 0.5 * (load**2 if is_plant else load) - pressure))
        eq.output("p_manifold", pressure)

    def all_gas(v: Values) -> ca.SX:
        return sum(v[name] for name in gas)

    def all_oil(v: Values) -> ca.SX:
        return sum(v[name] for name in oil)

    return Flowsheet(
        dict.fromkeys(gas, (0.3, 2.2)),
        gas,
        write,
        throughput=all_oil,
        worth=lambda v: 1,
        feedstock=lambda v: all_oil(v) + 0.15 * all_gas(v),  # royalty, and gas that is lost
        utilities=all_gas,
        limits={"p_manifold": "max"},
        analysed=oil,
        budget=all_gas if rng.random() < 0.6 else None,
    )


def extraction(rng: Generator, count: int) -> Flowsheet:
    """A counter-current cascade whose solvent is regenerated. The model has two linear stages."""
    ranges = {"F_feed": (0.5, 1.6), "F_solvent": (0.4, 2.0), "F_steam": (0.5, 3.0)}
    true_stages, affinity, loading = (
        int(rng.integers(4, 8)),
        rng.uniform(1.5, 3),
        rng.uniform(0.5, 2),
    )
    stripping, tank = rng.uniform(1, 2), rng.uniform(0.3, 1.2)
    assumed_affinity, assumed_stripping = affinity * _error(rng), 3 * stripping * _error(rng, 0.5)

    def write(eq: Equations, u: Values, activity: ca.SX, is_plant: bool) -> None:
        stages = true_stages if is_plant else 2
        c = [1, *(eq.state(f"c_{stage}", 0.4) for stage in range(stages))]
        if is_plant:
            held = [activity * affinity * value / (1 + loading * value) for value in c[1:]]
            left = ca.exp(-stripping * u["F_steam"] / u["F_solvent"])
        else:
            held = [activity * assumed_affinity * value for value in c[1:]]
            left = 1 / (1 + assumed_stripping * u["F_steam"])
        held.append(eq.lag("c_lean", left * held[0], tank, 0.1))
        for stage in range(stages):
            given = u["F_feed"] * (c[stage] - c[stage + 1])
            taken = u["F_solvent"] * (held[stage] - held[stage + 1])
            eq.der(f"c_{stage}", stages * (given - taken))
        eq.output("c_raffinate", c[-1])
        eq.output("c_rich", held[0])
        eq.output("F_product", u["F_solvent"] * (1 - left) * held[0])

    return Flowsheet(
        ranges,
        _pick(rng, list(ranges), count),
        write,
        throughput=lambda v: v["F_product"],
        worth=lambda v: 1,
        feedstock=lambda v: v["F_feed"] + 0.1 * (v["F_steam"] + v["F_solvent"]),
        utilities=lambda v: v["F_steam"] + v["F_solvent"] ** 2,
        limits={"c_raffinate": "max", "c_rich": "min"},
        analysed=["c_raffinate", "c_rich"],
    )


# How to draw each kind, its share of the plants, and its fewest and most inputs.
KINDS = {
    "reaction network": (network, 0.40, 1, 6),
    "recycle": (recycle, 0.18, 2, 4),
    "fermenter": (fermenter, 0.13, 1, 3),
    "wells": (wells, 0.15, 2, 6),
    "extraction": (extraction, 0.14, 1, 3),
}
