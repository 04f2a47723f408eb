"""The controller's FMU, run by itself from sample to sample."""

from collections.abc import Sequence

import numpy as np

from controllers._internal import Array
from cosim._master import VariableInfo
from cosim._master.importers.instance import Instance
from fmus._common.errors import RunError

_PARTS = (1, 4, 16, 64, 256)  # steps in a sample, tried in turn
_TRIAL_SAMPLES = 6
_SAME_PATH = 0.05  # of how far a variable moves
_START = 1  # the slot of the saved state


class Simulation:
    """`write` sets the varied inputs, and `read` gives the watched variables."""

    def __init__(
        self,
        instance: Instance,
        varied: Sequence[VariableInfo],
        watched: Sequence[VariableInfo],
        sample_time: float,
    ) -> None:
        self.instance = instance
        self.read, self.write = instance.reader(watched), instance.writer(varied)
        self._length, self._parts = sample_time, 1
        member = instance.member
        fixed = member.capabilities.internal_step
        if member.interface == "co-simulation" and member.capabilities.needs_equal_steps:
            self._length, self._parts = member.step, max(1, round(sample_time / member.step))
        elif member.interface == "co-simulation" and fixed:
            self._length = fixed * max(1, round(sample_time / fixed))
        self.sample_time = self._length * self._parts

    def step(self, length: float) -> None:
        self.instance.advance(self.instance.time + length)

    def advance(self, samples: int = 1) -> None:
        for _ in range(samples * self._parts):
            self.step(self._length)

    def choose_steps(self, inputs: Array) -> None:
        """Take the longest steps in which the FMU answers `inputs` as it does in shorter ones.

        A simple FMU takes one explicit step of whatever length it is asked for.
        """
        capabilities = self.instance.member.capabilities
        if capabilities.internal_step or capabilities.needs_equal_steps:
            return
        self.instance.save(_START)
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

    def _try(self, inputs: Array) -> Array | None:
        """Return the path from the start, unless the FMU fails on it, and go back to the start."""
        rows = [self.read()]
        try:
            self.write(inputs.tolist())
            for _ in range(_TRIAL_SAMPLES):
                self.advance()
                rows.append(self.read())
        except RunError:
            rows = []
        self.instance.restore(_START)
        path = np.nan_to_num(np.array(rows, float), nan=np.inf, posinf=np.inf)
        return path if rows and np.isfinite(path[-1][np.isfinite(path[0])]).all() else None
