"""Experiments on a Co-Simulation FMU: from a saved rest, hold new inputs until it rests again."""

import numpy as np

from controllers._internal import Array
from cosim._setup.fmu_model.simulation import Simulation
from cosim._setup.fmu_model.subject import Subject
from fmus._common.errors import RunError

_FEWEST, _MOST = 30, 5000  # samples in a step response
_AT_REST = 2e-4  # of how far a result has moved, over the last quarter of the run
_ROUNDING = 1e-7  # of its size


class RestlessError(RunError):
    """A result keeps changing under constant inputs."""


class Responses:
    """A path has a row of results for each sample, from before the inputs changed."""

    def __init__(self, subject: Subject, run: Simulation) -> None:
        self._subject, self._run = subject, run
        self.shortest = _FEWEST  # samples, so that a dead time is not taken for rest
        self.moved: Array = np.zeros(len(subject.results))

    def rest_at(self, inputs: Array) -> Array:
        """Let later paths start from the rest at `inputs`, and return its results."""
        self._run.mark(lambda: self._settle(inputs))
        return np.array(self._run.read(), float)

    def path(self, inputs: Array) -> Array:
        """Hold `inputs` until the results rest."""
        with self._run.from_mark():
            return self._settle(inputs)

    def _settle(self, inputs: Array) -> Array:
        run = self._run
        rows = [run.read()]
        run.write(inputs.tolist())
        length = self.shortest
        while True:
            while len(rows) <= length:
                run.advance()
                rows.append(run.read())
            path = np.array(rows, float)
            if not (is_finite := np.isfinite(path[1:]).all(axis=0)).all():
                name = self._subject.results[int(is_finite.argmin())].name
                raise RunError(f"In {self._subject.title}, '{name}' is not finite.")
            moved = np.maximum(self.moved, np.ptp(path[1:], axis=0))
            tolerance = _AT_REST * moved + _ROUNDING * np.abs(path[-1])
            rests = np.ptp(path[3 * length // 4 :], axis=0) <= tolerance
            if rests.all():
                return path
            if length >= _MOST:
                raise RestlessError(self._subject.results[int(rests.argmin())].name)
            length = min(length + length // 4, _MOST)
