"""Run a study, and keep what its controller saw, so that every peer gets the same samples."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

import cosim
from controllers._controller import Controller
from controllers._methods import make_controller
from controllers._problem import Problem
from controllers._types import Sample
from cosim._setup import set_up
from cosim._study import load_study


@dataclass(frozen=True)
class Recording:
    problem: Problem
    samples: list[Sample]

    def controller(self, method: str) -> Controller:
        return make_controller(self.problem, method)


@cache
def record(study: str, scratch: Path) -> Recording:
    result = cosim.run(study, out=scratch / f"recorded-{Path(study).stem}", report=False)
    setup = set_up(load_study(study, {}))
    design = setup.control.design
    rows = result.signals.iloc[:: round(design.section.sample_time / setup.study.step)]
    outputs, inputs, disturbances = (
        rows.reindex(columns=[f"controller.{kind}.{item.name}" for item in group]).to_numpy(float)
        for kind, group in (
            ("measured", design.outputs),
            ("applied", design.inputs),
            ("measured", design.disturbances),
        )
    )
    problem = design.problem(inputs[0], disturbances[0])
    samples = [
        Sample(index * problem.sample_time, *values, problem.start_parameters, problem.limits)
        for index, values in enumerate(zip(outputs, inputs, disturbances, strict=True))
    ]
    return Recording(problem, samples)


def timed(step: Callable, arguments: Sequence) -> tuple[np.ndarray, list]:
    """Call `step` on each argument; return the milliseconds of CPU time, and the answers."""
    times, answers = [], []
    for argument in arguments:
        started = time.thread_time()
        answers.append(step(argument))
        times.append(1000 * (time.thread_time() - started))
    return np.array(times), answers
