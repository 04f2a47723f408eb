"""The master's duties towards live rigs between two steps."""

from collections.abc import Callable

from cosim._loop.pacing import Pacer, StopRequest
from cosim._master import System
from cosim._results.summary import EventLog
from cosim._setup.plant import hardware_names
from fmus._common.errors import InputError, RunError


class Supervisor:
    """Keeps pace with the rigs, logs what they report, and ends the run once one is made safe."""

    def __init__(self, system: System, events: EventLog, publish: Callable[[], None]) -> None:
        """`publish` is called after new events, so that the watch page can show them."""
        self._system, self._events, self._publish = system, events, publish
        self._published = len(events.entries)
        self._messages = dict.fromkeys(hardware_names(system.wiring.components), "")
        speeds = {system.get(f"{rig}.status.speed") for rig in self._messages}
        if len(speeds) > 1:
            raise InputError("components: the rigs run at different speeds. Give them one `speed`.")
        self.pacer = Pacer(system.time, speeds.pop())

    def wait(self, stop: StopRequest) -> None:
        """Return when the next step is due: a rig takes its reading at the end of a step."""
        system = self._system
        for rig, previous in self._messages.items():
            self._messages[rig] = message = system.text(f"{rig}.status.message")
            if message != previous:
                self._events.add(system.time, f"{rig}: {message or 'all readings are good again'}")
            if system.get(f"{rig}.status.safe"):
                raise RunError(f"'{rig}' went to its safe values at {system.time:g} s: {message}")
        if len(self._events.entries) > self._published:
            self._published = len(self._events.entries)
            self._publish()
        self.pacer.wait_for(system.time + system.wiring.step, stop)
