"""The controller's FMU, run by itself from sample to sample."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from controllers._internal import Array
from cosim._master import VariableInfo
from cosim._master.component import Member
from cosim._master.importers.choice import load
from cosim._master.importers.isolated import Isolated, Outlook
from fmus._common.errors import RunError

_PARTS = (1, 4, 16, 64, 256)  # steps in a sample, tried in turn
_TRIAL_SAMPLES = 6
_SAME_PATH = 0.05  # of how far a variable moves


class Simulation:
    """`write` sets the varied inputs, and `read` gives the watched variables."""

    def __init__(
        self,
        member: Member,
        varied: Sequence[VariableInfo],
        watched: Sequence[VariableInfo],
        sample_time: float,
    ) -> None:
        self.instance = load(member)
        self._varied, self._watched = varied, watched
        self._way_to_mark: Callable[[], object] = lambda: None
        self._has_failed = False
        self._length, self._parts = sample_time, 1
        fixed = member.capabilities.internal_step
        if member.interface == "co-simulation" and member.capabilities.needs_equal_steps:
            self._length, self._parts = member.step, max(1, round(sample_time / member.step))
        elif member.interface == "co-simulation" and fixed:
            self._length = fixed * max(1, round(sample_time / fixed))
        self.sample_time = self._length * self._parts

    def start(self) -> None:
        instance = self.instance
        instance.begin(instance.member.info.start_time)
        instance.exit_initialisation()
        self.read, self.write = instance.reader(self._watched), instance.writer(self._varied)

    def close(self) -> None:
        self.instance.close()

    def mark(self, way: Callable[[], object]) -> None:
        """Go `way` from the start, and save the state there for `from_mark`."""
        self._way_to_mark = way
        if self._has_failed:
            self.instance = self.instance.renewed()
            self.start()
        way()
        self.instance.save(0)
        self._has_failed = False

    @contextlib.contextmanager
    def from_mark(self) -> Iterator[None]:
        self._rewind()
        try:
            yield
        except RunError:
            self._has_failed = True
            raise

    def step(self, length: float) -> None:
        self.instance.advance(self.instance.time + length)

    def advance(self) -> None:
        """Go on by a sample."""
        instance = self.instance
        ends = deque(instance.time + self._length * (1 + n) for n in range(self._parts))
        if isinstance(instance, Isolated):  # so that its process takes them in one exchange
            instance.outlook = lambda most: Outlook(list(islice(ends, most)))
        try:
            while ends:
                instance.advance(ends.popleft())
        finally:
            ends.clear()

    def choose_steps(self, inputs: Array) -> None:
        """Take the longest steps in which the FMU answers `inputs` as it does in shorter ones.

        A simple FMU takes one explicit step of whatever length it is asked for.
        """
        capabilities = self.instance.member.capabilities
        if capabilities.internal_step or capabilities.needs_equal_steps:
            return
        self.mark(lambda: None)
        coarser, chosen = None, _PARTS[-1]
        for index, parts in enumerate(_PARTS):
            self._length, self._parts = self.sample_time / parts, parts
            path = self._try(inputs)
            if coarser is not None and path is not None:
                tolerance = _SAME_PATH * np.ptp(path, axis=0) + 1e-5 * np.abs(path[-1])
                if not (np.abs(path - coarser) > tolerance).any():
                    chosen = _PARTS[index - 1]
                    break
            coarser = path
        self._length, self._parts = self.sample_time / chosen, chosen
        self._rewind()

    def _rewind(self) -> None:
        """Many FMUs cannot be restored after an error, so a new instance then goes the same way."""
        if self._has_failed:
            self.mark(self._way_to_mark)
        self.instance.restore(0)

    def _try(self, inputs: Array) -> Array | None:
        """Return the path from the start, unless the FMU fails or diverges on it."""
        try:
            with self.from_mark():
                rows = [self.read()]
                self.write(inputs.tolist())
                for _ in range(_TRIAL_SAMPLES):
                    self.advance()
                    rows.append(self.read())
        except RunError:
            return None
        path = np.array(rows, float)
        diverges = np.isfinite(path[0]) & ~np.isfinite(path[-1])
        return None if diverges.any() else np.nan_to_num(path, posinf=0, neginf=0)
