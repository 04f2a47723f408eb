"""The dual constraint: the next point must keep the gradient estimate well conditioned."""

import numpy as np

from controllers._protocols import Array


def excitation_margin(point: Array, past: Array, inverse_condition: float, floor: float) -> float:
    """σ_min − max(a·σ_max, floor) of the differences between `point` and the rows of `past`."""
    singular = np.linalg.svd(point - past, compute_uv=False)
    return float(singular[-1] - max(inverse_condition * singular[0], floor))


def nearest_exciting_point(
    wanted: Array,
    past: Array,
    box: tuple[Array, Array],
    inverse_condition: float,
    floor: float,
) -> Array:
    """The point of the box nearest to `wanted` whose margin is not negative.

    The past points span a hyperplane on which σ_min is zero, so each side of it is searched. If
    the box leaves no room on either, the answer is `wanted`.
    """
    from scipy.optimize import Bounds, minimize  # slow to import, and only `dual` needs it

    def margin(point: Array) -> float:
        return excitation_margin(point, past, inverse_condition, floor) / floor

    normal = np.linalg.svd(past - past[0])[2][-1]
    height = max(float(np.linalg.norm(past - past[0])), 2 * floor)
    searches = [
        minimize(
            lambda point: np.sum((point - wanted) ** 2) / floor,
            np.clip(past[0] + side * height * normal, *box),
            method="SLSQP",
            bounds=Bounds(*box),
            constraints={"type": "ineq", "fun": lambda point: margin(point) - 1e-3},
        )
        for side in (1, -1)
    ]
    found = [search for search in searches if margin(search.x) >= 0]
    return min(found, key=lambda search: search.fun).x if found else wanted
