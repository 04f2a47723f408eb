"""Samples and closed loops for the tests of the MHE and the eMPC."""

from dataclasses import replace

import numpy as np

from controllers._controller import Controller
from controllers._observers.mhe.observer import MHE
from controllers._optimisers.empc import EconomicMPC, EconomicMPCSettings
from controllers._problem import Problem
from controllers._types import Array, Estimate, Sample
from tests.controllers.plants import NoModifiers, Run, run_loop


def conditions(problem: Problem) -> tuple[Array, Array]:
    return problem.start_disturbances, problem.start_parameters


def at_rest(problem: Problem, inputs=None, **limits) -> tuple[Sample, Estimate]:
    """The model's steady state, known exactly, with any of the limits replaced."""
    inputs = problem.start_inputs if inputs is None else np.array(inputs, dtype=float)
    state, outputs, _ = problem.steady_state(inputs, *conditions(problem))
    in_force = replace(problem.limits, **{k: np.array(v, dtype=float) for k, v in limits.items()})
    sample = Sample(0.0, outputs, inputs, *conditions(problem), in_force)
    return sample, Estimate(state, np.zeros_like(state), np.zeros_like(outputs))


def control(
    problem: Problem, samples: int, plant: Problem | None = None, tuning=None, **options
) -> Run:
    """Run MHE and eMPC against `plant`, or against the model itself."""
    optimiser = EconomicMPC(problem, EconomicMPCSettings(**(tuning or {})))
    controller = Controller(problem, MHE(problem), NoModifiers(), optimiser)
    return run_loop(plant or problem, controller, samples, **options)
