"""Time and accuracy of one sample of the controller, beside its peers."""

from collections.abc import Iterator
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


class Race(NamedTuple):
    """Milliseconds for each sample."""

    ours: np.ndarray
    peer: np.ndarray
    peer_mpc: np.ndarray
    failures: str


def race(recording: Recording, count: int) -> Race:
    """Give the default controller and do-mpc the same samples."""
    samples, controller = recording.samples[:count], recording.controller()
    peer = DoMPC(recording.problem, controller.optimiser.move_weights)
    turns, decisions = [], []
    # They take turns, so that a change in the machine's load meets both.
    for first in range(0, len(samples), TURN):
        ours, decided = timed(controller.step, samples[first : first + TURN])
        observing, observed = timed(peer.observe, samples[first : first + TURN])
        turns.append([ours, observing, timed(peer.optimise, observed)[0]])
        decisions += decided
    ours, observing, optimising = np.hstack(turns)
    failures = sum(decision.failure is not None for decision in decisions)
    return Race(ours, observing + optimising, optimising, f"{failures} / {peer.failures}")


def spread(times: np.ndarray) -> str:
    return "{:.1f} / {:.1f}".format(*np.percentile(times, [50, 99]))


def controller_table(scratch: Path) -> Table:
    yield [
        "Study",
        "MHE + modifiers + eMPC, median / p99 (ms)",
        "do-mpc MHE + MPC (ms)",
        "Ratio",
        "Whole sample, mean (ms)",
        "do-mpc MPC alone, mean (ms)",
        "Ratio",
        "Failures, ours / do-mpc",
    ]
    for study in ("williams-otto", "williams-otto-noisy", "van-de-vusse"):
        recording = record(study, scratch)
        ours, peer, peer_mpc, failures = race(recording, TIMED_SAMPLES)
        ratios = np.percentile(peer, [50, 99]) / np.percentile(ours, [50, 99])
        whole = 1000 * recording.loop_seconds
        yield [
            f"`{study}`",
            spread(ours),
            spread(peer),
            "{:.0f}× / {:.0f}×".format(*ratios),
            f"{whole:.1f}",
            f"{peer_mpc.mean():.1f}",
            f"{peer_mpc.mean() / whole:.1f}×",
            failures,
        ]


def moves_table(scratch: Path) -> Table:
    yield ["Study", "Plans compared", "Largest difference from IPOPT (share of range)", "Fallbacks"]
    for plant in ("williams-otto", "van-de-vusse"):
        for study in (plant, f"{plant}-constrained"):
            recording = record(study, scratch)
            problem, controller = recording.problem, recording.controller()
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
        problem, observer = recording.problem, recording.controller().observer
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
