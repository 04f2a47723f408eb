"""Runs a controller on a generated plant, which CVODES integrates."""

import hashlib
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import casadi as ca
import numpy as np

import controllers
from controllers import Controller, Decision, Problem, Sample, Status

from .equations import QUIET
from .generator import Case, generate
from .scores import Scores, score

Method = str | Callable[[Problem], Controller]
Value = TypeVar("Value")

# The shares of a sample at which the plant is scored: the middles of its quarters.
_SCORED_AT = np.array([1, 3, 5, 7]) / 8


@dataclass(frozen=True)
class Run:
    """Row k belongs to the sample at `time[k]`, in seconds."""

    scores: Scores
    time: np.ndarray
    inputs: np.ndarray  # chosen at the sample
    outputs: np.ndarray  # true, just before it
    readings: np.ndarray  # as the controller got them
    profit: np.ndarray  # true, averaged until the next sample
    decisions: list[Decision]
    controller: Controller


def build_controller(problem: Problem, method: Method) -> Controller:
    return (
        controllers.make_controller(problem, method) if isinstance(method, str) else method(problem)
    )


def last_verdict(decisions: list[Decision]) -> str | None:
    modifiers = decisions[-1].modifiers
    return modifiers.verdict if modifiers else None


def count_failures(decisions: list[Decision]) -> int:
    return sum(decision.status > Status.WAITING for decision in decisions)


def run(case: Case, method: Method) -> Run:
    """`method` is a method's name, or a function that builds a controller from a `Problem`."""
    problem = case.problem()
    controller, advance = build_controller(problem, method), _sample_function(case)
    count, nothing = len(case.activity), np.empty(0)
    noise = np.random.default_rng([case.seed, 1]).normal(size=(2 * count, len(case.instruments)))
    noise *= [each.noise if each.is_fitted else np.nan for each in case.instruments]
    state, inputs = case.start_state, problem.start_inputs
    outputs = [case.measure(state, inputs, 1.0).full().ravel()]
    readings, decisions, between, costs = [], [], [], []
    for index, activity in enumerate(case.activity):
        sources = [instrument.source(index) for instrument in case.instruments]
        shown = [outputs[max(at, 0)][i] + noise[at, i] for i, at in enumerate(sources)]
        readings.append(np.array(shown))
        time = index * case.sample_time
        sample = Sample(time, readings[-1].copy(), inputs, nothing, nothing, problem.limits)
        decisions.append(controller.step(sample))
        inputs = decisions[-1].inputs
        state, values, cost = (result.full() for result in advance(state, inputs, activity))
        outputs.append(values[:, -1])
        between.extend(values.T[:-1])
        costs.append(cost[0, :-1])
    scores = score(
        np.add.outer(np.arange(count), _SCORED_AT).ravel(),
        -np.ravel(costs),
        np.repeat(case.optimum, len(_SCORED_AT)),
        [limit.excess(np.array(between)) for limit in case.limits],
        last_verdict(decisions),
        count_failures(decisions),
    )
    return Run(
        scores,
        case.sample_time * np.arange(count),
        np.array([decision.inputs for decision in decisions]),
        np.array(outputs[:-1]),
        np.array(readings),
        -np.mean(costs, axis=1),
        decisions,
        controller,
    )


def _sample_function(case: Case) -> ca.Function:
    """(x, u, activity) → the next x, and y and the cost at `_SCORED_AT` and at the end."""
    x, u, activity = case.dynamics.sx_in()
    system = {"x": x, "p": ca.vertcat(u, activity), "ode": case.dynamics(x, u, activity)}
    options = QUIET | {"reltol": 1e-8, "abstol": 1e-9 * case.start_state.min()}
    times = case.sample_time * np.append(_SCORED_AT, 1)
    integrator = ca.integrator("plant", "cvodes", system, 0, times, options)
    x, u, activity = case.dynamics.mx_in()
    states = integrator(x0=x, p=ca.vertcat(u, activity))["xf"]
    outputs = case.measure(states, u, activity)
    return ca.Function("sample", [x, u, activity], [states[:, -1], outputs, case.cost(outputs, u)])


def cached_case(seed: int, folder: Path | str | None) -> Case:
    """`generate(seed)`, kept in a `folder` of one's own until the generator changes."""
    return _cached(folder, f"case-{seed}", lambda: generate(seed))


def baseline(seed: int, folder: Path | str | None = None) -> Scores:
    """The scores of `none`, kept in the same way. Empty the folder when `none` changes."""
    return _cached(folder, f"none-{seed}", lambda: run(cached_case(seed, folder), "none").scores)


def _cached(folder: Path | str | None, name: str, compute: Callable[[], Value]) -> Value:
    if folder is None:
        return compute()
    modules = ("equations", "flowsheets", "generated", "generator", "optimum", "scores", "traits")
    source = b"".join(Path(__file__).with_stem(module).read_bytes() for module in modules)
    path = Path(folder, hashlib.sha256(source).hexdigest()[:12], f"{name}.pickle")
    if not path.exists():
        content = pickle.dumps(compute())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return pickle.loads(path.read_bytes())
