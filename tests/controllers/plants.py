"""The two reactors written out in CasADi, and a small closed loop to run a controller against."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np

from controllers._controller import Controller, Decision
from controllers._model.definition import Condition, Input, Model, Output, State
from controllers._problem import Problem
from controllers._types import Array, Estimate, Modifiers, Sample

MINUTE = 60.0


def write_model(equations, states, inputs, outputs, disturbances=(), parameters=()) -> Model:
    """Build a model from `equations(x, u, d, p) -> (rates, outputs)`, on lists of scalars."""
    groups = {"x": states, "u": inputs, "d": disturbances, "p": parameters}
    symbols = [ca.SX.sym(name, len(group)) for name, group in groups.items()]
    rates, measured = equations(*(symbol.elements() for symbol in symbols))
    return Model(
        ca.Function("dynamics", symbols, [ca.vertcat(*rates)]),
        ca.Function("measure", symbols, [ca.vertcat(*measured)]),
        states,
        inputs,
        outputs,
        disturbances,
        parameters,
    )


def write_cost(model: Model, cost) -> ca.Function:
    """Build a cost from `cost(y, u, d, p)`, on lists of scalars."""
    sizes = {"y": len(model.outputs), **model.argument_sizes}
    symbols = [ca.SX.sym(name, size) for name, size in sizes.items()]
    return ca.Function("cost", symbols, [cost(*(symbol.elements() for symbol in symbols))])


@dataclass(frozen=True)
class Case:
    """A plant and the controller's model of it. They share inputs, outputs and disturbances."""

    plant: Model
    model: Model
    cost: ca.Function  # minus the profit per minute
    sample_time: float
    prediction_horizon: int | None = None

    def problem(self, compile=None) -> Problem:
        """The controller's problem."""
        return Problem(
            self.model, self.cost, self.sample_time, self.prediction_horizon, compile=compile
        )

    def true_problem(self, compile=None) -> Problem:
        """The problem with the plant itself as its model."""
        return replace(self, model=self.plant).problem(compile)


def _concentrations(starts: Mapping[str, float]) -> list[State]:
    return [State(name, start, min=0.0) for name, start in starts.items()]


def williams_otto(start=(250.0, 80.0), constrained=False, rate_factors=(1.0, 1.0, 1.0)) -> Case:
    """Inputs F_B and T, disturbance F_A, outputs A, P, E, G. The plant's parameters are its k0."""

    def balances(concentrations, feeds, production):
        feed = [10 * flow for flow in feeds] + [0] * (len(concentrations) - 2)
        return [
            ((fed - sum(feeds) * c) / 2105 + made) / MINUTE
            for c, fed, made in zip(concentrations, feed, production, strict=True)
        ]

    def plant_equations(x, u, d, p):
        (A, B, C, P, E, G), (F_B, T) = x, u
        r1 = p[0] * ca.exp(-6666.7 / (T + 273.15)) * A * B
        r2 = p[1] * ca.exp(-8333.3 / (T + 273.15)) * B * C
        r3 = p[2] * ca.exp(-11111 / (T + 273.15)) * C * P
        production = [-r1, -r1 - r2, r1 - r2 - r3, r2 - r3, r2, r3]
        return balances(x, (d[0], F_B), production), [A, P, E, G]

    def model_equations(x, u, d, p):
        (A, B, P, E, G), (F_B, T) = x, u
        r1 = 1.3134e8 * ca.exp(-8077.6 / (T + 273.15)) * A * B**2
        r2 = 2.586e13 * ca.exp(-12438.5 / (T + 273.15)) * A * B * P
        return balances(x, (d[0], F_B), [-r1 - r2, -2 * r1 - r2, r1 - r2, r1, r2]), [A, P, E, G]

    inputs = [Input("F_B", 180, 360, start[0]), Input("T", 75, 100, start[1])]
    limits = {"c_A": 0.92, "c_G": 0.30} if constrained else {}
    outputs = [
        Output(name, max=limits.get(name, math.inf)) for name in ("c_A", "c_P", "c_E", "c_G")
    ]
    feed = [Condition("F_A", 112.35)]
    constants = zip(("k10", "k20", "k30"), (9.9594e6, 8.66124e9, 1.6047e13), strict=True)
    parameters = [
        Condition(name, value * factor)
        for (name, value), factor in zip(constants, rate_factors, strict=True)
    ]
    starts = {"c_A": 1.3, "c_B": 3.7, "c_C": 0.13, "c_P": 1.1, "c_E": 1.4, "c_G": 0.29}
    plant = write_model(plant_equations, _concentrations(starts), inputs, outputs, feed, parameters)
    del starts["c_C"]
    model = write_model(model_equations, _concentrations(starts), inputs, outputs, feed)

    y, u, d = ca.SX.sym("y", 4), ca.SX.sym("u", 2), ca.SX.sym("d")
    profit = (d + u[0]) * (114.338 * y[1] + 5.184 * y[2]) - 76.23 * d - 114.34 * u[0]
    return Case(plant, model, ca.Function("cost", [y, u, d], [-profit]), 120.0, 30)


def van_de_vusse(start=(0.75, 8.51), constrained=False) -> Case:
    """Inputs q and Fr, disturbances T0 and Tc0, outputs A, B, T, Tc. The flow loops are ideal."""

    def reactor(reactions, alpha):
        def equations(x, u, d, p):
            (A, B, T, Tc), (q, Fr), (T0, Tc0) = x, u, d
            k1, k2, k3 = (k0 * ca.exp(-E / (0.00831 * (T + 273.15))) for k0, E, _ in reactions)
            r1, r2, r3 = k1 * A, k2 * B, k3 * A**2
            dH1, dH2, dH3 = (dH for _, _, dH in reactions)
            heat = -11.5 * (dH1 * r1 + dH2 * r2 + 2 * dH3 * r3)
            cooling = alpha * Fr**0.8 * (T - Tc)
            rates = [
                q / 11.5 * (5 - A) - r1 - 2 * r3,
                -q / 11.5 * B + r1 - r2,
                (q * (T0 - T) + (heat - cooling) / 4.184) / 11.5,
                Fr * (Tc0 - Tc) + cooling / 4.184,
            ]
            return [rate / MINUTE for rate in rates], x

        states = [*_concentrations({"c_A": 0.06, "c_B": 0.32}), State("T", 25), State("Tc", 22)]
        inputs = [Input("q", 0.3, 1.2, start[0]), Input("Fr", 6, 15, start[1])]
        hottest = 32 if constrained else math.inf
        outputs = [Output("c_A"), Output("c_B"), Output("T", max=hottest), Output("Tc")]
        feeds = [Condition("T0", 20), Condition("Tc0", 20)]
        return write_model(equations, states, inputs, outputs, feeds)

    plant = reactor(
        [
            (9.94756e10, 58.99226, -21.2199),
            (9.98554e11, 77.61570, -2.68152),
            (9.99263e12, 71.11063, -66.5367),
        ],
        alpha=1.59324,
    )
    model = reactor([(6.4e9, 52.1, -28.75), (4.84e10, 70, -34.5), (0, 0, 0)], alpha=1.8)
    cost = write_cost(model, lambda y, u, d, p: 3 * u[1] - u[0] * (18 * y[1] - 0.2 * 5))
    return Case(plant, model, cost, 30.0, 120)


class NoModifiers:
    """The estimator of a controller that does not adapt."""

    def step(self, sample: Sample, estimate: Estimate) -> Modifiers:
        return Modifiers()


@dataclass
class Run:
    """A closed-loop run, with one row for each sample. Outputs and profit are free of noise."""

    samples: list[Sample] = field(default_factory=list)
    decisions: list[Decision] = field(default_factory=list)
    states: Array = field(init=False)
    outputs: Array = field(init=False)
    inputs: Array = field(init=False)  # applied from each sample on
    profit: Array = field(init=False)

    @property
    def final_profit(self) -> float:
        """The mean over the last quarter."""
        return float(self.profit[len(self.profit) * 3 // 4 :].mean())

    @property
    def failures(self) -> list[str]:
        return [decision.failure for decision in self.decisions if decision.failure]


def run_loop(
    plant: Problem,
    controller: Controller,
    samples: int,
    *,
    state: Array | None = None,
    noise: Sequence[float] | float = 0.0,
    seed: int = 0,
    conditions: Callable[[float], tuple[Array, Array]] | None = None,
    alter: Callable[[Sample], Sample] | None = None,
) -> Run:
    """Run `controller` against `plant`, from `state` or else the steady state of the start inputs.

    `conditions(time)` gives the plant's disturbances and parameters. `alter` changes a sample
    before the controller sees it: its limits, say, or a missing reading.
    """
    problem, random, run = controller.problem, np.random.default_rng(seed), Run()
    inputs, d, p = plant.start_inputs, plant.start_disturbances, plant.start_parameters
    state = plant.steady_state(inputs, d, p).state if state is None else state
    unmeasured = [0.0 if output.measured else math.nan for output in problem.model.outputs]
    rows = []
    for index in range(samples):
        time = index * problem.sample_time
        d, p = conditions(time) if conditions else (d, p)
        outputs = plant.outputs(state, inputs, d, p)
        profit = -plant.cost_terms(outputs, inputs, d, p)[0]
        measured = outputs + np.multiply(noise, random.standard_normal(len(outputs))) + unmeasured
        sample = Sample(time, measured, inputs, d, problem.start_parameters, problem.limits)
        run.samples.append(alter(sample) if alter else sample)
        run.decisions.append(controller.step(run.samples[-1]))
        inputs = run.decisions[-1].inputs
        rows.append((state, outputs, inputs, profit))
        state = plant.advance(state, inputs, d, p)
    run.states, run.outputs, run.inputs, run.profit = map(np.array, zip(*rows, strict=True))
    return run
