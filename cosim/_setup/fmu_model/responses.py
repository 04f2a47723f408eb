"""Experiments on a Co-Simulation FMU: from a saved rest, hold new inputs until it rests again."""

import contextlib
from collections.abc import Iterator

import numpy as np

from controllers._internal import Array
from cosim._master.importers.instance import Instance
from cosim._setup.fmu_model.subject import Subject
from fmus._common.errors import RunError

_FEWEST, _MOST = 30, 5000  # samples in a step response
_AT_REST = 2e-4  # of how far a result has moved, over the last quarter of the run
_ROUNDING = 1e-7  # of its size
_PARTS = (1, 4, 16, 64, 256)  # steps in a sample, tried in turn
_TRIAL_SAMPLES = 6
_SAME_PATH = 0.05
_REST = 0  # the slot of the saved state


class RestlessError(RunError):
    """A result keeps changing under constant inputs."""


class Responses:
    """A path has a row of results for each sample, from before the inputs changed."""

    def __init__(self, subject: Subject, instance: Instance, parts: int) -> None:
        self._subject, self._instance, self._parts = subject, instance, parts
        self.sample_time = instance.member.step * parts
        self._read, self._write = instance.reader(subject.results), instance.writer(subject.varied)
        self.shortest = _FEWEST  # samples, so that a dead time is not taken for rest
        self.moved: Array = np.zeros(len(subject.results))
        instance.save(_REST)

    def rest_at(self, inputs: Array) -> Array:
        """Let later paths start from the rest at `inputs`, and return its results."""
        results: Array = self.path(inputs)[-1]
        self._instance.save(_REST)
        return results

    def path(self, inputs: Array, samples: int | None = None) -> Array:
        """Hold `inputs` for so many samples, or until the results rest."""
        instance = self._instance
        instance.restore(_REST)
        rows = [self._read()]
        self._write(inputs.tolist())
        length = samples or self.shortest
        while True:
            while len(rows) <= length:
                for _ in range(self._parts):
                    instance.advance(instance.time + instance.member.step)
                rows.append(self._read())
            path = np.array(rows, float)
            if not (is_finite := np.isfinite(path[1:]).all(axis=0)).all():
                name = self._subject.results[int(is_finite.argmin())].name
                raise RunError(f"In {self._subject.title}, '{name}' is not finite.")
            moved = np.maximum(self.moved, np.ptp(path[1:], axis=0))
            tolerance = _AT_REST * moved + _ROUNDING * np.abs(path[-1])
            rests = np.ptp(path[3 * length // 4 :], axis=0) <= tolerance
            if samples or rests.all():
                return path
            if length >= _MOST:
                raise RestlessError(self._subject.results[int(rests.argmin())].name)
            length = min(length + length // 4, _MOST)


@contextlib.contextmanager
def responses(subject: Subject, inputs: Array) -> Iterator[Responses]:
    """Run the FMU in the longest steps at which it answers `inputs` as it does in shorter ones.

    A simple FMU takes one explicit step of whatever length it is asked for.
    """
    parts = 1 if subject.member.capabilities.internal_step else _parts_needed(subject, inputs)
    with subject.running(subject.whole_step() / parts) as instance:
        yield Responses(subject, instance, parts)


def _parts_needed(subject: Subject, inputs: Array) -> int:
    coarser, failure = None, RunError(f"{subject.title} answers differently to every step size.")
    for index, parts in enumerate(_PARTS):
        try:
            with subject.running(subject.whole_step() / parts) as instance:
                path = Responses(subject, instance, parts).path(inputs, _TRIAL_SAMPLES)
        except RunError as error:
            coarser, failure = None, error
            continue
        tolerance = _SAME_PATH * np.ptp(np.nan_to_num(path), axis=0) + 1e-5 * np.abs(path[-1])
        if coarser is not None and (np.abs(path - coarser)[1:] <= tolerance).all():
            return _PARTS[index - 1]
        coarser = path
    raise failure
