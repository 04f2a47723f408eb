"""`generate(seed)`: a plant, a wrong model of it, and the plant's optimum.

A seed fixes the kind of process and its traits. Constants are then drawn until the pair is a fair
test: the plant is stable over the whole input box, has one optimum, pays, and starts at rest inside
its limits. No controller takes part in that choice.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from numpy.random import Generator
from scipy.interpolate import CubicSpline
from scipy.stats import qmc

from controllers import Input, Model, Output, Problem, State

from .equations import Equations, SteadyMap, UnsuitableError
from .flowsheets import KINDS, Flowsheet
from .optimum import Limit, Optimum, Search
from .traits import Hidden, Instrument, draw_activity, draw_instruments, draw_traits

DEVELOPMENT_SEEDS = range(1000)
REPORT_SEEDS = range(2000, 2100)  # run once, with the method's defaults frozen

_SURVEY_POINTS = 32
_THIN_MARGIN = (0.05, 0.15)  # of revenue
_LEAST_USUAL_MARGIN = 0.2
_START_GAP = (0.04, 1.0)
_LEAST_MODEL_LOSS = 0.03  # at the model's optimum, even with its offsets corrected
_DRAWS_PER_SEED = 40  # then the traits are taken not to suit the process, and are drawn anew


@dataclass(frozen=True)
class Case:
    """All values are in the plant's own units, and times in seconds."""

    seed: int
    tags: tuple[str, ...]
    model: Model
    cost: ca.Function  # (y, u), the negative of the profit
    sample_time: float
    settling_time: float | None  # stated only with a model that has no dynamics
    time_constant: float  # the plant's slowest
    dynamics: ca.Function  # the plant's: (x, u, activity)
    measure: ca.Function  # the plant's true outputs: (x, u, activity)
    start_state: np.ndarray
    limits: tuple[Limit, ...]
    instruments: tuple[Instrument, ...]  # one for each output
    activity: np.ndarray  # over each sample
    optimum: np.ndarray  # the best steady profit at each sample's activity
    best_inputs: np.ndarray  # (samples, inputs)
    margin: float  # the optimum's share of the revenue

    def problem(self) -> Problem:
        """All that a controller may know."""
        return Problem(self.model, self.cost, self.sample_time, settling_time=self.settling_time)


def generate(seed: int) -> Case:
    """The same case for the same seed."""
    rng = np.random.default_rng(seed)
    while True:
        kind = str(rng.choice(list(KINDS), p=[share for _, share, *_ in KINDS.values()]))
        draw_flowsheet, _, fewest, most = KINDS[kind]
        count, traits = int(rng.integers(fewest, most + 1)), draw_traits(rng, kind)
        tags = (kind, f"{count} input{'s' * (count > 1)}", *traits)
        for _ in range(_DRAWS_PER_SEED):
            try:
                return _Draw(rng, draw_flowsheet(rng, count), tags).case(seed)
            except (UnsuitableError, np.linalg.LinAlgError):
                continue


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise UnsuitableError(fault)


class _Draw:
    """One attempt at a case. It raises `UnsuitableError` as soon as that proves unfair."""

    def __init__(self, rng: Generator, sheet: Flowsheet, tags: tuple[str, ...]) -> None:
        self.rng, self.sheet, self.tags = rng, sheet, tags
        self.units = {kind: 10 ** rng.uniform(-2, 3) for kind in "Fcp"}
        self.fixed = {name: float(np.mean(ends)) for name, ends in sheet.ranges.items()}
        self.core = self._equations(is_plant=True)
        ends = [np.multiply(sheet.ranges[name], self.core.unit(name)) for name in sheet.inputs]
        self.low, self.high = np.transpose(ends)
        self.middle = (self.low + self.high) / 2
        self.steady = SteadyMap(self.core)
        self.samples = int(rng.integers(150, 351))
        self.length = rng.uniform(40, min(80, self.samples / 2.5))  # in time constants
        self.activity = draw_activity(rng, tags, self.samples, self.length)
        self.shares = self._draw_cost_shares()

    def case(self, seed: int) -> Case:
        y = ca.SX.sym("y", len(self.core.outputs))
        revenue, *costs = self._accounts(self.core, y)
        accounts = ca.Function("accounts", [y, self.core.u], [ca.vertcat(revenue, *costs)])
        typical = accounts(self.steady(self.middle).outputs, self.middle).full().ravel()
        weights = np.array([1, *-self.shares]) / typical
        profit = ca.dot(weights, ca.vertcat(revenue, *costs))
        slopes = [ca.gradient(profit, by) for by in (y, self.core.u)]
        function = ca.Function("profit", [y, self.core.u], [profit, *slopes])
        search = Search(self.steady, function, self.low, self.high)
        best = search.local(self.middle)
        _require(2 * self._free_inputs(best) >= len(self.low), "the optimum is in a corner")

        points, outputs = self._survey()
        if "limits" in self.tags:
            search = replace(search, limits=self._draw_limits(best, outputs))
            best = search.local(best.inputs)
        best_inputs, optimum = self._follow_drift(search, best)
        late = self.samples * 7 // 8
        rest = self.steady(best_inputs[late], self.activity[late])
        sales = float(accounts(rest.outputs, best_inputs[late])[0]) * weights[0]
        overhead = self._draw_overhead(optimum, sales)

        start = self._draw_start(search, best, overhead, points, outputs)
        for first in (start, *points[:3]):
            _require(abs(search.local(first).profit - best.profit) < 1e-5, "several optima")
        cliff = self._draw_cliff(start, best) if "cliff in the model" in self.tags else None
        self._check_model(search, best, overhead, start, cliff)

        slowest = max(self.steady(inputs).time_constant for inputs in (start, best.inputs))
        hidden = Hidden.draw(self.rng, self.tags, self.sheet.inputs, slowest)
        plant, model = self._equations(True, hidden), self._equations(False, hidden, cliff)
        seconds = 10 ** self.rng.uniform(1, 4.5) / slowest  # in the flowsheet's unit of time
        time_constant = seconds * max(slowest, hidden.ringing_time)
        sample_time = float(f"{self.length * time_constant / self.samples:.2g}")
        at_best, spans = SteadyMap(plant)(best.inputs).outputs, np.ptp(outputs, axis=0)
        instruments = draw_instruments(
            self.rng, self.tags, self.sheet, list(plant.outputs), at_best, spans
        )
        money, y = 10 ** self.rng.uniform(-1, 5), ca.SX.sym("y", len(plant.outputs))
        cost = money * (overhead - ca.dot(weights, ca.vertcat(*self._accounts(plant, y))))
        arguments = [plant.x, plant.u, plant.activity]
        is_static = "static model" in self.tags
        return Case(
            seed=seed,
            tags=self.tags,
            model=self._model(model, seconds, start, search.limits, instruments, sample_time),
            cost=ca.Function("cost", [y, plant.u], [cost], ["y", "u"], ["cost"]),
            sample_time=sample_time,
            settling_time=self.rng.uniform(3, 6) * time_constant if is_static else None,
            time_constant=time_constant,
            dynamics=ca.Function("dynamics", arguments, [plant.dx / seconds]),
            measure=ca.Function("measure", arguments, [plant.y]),
            start_state=SteadyMap(plant)(start).state,
            limits=search.limits,
            instruments=instruments,
            activity=self.activity,
            optimum=money * (optimum - overhead),
            best_inputs=best_inputs,
            margin=(optimum[late] - overhead) / sales,
        )

    def _equations(
        self, is_plant: bool, hidden: Hidden | None = None, cliff: Callable | None = None
    ) -> Equations:
        equations = Equations(self.sheet.inputs, self.units)
        acting = equations.inputs
        if hidden and is_plant:
            acting = hidden.lag_inputs(equations, self.fixed)
        activity = equations.activity if is_plant else cliff(equations.u) if cliff else 1.0
        self.sheet.write(equations, self.fixed | acting, activity, is_plant)
        if self.sheet.budget and "limits" in self.tags:
            equations.output("F_budget", self.sheet.budget(equations.inputs))
        if hidden:
            inflow = self.sheet.throughput(self.fixed | equations.values() | acting)
            hidden.add_drum(equations, inflow, self._usual_throughput(), is_plant)
        return equations

    def _usual_throughput(self) -> float:
        values = self.fixed | self.core.values(self.steady(self.middle).outputs) | self.fixed
        return float(self.sheet.throughput(values))

    def _accounts(self, equations: Equations, outputs: ca.SX) -> list[ca.SX]:
        """What is sold, the feedstock and the utilities, before prices."""
        sheet, values = self.sheet, self.fixed | equations.values(outputs)
        sold = values["F_out"] if "F_out" in values else sheet.throughput(values)
        return [sold * sheet.worth(values), sheet.feedstock(values), sheet.utilities(values)]

    def _draw_cost_shares(self) -> np.ndarray:
        """What feedstock and utilities take of the revenue in the middle of the input box."""
        feedstock = (0.55, 0.85) if "thin margin" in self.tags else (0.3, 0.65)
        return np.array([self.rng.uniform(*feedstock), self.rng.uniform(0.04, 0.16)])

    def _free_inputs(self, best: Optimum) -> int:
        return int((np.abs(best.inputs - self.middle) < 0.47 * (self.high - self.low)).sum())

    def _survey(self) -> tuple[np.ndarray, np.ndarray]:
        shares = qmc.LatinHypercube(len(self.low), seed=self.rng).random(_SURVEY_POINTS)
        points = qmc.scale(shares, self.low, self.high)
        rests = [self.steady(inputs) for inputs in points]
        corners = np.where(shares[:12] < 0.5, self.low, self.high)
        worst = [self.steady(inputs, self.activity.min()) for inputs in np.unique(corners, axis=0)]
        for rest in rests + worst:
            _require(not rest.is_washed_out and rest.time_constant > 0, "the plant can be lost")
        return points, np.array([rest.outputs for rest in rests])

    def _draw_limits(self, best: Optimum, outputs: np.ndarray) -> tuple[Limit, ...]:
        """One limit that cuts off the free optimum, and perhaps another that lies near it."""
        names, at_best = list(self.core.outputs), self.steady(best.inputs).outputs
        sides = [
            (name, self.sheet.limits[name]) for name in self.rng.permutation([*self.sheet.limits])
        ]
        if "F_budget" in names:
            sides.insert(0, ("F_budget", "max"))
        limits = []
        for name, side in sides[: self.rng.integers(1, 3)]:
            index, sign = names.index(name), 1 if side == "max" else -1
            reach = sign * at_best[index] - (sign * outputs[:, index]).min()
            cut = self.rng.uniform(-0.3, 0.1) if limits else self.rng.uniform(0.15, 0.45)
            _require(reach > 0.05 * at_best[index], "no room for a limit")
            limits.append(Limit(index, sign, float(at_best[index] - sign * cut * reach)))
        return tuple(limits)

    def _follow_drift(self, search: Search, best: Optimum) -> tuple[np.ndarray, np.ndarray]:
        """The best inputs and profit at each sample."""
        if np.ptp(self.activity) == 0:
            table = np.tile([*best.inputs, best.profit], (self.samples, 1))
        else:
            levels = np.linspace(self.activity.min(), self.activity.max(), 6)
            found = [np.append(*search.local(best.inputs, level)) for level in levels]
            table = CubicSpline(levels, found)(self.activity)
        return table[:, :-1].clip(self.low, self.high), table[:, -1]

    def _draw_overhead(self, optimum: np.ndarray, sales: float) -> float:
        """Fixed costs take what the prices leave above a thin margin."""
        earned = optimum[self.samples * 7 // 8]
        if "thin margin" not in self.tags:
            _require(optimum.min() > _LEAST_USUAL_MARGIN * sales, "the margin is thin")
            return 0.0
        overhead = max(earned - self.rng.uniform(*_THIN_MARGIN) * sales, 0.0)
        _require(optimum.min() - overhead > _THIN_MARGIN[0] * sales, "the plant hardly pays")
        return overhead

    def _draw_start(
        self,
        search: Search,
        best: Optimum,
        overhead: float,
        points: np.ndarray,
        outputs: np.ndarray,
    ) -> np.ndarray:
        for inputs, values in zip(points[::-1], outputs[::-1], strict=True):
            gap = (best.profit - float(search.profit(values, inputs)[0])) / (best.profit - overhead)
            is_inside = all(limit.excess(values) < -0.02 for limit in search.limits)
            if is_inside and _START_GAP[0] < gap < _START_GAP[1]:
                return inputs
        raise UnsuitableError("no start")

    def _draw_cliff(self, start: np.ndarray, best: Optimum) -> Callable:
        """The model's activity collapses along one input, at about the plant's optimum."""
        way = (best.inputs - start) / (self.high - self.low)
        index = int(np.abs(way).argmax())
        _require(abs(way[index]) > 0.25, "no room for a cliff")
        edge = start[index] + self.rng.uniform(0.7, 1.1) * (best.inputs - start)[index]
        width = np.sign(way[index]) * self.rng.uniform(0.03, 0.08) * (self.high - self.low)[index]
        depth = self.rng.uniform(0.4, 0.8)
        return lambda u: 1 - depth / 2 * (1 + ca.tanh((u[index] - edge) / width))

    def _check_model(
        self,
        search: Search,
        best: Optimum,
        overhead: float,
        start: np.ndarray,
        cliff: Callable | None,
    ) -> None:
        """The model must hold at the start, and yet mislead: correcting offsets is not enough."""
        model, inputs = SteadyMap(self._equations(False, cliff=cliff)), start
        first = model(start)
        _require(not first.is_washed_out and first.time_constant > 0, "the model cannot start")
        for _ in range(3):
            bias = self.steady(inputs).outputs - model(inputs).outputs
            inputs = replace(search, steady=model, bias=bias).local(inputs).inputs
        earned = float(search.profit(self.steady(inputs).outputs, inputs)[0])
        loss = (best.profit - earned) / (best.profit - overhead)
        _require("good model" in self.tags or loss > _LEAST_MODEL_LOSS, "the model is too good")

    def _model(
        self,
        equations: Equations,
        seconds: float,
        start: np.ndarray,
        limits: tuple[Limit, ...],
        instruments: tuple[Instrument, ...],
        sample_time: float,
    ) -> Model:
        states = [
            State(name, value, min=0.0 if name[0] == "c" else -np.inf)
            for name, value in zip(
                equations.symbols, SteadyMap(equations)(start).state, strict=True
            )
        ]
        outputs = [
            instrument.describe(Output(name), sample_time)
            for name, instrument in zip(equations.outputs, instruments, strict=True)
        ]
        for index, sign, value in limits:
            outputs[index] = replace(outputs[index], **{"max" if sign > 0 else "min": value})
        arguments = [equations.x, equations.u]
        return Model(
            ca.Function("dynamics", arguments, [equations.dx / seconds], ["x", "u"], ["dx"]),
            ca.Function("measure", arguments, [equations.y], ["x", "u"], ["y"]),
            [replace(state, algebraic="static model" in self.tags) for state in states],
            [
                Input(*row)
                for row in zip(self.sheet.inputs, self.low, self.high, start, strict=True)
            ],
            outputs,
        )
