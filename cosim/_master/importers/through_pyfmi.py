"""An FMI 2 Co-Simulation FMU stepped by PyFMI."""

import io
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

from cosim._master.component import Member
from cosim._master.importers.instance import (
    WARNING,
    Instance,
    Read,
    Write,
    grouped_reader,
    grouped_writer,
)
from cosim._master.variables import VariableInfo
from fmus._common.errors import RunError

_TO_FMI: dict[str, Callable[[Any], object]] = {
    "real": float,
    "integer": round,
    "boolean": bool,
    "string": str,
}
_WARNING_LEVEL = 3  # PyFMI's; lower is worse
_ADVICE = 'If the FMU only warned, set importer = "fmpy": PyFMI stops at a warning too.'
_LOG_LINE = re.compile(r"FMIL: module = (?P<module>\w+), log level = (?P<level>\d)")


class _Log(io.TextIOBase):
    """Without a stream to write to, PyFMI leaves a log file in the working folder."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self.levels: set[int] = set()

    def write(self, line: str) -> int:
        head = _LOG_LINE.match(line)
        level = int(head["level"]) if head else 0
        if not head or head["module"] == "Model" or level < _WARNING_LEVEL:  # not its XML reader
            self.levels.add(level)
            self._instance.note(line)
        return len(line)


class ThroughPyFMI(Instance):
    def __init__(self, member: Member) -> None:
        super().__init__(member)
        self._saved: dict[int, tuple[float, Any]] = {}
        self._log = _Log(self)
        try:
            from pyfmi import load_fmu

            self._model = load_fmu(
                str(member.folder),
                log_file_name=self._log,
                log_level=_WARNING_LEVEL,
                kind="CS",
                allow_unzipped_fmu=True,
            )
        except Exception as error:
            raise self.failure(f"PyFMI cannot load it ({error}).") from None

    def reader(self, variables: Sequence[VariableInfo]) -> Read:
        return grouped_reader(variables, lambda variable: variable.type, self._typed_reader)

    def writer(self, variables: Sequence[VariableInfo]) -> Write:
        return grouped_writer(variables, lambda variable: variable.type, self._typed_writer)

    def set_up(self, start: float) -> None:
        self.time = start
        has_tolerance = self.member.info.tolerance is not None  # PyFMI looks its value up
        self._call_past_warning(
            self._model.setup_experiment, tolerance_defined=has_tolerance, start_time=start
        )

    def enter_initialisation(self) -> None:
        self._call(self._model.enter_initialization_mode)

    def exit_initialisation(self) -> None:
        self._call(self._model.exit_initialization_mode)

    def advance(self, end: float) -> None:
        # `new_step` is FMI's promise never to restore an earlier state. A failure does not raise.
        is_final = min((time for time, _ in self._saved.values()), default=math.inf) >= self.time
        size = self.member.step if self.member.capabilities.needs_equal_steps else end - self.time
        status = self._model.do_step(self.time, size, is_final)
        if status > WARNING:
            raise self.refusal(f"the step to {end:.10g} s", status)
        self.time = end

    def save(self, slot: int) -> None:
        if slot in self._saved:
            self._call(self._model.free_fmu_state, self._saved.pop(slot)[1])
        self._saved[slot] = self.time, self._call(self._model.get_fmu_state)

    def restore(self, slot: int) -> None:
        self.time, state = self._saved[slot]
        self._call(self._model.set_fmu_state, state)

    def close(self) -> None:
        del self._model  # PyFMI terminates and frees it then; doing so here would free it twice

    def _typed_reader(self, kind: str, variables: list[VariableInfo]) -> Read:
        references = [variable.address.reference for variable in variables]
        convert = str if kind == "string" else float

        def read() -> list[Any]:
            get = getattr(self._model, f"get_{kind}")
            # A warning loses the values. An FMU gives most warnings once, when it computes them.
            values = self._call_past_warning(get, references)
            return [*map(convert, self._call(get, references) if values is None else values)]

        return read

    def _typed_writer(self, kind: str, variables: list[VariableInfo]) -> Write:
        references = [variable.address.reference for variable in variables]

        def write(values: Sequence[Any]) -> None:
            put = getattr(self._model, f"set_{kind}")
            self._call_past_warning(put, references, [*map(_TO_FMI[kind], values)])

        return write

    def _call_past_warning(
        self, function: Callable[..., Any], *arguments: object, **keywords: object
    ) -> Any:
        """Return None if the FMU only warned. PyFMI raises then too, so the log has to tell."""
        self._log.levels.clear()
        try:
            return self._call(function, *arguments, **keywords)
        except RunError:
            if self._log.levels != {_WARNING_LEVEL}:
                raise
        return None

    def _call(self, function: Callable[..., Any], *arguments: object, **keywords: object) -> Any:
        from pyfmi.fmi import FMUException

        try:
            return function(*arguments, **keywords)
        except FMUException as error:
            raise self.failure(f"{error} {_ADVICE}") from None
