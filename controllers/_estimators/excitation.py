"""The dual constraint: the next point must keep the gradient estimate well conditioned."""

import numpy as np

from controllers._protocols import Array

_SPARE = 1e-3  # asked of the search, so that its answer holds despite its tolerance


class Excitation:
    """Which points make a good set with the nᵤ `past` ones, the rows of a matrix.

    The differences to them must have σ_min/σ_max ≥ `inverse_condition`, and the point must lie
    `min_distance` off the hyperplane that they span, or the sets would shrink into the noise.
    """

    def __init__(self, past: Array, inverse_condition: float, min_distance: float) -> None:
        self._past = past
        self._inverse_condition = inverse_condition
        self._min_distance = min_distance
        self._normal = np.linalg.svd(past - past[0]).Vh[-1]

    def allows(self, point: Array) -> bool:
        return bool((self._margins(point) >= 0).all())

    def nearest(self, wanted: Array, lowest: Array, highest: Array) -> Array:
        """The allowed point in a box that is nearest to `wanted`, or `wanted` if there is none."""
        from scipy.optimize import Bounds, minimize  # slow to import, and only `dual` needs it

        def distance(point: Array) -> float:
            return float(np.sum((point - wanted) ** 2)) / self._min_distance

        def search(start: Array) -> Array:
            allowed = {"type": "ineq", "fun": lambda point: self._margins(point) - _SPARE}
            box = Bounds(lowest, highest)
            return np.array(minimize(distance, start, bounds=box, constraints=allowed).x)

        # The hyperplane parts the allowed points in two, so each side is searched.
        centre = self._past.mean(axis=0)
        height = max(float(np.linalg.norm(self._past - centre)), 1.5 * self._min_distance)
        starts = [(centre + side * height * self._normal).clip(lowest, highest) for side in (1, -1)]
        candidates = [*map(search, starts), *starts]
        return min(filter(self.allows, candidates), key=distance, default=wanted)

    def _margins(self, point: Array) -> Array:
        differences = point - self._past
        singular = np.linalg.svd(differences, compute_uv=False)
        conditioning = singular[-1] - self._inverse_condition * singular[0]
        clearance = abs(self._normal @ differences[0]) - self._min_distance
        margins: Array = np.array([conditioning, clearance]) / self._min_distance
        return margins
