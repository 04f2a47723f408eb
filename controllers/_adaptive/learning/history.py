"""The plant's past as a bounded table of rows, each with the model linearised over it.

    x_k = offset + A·x_{k−1} + B·w_k        y_k = output_offset + C·x_k + D·w_k

A new row is one sample. Old rows are merged, the quiet ones first, so that a long rest does not
push out what was learned before it.
"""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers._adaptive.model.corrected import CorrectedModel, Evaluated
from controllers._adaptive.model.frame import Indices
from controllers._saving import Saveable
from controllers._types import Array

Rows = NDArray[Any]

_UNMERGED = 16  # the newest rows
_SHORT = 0.2  # τ; rows that are shorter together are merged though there is room
_COARSEST = 0.15  # τ × ranges of movement: the most detail that one row may hide
_ALWAYS_MOVING = 0.01
_MOST_GROWTH = 4.0  # of an unstable mode over one row
_PASSES = 4  # of merging, before rows are dropped
_AGEING_TIME = 20.0  # τ
_SPARE = 32  # blank rows, so that the table is seldom copied to make it longer


class History(Saveable):
    """`rows`, oldest first, and the state before them. Times are in time constants."""

    SAVED = ("rows", "origin", "first_guess")

    def __init__(self, model: CorrectedModel, capacity: int) -> None:
        self._model, self._capacity = model, capacity
        x, y, w = model.states, len(model.frame.outputs), len(model.open.channels)
        problem = model.frame.problem
        conditions = len(problem.start_disturbances) + len(problem.start_parameters)
        shapes = {
            # `lost` is 1 after an outage, through which the state was not followed.
            **dict.fromkeys(("time", "duration", "movement", "lost", "roughness"), ()),
            "bystanders": (len(model.frame.bystanders),),
            "terms": (model.features.width,),
            **dict.fromkeys(("during", "at_end"), (conditions,)),
            **dict.fromkeys(("readings", "counts", "output_offset"), (y,)),
            # The best estimates. `defect` is what merging has left out of the row's step.
            **dict.fromkeys(("state", "defect", "offset"), (x,)),
            # `jump` is the variance of a step in the plant at this row, and `jumped` its estimate.
            **dict.fromkeys(("levels", "jump", "jumped"), (model.steady,)),
            **{"A": (x, x), "B": (x, w), "C": (y, x), "D": (y, w)},
        }
        self.rows: Rows = np.zeros(0, [(name, float, shape) for name, shape in shapes.items()])
        self._store = self.rows  # `rows` and the spare ones, unless `rows` has been replaced
        self.origin: Array = np.zeros(x)  # the best estimate
        self.first_guess: Array = np.zeros(x)

    @property
    def is_full(self) -> bool:
        return len(self.rows) >= self._capacity

    def copy(self) -> "History":
        twin = copy.copy(self)
        twin.rows = twin._store = _padded(self.rows, 0)
        return twin

    def extend(self, count: int = 1) -> Rows:
        """Add blank rows, and return them to be filled."""
        before = len(self.rows)
        if self.rows.base is not self._store or before + count > len(self._store):
            self._store = _padded(self.rows, count + _SPARE)
        self.rows = self._store[: before + count]
        return self.rows[before:]

    def catch_up(self, original: Rows, now: Rows) -> int:
        """Take what has been added to `original`, of which this history is a revision.

        Return how many of the rows before the new ones have got readings or a jump.
        """
        known, new = now[: len(original)], now[len(original) :]
        has_jumped = known["jump"] != original["jump"]
        is_altered = has_jumped.any(axis=1) | (known["counts"] != original["counts"]).any(axis=1)
        altered = len(known) - int(is_altered.argmax()) if is_altered.any() else 0
        if altered:  # the newest rows, which are never merged
            own, known = self.rows[-altered:], known[-altered:]
            own["counts"], own["readings"] = known["counts"], known["readings"]
            own["jump"] = np.maximum(own["jump"], known["jump"] * has_jumped[-altered:])
        roughness, added = self.rows["roughness"][-1], self.extend(len(new))
        added.view(np.uint8)[:] = new.view(np.uint8)
        added["roughness"] = roughness
        return altered

    def row_at(self, time: float) -> int:
        """Return the row that ends nearest to `time`."""
        return int(np.abs(self.rows["time"] - time).argmin())

    def add_reading(self, row: int, output: int, value: float) -> None:
        counts, readings = self.rows["counts"], self.rows["readings"]
        counts[row, output] = count = counts.item(row, output) + 1
        mean = readings.item(row, output) if count > 1 else value
        readings[row, output] = mean + (value - mean) / count

    def linearise(self, rows: Rows, starts: Array, matrix: Array) -> Evaluated:
        """Renew the linear model of `rows`. A row that cannot be integrated keeps its own."""
        model = self._model
        conditions = rows["during"], rows["at_end"]
        found = model.after(
            matrix, starts, rows["terms"], rows["levels"], conditions, rows["duration"]
        )
        step, w = found.model, found.channels
        valid = slice(None) if np.count_nonzero(step.valid) == len(rows) else step.valid
        linear = {
            "A": step.state_slopes[..., model.by_state],
            "B": step.state_slopes[..., model.by_channel],
            "C": step.output_slopes[..., model.by_state],
            "D": step.output_slopes[..., model.by_channel],
            "terms": found.terms,
        }
        linear["offset"] = (
            step.states + rows["defect"] - times(linear["A"], starts) - times(linear["B"], w)
        )
        linear["output_offset"] = (
            step.outputs - times(linear["C"], step.states) - times(linear["D"], w)
        )
        for name, values in linear.items():
            rows[name][valid] = values[valid]
        return found

    def age(self) -> None:
        """Renew the terms that tell how long ago each row was, and what has changed since."""
        rows, features = self.rows, self._model.features
        age = (rows["time"][-1] - rows["time"]) / _AGEING_TIME
        rows["terms"][:, features.age] = (age / np.sqrt(1 + age))[:, None]
        steps = self.steps()
        rows["terms"][:, features.change] = (steps.sum() - steps.cumsum())[:, None]

    def steps(self) -> Array:
        """Return how far the plant itself has stepped at each row, beyond what a move explains."""
        sizes: Array = np.linalg.norm(self.rows["jumped"], axis=1) - self.rows["movement"]
        return sizes.clip(min=0)

    def fitted(self, rows: Rows, matrix: Array) -> Array:
        """Return the outputs at the best estimates."""
        w = self._model.channel_values(matrix, rows["terms"], rows["levels"])
        outputs: Array = (
            rows["output_offset"] + times(rows["C"], rows["state"]) + times(rows["D"], w)
        )
        return outputs

    def shorten(self, matrix: Array, newest: int) -> None:
        """Merge the rows that are short, and make room by merging more or dropping the oldest.

        The `newest` rows stay as they are. The estimates must be those of `matrix`, just smoothed.
        """
        room = max(self._capacity * 7 // 8, newest + 1)
        is_full = self.is_full
        for _ in range(_PASSES):
            pairs = self._pairs_to_merge(is_full * (len(self.rows) - room), newest)
            if pairs.size:
                self._merge(pairs, matrix)
            if not (is_full and pairs.size and len(self.rows) > room):
                break
        if is_full and len(self.rows) > room:
            self.first_guess = self.origin = self.rows["state"][-room - 1].copy()
            self.rows = self.rows[-room:].copy()

    def starts(self) -> Array:
        """Return the best estimate of the state before each row."""
        return np.vstack([self.origin, self.rows["state"][:-1]])

    def _pairs_to_merge(self, excess: int, newest: int) -> Indices:
        """Return the first row of each pair."""
        old = self.rows[: -max(newest, _UNMERGED)]
        first, second = old[1:-1], old[2:]
        duration = first["duration"] + second["duration"]
        detail = duration * (_ALWAYS_MOVING + np.maximum(first["movement"], second["movement"]))
        allowed = (detail <= _COARSEST) & ~second["jump"].any(axis=1) & (first["lost"] == 0)
        parameters = slice(len(self._model.frame.problem.start_disturbances), None)
        allowed &= (first["during"] == second["during"])[:, parameters].all(axis=1)
        chosen: set[int] = set()
        for index in np.argsort(np.where(duration <= _SHORT, 0, detail), kind="stable").tolist():
            if duration[index] > _SHORT and len(chosen) >= excess:
                break
            if allowed[index] and not {index - 1, index + 1} & chosen:
                growth = np.abs(np.linalg.eigvals(second["A"][index] @ first["A"][index])).max()
                chosen |= {index} if growth <= _MOST_GROWTH else set()
        return np.array(sorted(chosen), np.intp) + 1

    def _merge(self, pairs: Indices, matrix: Array) -> None:
        """Average what drove each pair. Its readings keep their mean distance from the fit."""
        first, second, start = self.rows[pairs], self.rows[pairs + 1], self.starts()[pairs]
        misses = sum(
            r["counts"] * (r["readings"] - self.fitted(r, matrix)) for r in (first, second)
        )
        # The model's own path through the pair, of which the merged row must keep the end.
        valid, state = np.ones(len(pairs), bool), start
        for rows in (first, second):
            step = self.linearise(rows, state, matrix).model
            rows["state"] = state = step.states + rows["defect"]
            valid &= step.valid
        merged = second.copy()
        merged["duration"] += first["duration"]
        share = first["duration"] / merged["duration"]
        for name in ("movement", "roughness", "terms", "during", "at_end", "levels", "bystanders"):
            merged[name] += ((first[name] - second[name]).T * share).T
        for name in ("counts", "jump", "jumped"):
            merged[name] += first[name]
        merged["defect"] = 0
        step = self.linearise(merged, start, matrix).model
        merged["defect"] = merged["state"] - step.states
        merged["offset"] += merged["defect"]
        merged["state"], valid = self.rows["state"][pairs + 1], valid & step.valid
        merged["readings"] = self.fitted(merged, matrix) + misses / merged["counts"].clip(min=1)
        self.rows[pairs[valid] + 1] = merged[valid]
        self.rows = np.delete(self.rows, pairs[valid])


def times(matrices: Array, vectors: Array) -> Array:
    """Multiply each matrix by its vector."""
    products: Array = np.vecdot(matrices, vectors[..., None, :])
    return products


def _padded(rows: Rows, blank: int) -> Rows:
    """Return a copy with blank rows after it."""
    padded = np.zeros(len(rows) + blank, rows.dtype)
    # As bytes: NumPy is slow to copy records.
    padded.view(np.uint8)[: rows.nbytes] = rows.view(np.uint8)
    return padded
