"""The coefficients θ, from rows E for which E·(θ, 1) is noise of variance 1."""

from typing import NamedTuple

import numpy as np

from controllers._adaptive.learning.factors import inverse_factor
from controllers._numerics.triangular import invert_factor
from controllers._types import Array


class Gaussian(NamedTuple):
    """A belief in θ, with the covariance rootᵀ·root, where root = base − seenᵀ·taken.

    Each row of E that is taken in adds a row to `seen` and `taken` (Andrews, 1968). So no matrix of
    the covariance's size is written, and the newest rows can be taken out again.
    """

    mean: Array
    base: Array  # a matrix, or only its diagonal
    seen: Array
    taken: Array
    surprises: Array  # each row has moved the mean by −surprise·taken

    @classmethod
    def of(cls, mean: Array, base: Array) -> "Gaussian":
        none = np.empty((0, len(mean)))
        return cls(mean, base, none, none, np.empty(0))

    @property
    def root(self) -> Array:
        """The whole matrix, which `spread` and `unspread` do without."""
        base = self.base if self.base.ndim == 2 else np.diag(self.base)
        root: Array = base - self.seen.T @ self.taken
        return root

    @property
    def variances(self) -> Array:
        before = (
            np.einsum("ij,ij->j", self.base, self.base) if self.base.ndim == 2 else self.base**2
        )
        variances: Array = before - np.einsum("ij,ij->j", self.taken, self.taken)
        return variances

    def spread(self, slopes: Array) -> Array:
        """Return slopes·rootᵀ, whose square is the covariance of slopes·θ."""
        spread: Array = slopes.dot(self.base.T) if self.base.ndim == 2 else slopes * self.base
        spread -= slopes.dot(self.taken.T).dot(self.seen)
        return spread

    def unspread(self, spread: Array) -> Array:
        """Return spread·root. For the `spread` of slopes, that is slopes times the covariance."""
        cross: Array = spread.dot(self.base) if self.base.ndim == 2 else spread * self.base
        cross -= spread.dot(self.seen.T).dot(self.taken)
        return cross

    def given(self, residuals: Array, spread: Array | None = None) -> "Gaussian":
        """Take in rows of E. The `spread` of their slopes may be known already."""
        slopes = residuals[:, :-1]
        spread = self.spread(slopes) if spread is None else spread
        covariance = spread.dot(spread.T)
        covariance.ravel()[:: len(spread) + 1] += 1
        whitener = inverse_factor(covariance)
        surprises = whitener.dot(slopes.dot(self.mean) + residuals[:, -1])
        taken = self.unspread(whitener.dot(spread))
        return Gaussian(
            self.mean - surprises.dot(taken),
            self.base,
            np.concatenate([self.seen, inverse_factor(covariance, 1.0).dot(spread)]),
            np.concatenate([self.taken, taken]),
            np.concatenate([self.surprises, surprises]),
        )

    def without(self, count: int) -> "Gaussian":
        """Take out the last `count` rows that were `given`."""
        kept = len(self.surprises) - count
        mean = self.mean + self.surprises[kept:].dot(self.taken[kept:])
        return Gaussian(mean, self.base, self.seen[:kept], self.taken[:kept], self.surprises[:kept])


def regress(gram: Array, variances: Array) -> Gaussian:
    """Return θ's posterior from EᵀE and its prior variances."""
    deviations = np.sqrt(variances)
    information = gram[:-1, :-1] * deviations
    information *= deviations[:, None]
    information.flat[:: len(variances) + 1] += 1
    root = invert_factor(information)
    root *= deviations
    return Gaussian.of(-(root @ gram[:-1, -1]) @ root, root)


def misfits(residuals: Array, variances: Array) -> Array:
    """Return −2·log of the evidence, for each version of E's last column that `residuals` has."""
    slopes, misses = np.split(residuals, [len(variances)], axis=1)
    slopes = slopes * np.sqrt(variances)
    if len(slopes) < len(variances):
        squares, log_determinant = _whitened_squares(slopes @ slopes.T, misses.T)
    else:
        explained, log_determinant = _whitened_squares(slopes.T @ slopes, misses.T @ slopes)
        squares = (misses**2).sum(axis=0) - explained
    return squares + log_determinant


def _whitened_squares(matrix: Array, rows: Array) -> tuple[Array, float]:
    """Return r·(I + matrix)⁻¹·r for each of the rows r, and log det(I + matrix)."""
    size = len(matrix)
    # The factor of the bordered matrix has L⁻¹·r below L. Any corner that is large enough will do.
    bordered = np.diag(np.repeat([1.0, 1e250], [size, len(rows)]))
    bordered[:size, :size] += matrix
    bordered[size:, :size] = rows
    factor = np.linalg.cholesky(bordered)
    log_determinant = 2 * float(np.log(factor.diagonal()[:size]).sum())
    return (factor[size:, :size] ** 2).sum(axis=1), log_determinant
