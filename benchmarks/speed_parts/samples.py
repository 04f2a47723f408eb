"""Time and accuracy of one sample of the controller, beside its peers."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from speed_parts.acados_peer import AcadosMPC, import_acados
from speed_parts.do_mpc_peer import DoMPC
from speed_parts.recording import Recording, record, timed

from controllers._optimisers.empc import EconomicMPC
from controllers._types import Modifiers
from tests.controllers.core.collocation import CollocatedMPC

Table = Iterator[list[str]]
TIMED_SAMPLES = 120  # from the start of a run, where the solvers have most to do
COMPARED_MOVES = 12
TURN = 10  # samples
METHODS, PEER = ("adaptive", "residual"), "do-mpc"
BESIDE_PEER = ["Median / p99 (ms)", "do-mpc MHE + MPC (ms)", "Ratio", "Failures, ours / do-mpc"]


class Timing(NamedTuple):
    """Milliseconds of CPU time for each sample, and how many samples failed."""

    times: np.ndarray
    failures: int


def race(recording: Recording, methods: Sequence[str], count: int) -> dict[str, Timing]:
    """Give the methods and do-mpc the same samples."""
    samples, problem = recording.samples[:count], recording.problem
    peer = DoMPC(problem, EconomicMPC(problem).move_weights)
    steps = {method: recording.controller(method).step for method in methods}
    steps[PEER] = lambda sample: peer.optimise(peer.observe(sample))
    times, answers = defaultdict(list), defaultdict(list)
    # They take turns, so that a change in the machine's load meets all.
    for first in range(0, len(samples), TURN):
        for name, step in steps.items():
            took, answered = timed(step, samples[first : first + TURN])
            times[name] += took.tolist()
            answers[name] += answered
    failures = {name: sum(each.failure is not None for each in answers[name]) for name in methods}
    return {
        name: Timing(np.array(times[name]), failures.get(name, peer.failures)) for name in steps
    }


def spread(times: np.ndarray) -> str:
    return "{:.1f} / {:.1f}".format(*np.percentile(times, [50, 99]))


def beside_peer(ours: Timing, peer: Timing) -> list[str]:
    """Return the cells under `BESIDE_PEER`."""
    ratios = np.percentile(peer.times, [50, 99]) / np.percentile(ours.times, [50, 99])
    return [
        spread(ours.times),
        spread(peer.times),
        "{:.1f}× / {:.1f}×".format(*ratios),
        f"{ours.failures} / {peer.failures}",
    ]


def controller_table(scratch: Path) -> Table:
    yield ["Study", "Method", *BESIDE_PEER]
    for study in ("williams-otto", "williams-otto-noisy", "van-de-vusse"):
        timings = race(record(study, scratch), METHODS, TIMED_SAMPLES)
        for method in METHODS:
            yield [f"`{study}`", f"`{method}`", *beside_peer(timings[method], timings[PEER])]


def moves_table(scratch: Path) -> Table:
    yield ["Study", "Plans compared", "Largest difference from IPOPT (share of range)", "Fallbacks"]
    for plant in ("williams-otto", "van-de-vusse"):
        for study in (plant, f"{plant}-constrained"):
            recording = record(study, scratch)
            problem, controller = recording.problem, recording.controller("residual")
            optimiser = EconomicMPC(problem)
            reference = CollocatedMPC(problem, optimiser.move_weights)
            differences = []
            for index, sample in enumerate(recording.samples[:TIMED_SAMPLES]):
                decision = controller.step(sample)
                given = sample, decision.estimate, replace(decision.modifiers, probe=None)
                optimiser.step(*given)
                if index % (TIMED_SAMPLES // COMPARED_MOVES) == 3:
                    # With modifiers there can be several local minima, so both take the same one.
                    expected = reference.plan(*given, guess=optimiser.plan)
                    difference = (optimiser.plan - expected) / problem.input_range
                    differences.append(np.abs(difference).max())
            fallbacks = optimiser.solver.fallbacks
            yield [f"`{study}`", str(len(differences)), f"{max(differences):.0e}", str(fallbacks)]


def acados_table(scratch: Path, folder: Path) -> Table:
    acados = import_acados(folder)
    yield [
        "Study",
        "eMPC alone, median / p99 (ms)",
        "acados from Python (ms)",
        "acados, solver only (ms)",
        "Largest difference (share of range)",
        "acados failures",
    ]
    # Van de Vusse's Hessian is indefinite, and without damping acados fails on many samples.
    for study, damping in (
        ("williams-otto", 0.0),
        ("williams-otto-noisy", 0.0),
        ("van-de-vusse", 1e-3),
    ):
        recording = record(study, scratch)
        problem, observer = recording.problem, recording.controller("residual").observer
        given = [(sample, observer.step(sample)) for sample in recording.samples[:TIMED_SAMPLES]]
        optimiser = EconomicMPC(problem)
        peer = AcadosMPC(
            acados, problem, optimiser.move_weights, damping, scratch / f"acados-{study}"
        )
        ours, moves = timed(lambda now, mpc=optimiser: mpc.step(*now, Modifiers()).inputs, given)
        theirs, their_moves = timed(lambda now, mpc=peer: mpc.step(*now), given)
        difference = np.abs(np.subtract(moves, their_moves) / problem.input_range).max()
        times = (spread(times) for times in (ours, theirs, peer.solver_times))
        yield [f"`{study}`", *times, f"{difference:.0e}", str(peer.failures)]
