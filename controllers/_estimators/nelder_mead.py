"""Nelder and Mead's simplex search, for a cost that takes a long experiment to evaluate."""

from collections.abc import Generator
from typing import NoReturn

import numpy as np

from controllers._protocols import Array

Search = Generator[Array, float, NoReturn]


def nelder_mead(vertices: Array) -> Search:
    """Yield each point to try, starting with the simplex's `vertices`, and be sent its cost."""
    simplex, costs = vertices.copy(), np.empty(len(vertices))
    for index, vertex in enumerate(vertices):
        costs[index] = yield vertex
    while True:
        order = np.argsort(costs, kind="stable")
        simplex, costs = simplex[order], costs[order]
        better = yield from _improve_on_worst(simplex, costs)
        if better is not None:
            simplex[-1], costs[-1] = better
            continue
        simplex = (simplex + simplex[0]) / 2
        for index in range(1, len(simplex)):
            costs[index] = yield simplex[index].copy()


def _improve_on_worst(
    simplex: Array, costs: Array
) -> Generator[Array, float, tuple[Array, float] | None]:
    centre = simplex[:-1].mean(axis=0)
    away = centre - simplex[-1]
    reflected = centre + away
    reflected_cost = yield reflected
    if reflected_cost < costs[0]:
        expanded = centre + 2 * away
        expanded_cost = yield expanded
        if expanded_cost < reflected_cost:
            return expanded, expanded_cost
    if reflected_cost < costs[-2]:
        return reflected, reflected_cost
    contracted = centre + (away if reflected_cost < costs[-1] else -away) / 2
    contracted_cost = yield contracted
    if contracted_cost < min(reflected_cost, costs[-1]):
        return contracted, contracted_cost
    return None
