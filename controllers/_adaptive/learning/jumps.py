"""Steps in the plant. A row's `jump` is the variance by which the channels' levels may step there.

The smoother's score r of a level, and the variance N that it should have, give the step's size as
r/N and the evidence for it as r²/N (Harvey and Koopman, 1992).
"""

import numpy as np

from controllers._adaptive.learning.history import Rows
from controllers._types import Array

EARLIEST = 12  # rows; before, every surprise is the model's first error
_EVIDENCE = 36.0
# Steps that keep coming are the model's own error, and should raise the variances instead. So each
# other step within _NEARBY τ multiplies the evidence needed, and of the small ones only the largest
# and the newest are kept.
_RARITY, _NEARBY = 4.0, 30.0
_SMALL = 0.2  # spans
_NEWEST = 3  # rows
_LARGEST = 1.0  # spans
_NEEDLESS = 0.05  # of the variance that the other noises leave


def allow(rows: Rows, back: int, output: int, miss: float) -> None:
    """Allow a step large enough for an output's miss, `back` rows before the newest or the next."""
    rows = rows[EARLIEST:][-1 - back :][:2]
    effects = (rows["C"] @ rows["B"] + rows["D"])[:, output, : rows["jump"].shape[1]]
    variance = (miss**2 / (effects**2).sum(axis=1, keepdims=True)).clip(max=_LARGEST**2)
    rows["jump"] = np.fmax(rows["jump"], variance)


def find(rows: Rows, scores: Array, expected: Array) -> bool:
    """Allow a step where the data call for one most, give or take a row. Tell whether they do."""
    stepped, by_channel = rows["jump"].max(axis=1) > 0, scores**2 / expected
    evidence = by_channel.max(axis=1) * ~stepped
    evidence[:EARLIEST] = 0
    if evidence.max() < _EVIDENCE:
        return False
    onsets = rows["time"][1:][stepped[1:] & ~stepped[:-1]]
    others = (np.abs(rows["time"][:, None] - onsets) < _NEARBY).sum(axis=1)
    row = int((evidence / _RARITY**others).argmax())
    if evidence[row] < _EVIDENCE * _RARITY ** others[row]:
        return False
    size = np.abs(scores[row] / expected[row]) * (by_channel[row] > evidence[row] / 4)
    size = np.minimum(np.maximum(size, size.max() / 3), _LARGEST)
    rows["jump"][row - 1 : row + 2] += size**2 / 10
    rows["jump"][row] = size**2
    return True


def revise(rows: Rows, scores: Array, expected: Array) -> None:
    """Apply MacKay's rule to each step alone. No channel is ruled out while the step stands."""
    rows["jumped"] = rows["jump"] * scores
    jump = rows["jump"] * (scores**2 / expected).clip(0.3, 10)
    jump = np.maximum(jump, jump.max(axis=1, keepdims=True) / 100).clip(max=_LARGEST**2)
    rows["jump"] = jump * ((jump * expected).max(axis=1, keepdims=True) > _NEEDLESS)


def withdraw_lesser(rows: Rows) -> None:
    stepped = rows["jump"].any(axis=1)
    if not stepped.any():
        return
    numbers = np.cumsum(np.diff(stepped, prepend=False) & stepped) * stepped  # 0: no step
    sizes = np.bincount(numbers, np.linalg.norm(rows["jumped"], axis=1))
    sizes[0] = -1
    sizes[numbers[-_NEWEST:].max()] = np.inf
    lesser = np.isin(numbers, np.argsort(-sizes)[2:]) & (sizes[numbers] < _SMALL)
    rows["jump"][lesser] = rows["jumped"][lesser] = 0
