"""Confidence intervals of a fit, and which parameters its data cannot tell apart."""

import numpy as np
from scipy.special import stdtrit

from controllers._internal import Array
from cosim._fit.estimation import Solution

CONFIDENCE = 0.95
_NO_EFFECT = 1e-6  # of the largest sensitivity
_COLLINEAR = 0.02  # others can mimic a parameter's effect to within this share of it
_SINGULAR = 1e-6
_PART_OF_GROUP = 0.1


def half_widths(solution: Solution) -> Array:
    """Return each value's distance to the ends of its interval; inf where it is undetermined.

    This linearises at the fit. Errors that persist from row to row, as a wrong model leaves them,
    carry less information than their number suggests, so each output's rows are discounted by
    (1 − ρ)/(1 + ρ), with ρ the correlation of neighbouring errors.
    """
    rows, independent = [], 0.0
    for errors, jacobian in zip(solution.errors, solution.jacobians, strict=True):
        for column, derivatives in zip(errors.T, jacobian.transpose(1, 0, 2), strict=True):
            present = ~np.isnan(column)
            error = column[present]
            correlation = max(0.0, float(error[1:] @ error[:-1]) / (float(error @ error) or 1.0))
            worth = max((1 - correlation) / (1 + correlation), 1 / len(error))
            rows.append(derivatives[present] * np.sqrt(worth))
            independent += worth * len(error)
    unit_columns, lengths = _normalised(np.vstack(rows))
    _, singular, directions = np.linalg.svd(unit_columns, full_matrices=False)
    determined = singular > _SINGULAR
    spread = np.linalg.norm(directions[determined] / singular[determined, None], axis=0) / lengths
    spread[np.linalg.norm(directions[~determined], axis=0) > 1e-3] = np.inf
    freedom = max(independent - len(spread), 1.0)
    inflation = np.sqrt(max(independent / freedom, 1.0))
    widths: Array = stdtrit(freedom, (1 + CONFIDENCE) / 2) * inflation * spread * solution.scale
    return widths


def inseparable(solution: Solution, names: list[str]) -> list[str]:
    """Warn of parameters without effect, and of groups whose effects cancel."""
    pairs = zip(solution.jacobians, solution.errors, strict=True)
    jacobian = np.vstack([derivatives[~np.isnan(errors)] for derivatives, errors in pairs])
    unit_columns, _ = _normalised(jacobian[:, : len(names)])
    _, singular, directions = np.linalg.svd(unit_columns, full_matrices=False)
    warnings = []
    for direction in directions[singular < _COLLINEAR]:
        group = [
            name for name, part in zip(names, direction, strict=True) if abs(part) > _PART_OF_GROUP
        ]
        if len(group) == 1:
            warnings.append(f"{group[0]} has no effect on the fitted outputs. Leave it out.")
        else:
            warnings.append(
                f"The data cannot separate {' and '.join(group)}: a change in one can be made up "
                "by the rest. Fix one of them, or log an experiment that varies more."
            )
    return list(dict.fromkeys(warnings))


def _normalised(jacobian: Array) -> tuple[Array, Array]:
    """Scale each column to length 1, but clear one that is only rounding error."""
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths[lengths <= _NO_EFFECT * lengths.max()] = np.inf
    return jacobian / lengths, lengths
