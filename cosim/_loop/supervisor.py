"""Between two steps of a live run: the rigs' news, the owner's commands, and the wall clock."""

import math
import time
from collections.abc import Callable, Sequence

from cosim._loop.pacing import Pacer
from cosim._loop.stop import StopRequest
from cosim._master import System
from cosim._results.events import EventLog
from cosim._results.summary import LiveSummary
from cosim._setup.plant import hardware_names
from fmus._common import rig_signals
from fmus._common.errors import RunError

_PUBLISH_PERIOD = 10.0  # seconds, at most, between two updates of summary.json
_LONGEST_CHASE = 60.0  # seconds for which an armed run may be behind the clock


class Supervisor:
    """A live run's `Pace`. It logs what the rigs report, and ends the run once one is made safe.

    `publish` brings summary.json up to date, and tells whether it could.
    """

    def __init__(
        self,
        system: System,
        pacer: Pacer,
        live: LiveSummary,
        events: EventLog,
        publish: Callable[[], bool],
        take_commands: Callable[[], None],
    ) -> None:
        self.skipped_steps = round(live["lost_time"] / system.wiring.step)
        self._system, self._pacer, self._live = system, pacer, live
        self._events, self._publish, self._take_commands = events, publish, take_commands
        self._published = -1, -math.inf  # how many events, and when
        self._problems: dict[str, list[str]] = {
            rig: [] for rig in hardware_names(system.wiring.components)
        }
        self._late: tuple[float, float] | None = None  # since which plant time, and wall time
        self._unix_time = -math.inf

    @property
    def is_paused(self) -> bool:
        return self._live["paused"]

    def is_late(self) -> bool:
        """Date the present row, and tell whether its readings were taken too late for it."""
        now, live = self._system.time, self._live
        lag = self._pacer.lag(now)
        is_late = lag > self._pacer.grace
        self._unix_time = max(self._unix_time, round(time.time() - (lag if is_late else 0), 3))
        speed = self._system.wiring.step / live["step_seconds"]
        live["clock_zero"] = time.time() - lag - now / speed
        live["worst_lag"] = max(live.get("worst_lag", 0.0), lag * speed)
        if is_late and self._late is None:
            self._late = now, time.monotonic()
            message = (
                f"The run is {lag:.3g} s behind the clock. Its rows have no readings meanwhile."
            )
            self._events.add(now, message, kind="stall")
        elif self._late and not is_late:
            lost = now - self._late[0]
            self._events.add(now, f"The run has caught up, after {lost:g} s of rows.", kind="stall")
            self._late = None
        return is_late

    def row(self, names: Sequence[str], values: Sequence[float]) -> Sequence[float]:
        if self._late:
            values = [self._blank(*cell) for cell in zip(names, values, strict=True)]
        return [*values, self._unix_time]

    def review(self) -> None:
        system = self._system
        for rig in self._problems:
            message = self._listen(rig)
            if system.get(f"{rig}.{rig_signals.SAFE}"):
                raise RunError(
                    f"'{rig}' went to its safe values at {system.time:.10g} s: {message}"
                )
        if self._live["armed"] and self._late and time.monotonic() - self._late[1] > _LONGEST_CHASE:
            raise RunError(
                f"The run has been behind the clock for {_LONGEST_CHASE:g} s. Lengthen `step`, "
                "or lower a virtual rig's `speed`."
            )

    def _listen(self, rig: str) -> str:
        """Log what is new in a rig's message, and return its first line: the present state."""
        now = self._system.time
        state, *happenings = self._system.text(f"{rig}.{rig_signals.MESSAGE}").split("\n")
        earlier, problems = self._problems[rig], state.split("; ") if state else []
        self._problems[rig] = problems
        news = [*happenings, *(problem for problem in problems if problem not in earlier)]
        if earlier and not problems:
            news.append("all readings are good again")
        for text in news:
            self._events.add(now, f"{rig}: {text}")
        return state

    def wait(self, stop: StopRequest) -> None:
        """Return when the next step is due: a rig takes its reading at the end of a step."""
        system = self._system
        self._pacer.wait_for(system.time + system.wiring.step, stop, self._keep_house)

    def _keep_house(self) -> None:
        self._take_commands()
        count, at = self._published
        is_due = count != self._events.count or time.monotonic() - at > _PUBLISH_PERIOD
        if is_due and self._publish():
            self._published = self._events.count, time.monotonic()

    def _blank(self, name: str, value: float) -> float:
        rig, _, variable = name.partition(".")
        if rig not in self._problems or variable.startswith((rig_signals.MODE, *rig_signals.FLAGS)):
            return value
        return 0.0 if variable.startswith(rig_signals.VALID) else math.nan
