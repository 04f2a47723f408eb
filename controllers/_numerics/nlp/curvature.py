"""Second derivatives for SQP, learned from first derivatives and kept between solves."""

import numpy as np

from controllers._numerics.nlp.program import Evaluation, Program
from controllers._types import Array

_DIFFERENCE = 1e-4
_FLATTEST = 1e-6


class Curvature:
    """A Hessian for the cost, less its known part, and one for each soft constraint.

    They are kept apart so that the Lagrangian's stays right when the multipliers jump, as they
    do when a limit becomes active.
    """

    def __init__(self, program: Program, point: Array, at: Evaluation) -> None:
        """Start from differences of the gradients, taken towards the inside of the bounds."""
        inward = np.where(program.upper - point >= point - program.lower, 1.0, -1.0)
        columns = [
            _secant(change, at, program.evaluate(point + change)) / change.sum()
            for change in np.diag(_DIFFERENCE * inward)
        ]
        hessians = np.stack(columns, axis=-1)
        self._hessians = (hessians + hessians.transpose(0, 2, 1)) / 2

    def learn(self, change: Array, before: Evaluation, after: Evaluation) -> None:
        """Make the symmetric rank-one update of each Hessian for which it is well defined."""
        missed = _secant(change, before, after) - self._hessians @ change
        along = missed @ change
        sound = along**2 > 1e-6 * (change @ change) * (missed**2).sum(axis=1)
        scaled = missed / np.where(sound, along, np.inf)[:, None]
        self._hessians += scaled[:, :, None] * missed[:, None, :]

    def convex_hessian(self, at: Evaluation, multipliers: Array, binding: Array) -> Array:
        """Return the Lagrangian's Hessian, made positive definite."""
        hessian: Array = at.hessian + self._hessians[0] + self._hessians[1:].T @ multipliers
        values, vectors = np.linalg.eigh(hessian)
        if values[0] >= _FLATTEST:
            return hessian
        if binding.size:
            # Stiffness across the binding constraints leaves Newton's step along them as it is,
            # which mirroring the eigenvalues alone would not.
            normals = binding / np.linalg.norm(binding, axis=1, keepdims=True).clip(_FLATTEST)
            stiffness = 10 * np.abs(values).max()
            values, vectors = np.linalg.eigh(hessian + stiffness * normals.T @ normals)
        convex: Array = (vectors * np.abs(values).clip(_FLATTEST)) @ vectors.T
        return convex


def _secant(change: Array, before: Evaluation, after: Evaluation) -> Array:
    """Return the change in each gradient that the known curvature does not explain."""
    cost = after.gradient - before.gradient - np.dot(after.hessian, change)
    return np.vstack([cost, after.jacobian - before.jacobian])
