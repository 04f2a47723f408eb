"""Runs a controller on the Tennessee Eastman plant, with a model that knows only how slow it is.

The controller moves five setpoints of Ricker's loops and three valves that those leave alone. Every
15 minutes it gets the means of the 41 measurements and of the operating cost.
"""

import math
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from tep_studio.control import RickerMultiLoopController

from controllers import Controller, Decision, Input, Model, Output, Problem, Sample

from .generated import Method, build_controller, count_failures, last_verdict
from .ricker_plant import MEASUREMENTS, STEP, RickerPlant, ShutdownError, start_process

SAMPLE_TIME, SETTLING_TIME, HOURS = 0.25, 30, 600  # h
BASE_COST, BEST_COST, TARGET_COST = 170.6, 114.3, 117.7  # $/h; Ricker (1995), and that + 3 %
REPORT_SEEDS = (107, 108, 109)
INPUTS = [
    Input(name, low, high, start, max_move=0.03 * (high - low))
    for name, low, high, start in [
        ("pressure", 2700, 2800, 2705),
        ("level", 65, 80, 75),
        ("temperature", 119, 127, 120.4),
        ("yA", 52, 70, 54.95),
        ("yAC", 46, 62, 58.57),
        ("recycle", 1, 30, 22.21),
        ("steam", 1, 50, 47.446),
        ("agitator", 50, 100, 50),
    ]
]
BASE_CASE = np.array([entry.start for entry in INPUTS])
RICKERS_POINT = np.array([2800, 65, 122.9, 63.137, 51, 1, 1, 100])


@dataclass(frozen=True)
class Run:
    """Costs are in $/h, and NaN after a shutdown. Row k belongs to the sample at `hours[k]`."""

    cost: float  # the mean over the last quarter
    held_cost: float  # at rest at the mean inputs of the last settling time: no store flatters it
    loss: float  # k$ over the whole run, against the published optimum
    shutdown: str | None
    verdict: str | None
    failures: int
    hours: np.ndarray
    inputs: np.ndarray  # chosen at the sample
    outputs: np.ndarray  # the 41 measurements and the cost, averaged until the next sample
    decisions: list[Decision]
    controller: Controller


def lag_problem(first_readings: np.ndarray) -> Problem:
    """The model says that every output stays where it was first read, whatever the inputs."""
    x, u, y = ca.SX.sym("x", 0), ca.SX.sym("u", len(INPUTS)), ca.SX.sym("y", len(first_readings))
    model = Model(
        ca.Function("dynamics", [x, u], [ca.SX(0, 1)], ["x", "u"], ["dx"]),
        ca.Function("measure", [x, u], [ca.SX(first_readings)], ["x", "u"], ["y"]),
        [],
        INPUTS,
        [Output(name) for name in (*MEASUREMENTS, "cost")],
    )
    cost = ca.Function("cost", [y], [y[-1]])
    return Problem(model, cost, 3600 * SAMPLE_TIME, settling_time=3600 * SETTLING_TIME)


def run(seed: int, method: Method, hours: float = HOURS) -> Run:
    """`method` is a method's name, or a function that builds a controller from a `Problem`."""
    plant, inputs, nothing = RickerPlant(seed), BASE_CASE, np.empty(0)
    outputs, decisions = [plant.advance(inputs, SAMPLE_TIME)], []
    problem = lag_problem(outputs[0])
    controller, count = build_controller(problem, method), round(hours / SAMPLE_TIME)
    cost = held_cost = loss = math.nan
    shutdown = None
    try:
        for index in range(count):
            time = index * problem.sample_time
            sample = Sample(time, outputs[-1].copy(), inputs, nothing, nothing, problem.limits)
            decisions.append(controller.step(sample))
            inputs = decisions[-1].inputs
            outputs.append(plant.advance(inputs, SAMPLE_TIME))
        costs = np.array(outputs)[1:, -1]
        cost, loss = costs[count * 3 // 4 :].mean(), (costs.mean() - BEST_COST) * hours / 1000
        recent = [each.inputs for each in decisions[-round(SETTLING_TIME / SAMPLE_TIME) :]]
        held_cost = hold(plant, inputs, np.mean(recent, axis=0))
    except ShutdownError as error:
        shutdown = str(error)
    done = len(outputs) - 1
    return Run(
        float(cost),
        held_cost,
        float(loss),
        shutdown,
        last_verdict(decisions),
        count_failures(decisions),
        SAMPLE_TIME * np.arange(done),
        np.array([decision.inputs for decision in decisions[:done]]),
        np.array(outputs[1:]),
        decisions,
        controller,
    )


def hold(plant: RickerPlant, inputs: np.ndarray, point: np.ndarray, hours: float = 60) -> float:
    """Go from `inputs` to `point` within the move limits; the mean cost of the second half."""
    most, costs = np.array([entry.max_move for entry in INPUTS]), []
    for _ in range(round(hours / SAMPLE_TIME)):
        inputs = inputs + (point - inputs).clip(-most, most)
        costs.append(plant.advance(inputs, SAMPLE_TIME)[-1])
    return float(np.mean(costs[len(costs) // 2 :]))


def cost_at(point: np.ndarray, seed: int = 0) -> float:
    """The cost at rest, in $/h."""
    return hold(RickerPlant(seed), BASE_CASE, point, hours=200)


def difference_from_python(hours: float = 0.5, seed: int = 0) -> float:
    """The largest relative difference of a mean reading from that under tep-studio's own loops."""
    inputs = BASE_CASE + 0.05 * (RICKERS_POINT - BASE_CASE)
    (process, measured), loops = start_process(seed), RickerMultiLoopController()
    loops.reset(measured)
    names = ("reactor_pressure", "reactor_level", "reactor_temperature", "ya", "yac")
    loops.setpoints = replace(loops.setpoints, **dict(zip(names, inputs[:5], strict=True)))
    rows = []
    for _ in range(round(hours / STEP)):
        action, _ = loops.compute_action(measured, time=process.time)
        action[[4, 8, 11]] = inputs[5:]
        result = process.advance(action, control_interval=STEP)
        measured = result.measurements
        rows.append([*measured, result.objective_terms["operating_cost_measured_per_hour"]])
    return float(np.abs(RickerPlant(seed).advance(inputs, hours) / np.mean(rows, axis=0) - 1).max())
