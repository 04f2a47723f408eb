"""Choose the state equations that get a disturbance, and find each one's natural size."""

from collections.abc import Sequence

import numpy as np

from controllers._problem import Problem
from controllers._settings import check_names
from controllers._types import Array

_NEGLIGIBLE = 1e-6


def choose_drifts(problem: Problem, names: Sequence[str] | None) -> tuple[list[int], Array]:
    """Return the states with a drift, and for each the drift that moves the model by one span."""
    system = problem.scaled_linearisation()
    # The small leak gives an integrating state a finite response too.
    leak = 0.05 / max(problem.time_constant, problem.sample_time)
    response = np.linalg.inv(leak * np.eye(len(system.A)) - system.A)
    largest = np.abs(response).max(axis=0)
    if names is None:
        chosen = _identifiable(system.C, response / largest)
    else:
        known = [state.name for state in problem.model.states if not state.algebraic]
        check_names("drift_states", names, "differential state", known)
        chosen = [index for index, name in enumerate(known) if name in names]
    states = np.flatnonzero(problem.differential)[chosen]
    return states.tolist(), problem.state_scale[states] / largest[chosen]


def _identifiable(measure: Array, response: Array) -> list[int]:
    """Return as many states as the measurements can tell a drift on, those seen most directly.

    With more, a wrong hidden state and a drift could hide each other for ever.
    """
    directness = np.linalg.norm(measure, axis=0)
    effects = measure @ response
    chosen: list[int] = []
    for _ in measure:
        novelty = np.linalg.norm(effects, axis=0)
        if novelty.max() < _NEGLIGIBLE:
            break
        best = int(np.argmax(novelty * (directness + _NEGLIGIBLE)))
        chosen.append(best)
        direction = effects[:, best] / novelty[best]
        effects = effects - np.outer(direction, direction @ effects)
    return sorted(chosen)
