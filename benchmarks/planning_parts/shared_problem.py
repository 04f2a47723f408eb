"""The planner's problems along a run, with nothing learned, so that a peer can solve them too."""

import dataclasses
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from controllers import AdaptiveSettings, Estimate, Modifiers, Sample
from controllers._adaptive.planning.grid import Grid
from controllers._adaptive.planning.planner import MOVE_WEIGHT, Planner
from controllers._types import Array
from cosim._master import System
from cosim._setup import set_up
from cosim._setup.controller import build_controller, read_start
from cosim._study import load_study

FAR = 1e3


class Instance(NamedTuple):
    sample: Sample
    estimate: Estimate
    modifiers: Modifiers


def record(study: str, overrides: dict[str, Any], count: int) -> list[Instance]:
    """Run the loop without noise or probes, on the plant's own equations as the model."""
    setup = set_up(load_study(study, overrides | {"controller.adaptive.max_probe": 0}))
    control, phase, instances = setup.control, setup.phases[0], []
    ports, design = control.ports, control.design
    problem = design.problem(*read_start(setup, control, contact_rig=False))
    controller, _ = build_controller(design.section, problem, first_time=0.0)
    with System(setup.plant.wiring) as system:
        read = system.reader(ports.signals)
        for _ in range(count):
            parameters, limits = design.feeds.applied(
                ports.feeds(read()), phase.parameters, phase.limits
            )
            forecasts = control.previews.at(problem, system.time)
            sample = Sample(system.time, *ports.split(read()), parameters, limits, None, forecasts)
            decision = controller.step(sample)
            belief = decision.estimate.belief
            nominal = dataclasses.replace(
                belief, matrix=0 * belief.matrix, levels=0 * belief.levels
            )
            estimate = dataclasses.replace(decision.estimate, belief=nominal)
            instances.append(Instance(sample, estimate, decision.modifiers))
            moves = ports.inputs.to_plant(decision.inputs)
            for signal, value in zip(ports.inputs.signals.values(), moves, strict=True):
                system.set(signal, value)
            for _ in range(round(problem.sample_time / setup.study.step)):
                system.step()
    return instances


class Structure(NamedTuple):
    """What a peer is built from. `stage` is (x, u, conditions) -> dx/dt, cost, limited outputs."""

    stage: ca.Function
    grid: Grid
    limits: int
    plan: Array | None = None  # the planner's first, as states and inputs, for a peer to start from


class SharedProblem:
    """The planner, and its problem as CasADi functions in the frame's units and in samples.

    A stage's data are its conditions, limits, penalties, weight of the cost and weight of a move.
    """

    def __init__(self, first: Instance) -> None:
        self.frame = frame = first.estimate.belief.model.frame
        problem, self.bounds = frame.problem, first.modifiers.target.bounds
        self.planner = Planner(problem, AdaptiveSettings(max_probe=0))
        self.grid = self.planner.grid
        assert all(point == 1 for point, _ in self.bounds.points)
        assert len(frame.states) == len(problem.state_scale)
        x, u = ca.SX.sym("x", len(frame.states)), ca.SX.sym("u", len(frame.input_origin))
        d, p = problem.cost.sx_in()[2:]
        state = frame.state_origin + frame.state_scale * x
        given = frame.input_origin + problem.input_range * u, d, p
        outputs = problem.model.measure(state, *given)
        scaled = (outputs[frame.outputs.tolist()] - frame.output_origin) / frame.output_scale
        results = [
            problem.sample_time * problem.model.dynamics(state, *given) / frame.state_scale,
            problem.cost(outputs, *given),
            ca.vertcat(ca.SX(0, 1), *(scaled[output] for _, output in self.bounds.points)),
        ]
        stage = ca.Function("stage", [x, u, ca.vertcat(d, p)], results)
        self.structure = Structure(stage, self.grid, len(self.bounds.points))

    def ours(self, instance: Instance) -> Array:
        """Return the first move, in ranges. Call this before `data`."""
        return self.frame.scale_inputs(self.planner.step(*instance).inputs)

    def data(self, instance: Instance) -> dict[str, Array]:
        outlook, grid = instance.modifiers.target, self.grid
        return {
            "conditions": outlook.conditions,
            "lowest": outlook.bounds.lowest.clip(min=-FAR),
            "highest": outlook.bounds.highest.clip(max=FAR),
            "penalties": outlook.bounds.penalties,
            "weight": grid.weights[:, None] / self.planner.cost_scale,
            "move": MOVE_WEIGHT / grid.samples[:, None],
            "samples": grid.samples[:, None],
            "in_tail": (np.arange(grid.count) >= grid.moves)[:, None] * 1.0,
        }

    def start(self, instance: Instance) -> Array:
        """Return the state, and the inputs before the plan."""
        return np.append(instance.estimate.belief.state, instance.modifiers.target.bounds.applied)
