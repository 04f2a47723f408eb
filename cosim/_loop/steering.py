"""What `plantloop control` does to a running study: pause, resume, and change prices and limits."""

import getpass
import math
from collections.abc import Callable
from contextlib import suppress

from cosim._master import System
from cosim._results.events import EventLog
from cosim._results.mailbox import Command
from cosim._results.summary import LiveChange, LiveSummary
from cosim._rig.rules import RigRules
from cosim._setup import Setup
from cosim._setup.plant import hardware_names
from cosim._setup.schedule import changeable_keys, plan_phases, split_phases
from fmus._common import rig_signals
from fmus._common.errors import InputError, suggest


def replan(setup: Setup, changes: list[LiveChange]) -> None:
    """Lay the changes over the study's phases. If one is refused, the phases stay as they are."""
    design = setup.control.design if setup.control else None
    phases = plan_phases(setup.plant, design, _as_numbers(changes))
    setup.phases[:] = split_phases(phases, [phase.start for phase in setup.phases])


def _as_numbers(changes: list[LiveChange]) -> list[tuple[float, dict[str, float]]]:
    return [(each["at"], {k: float(v) for k, v in each["set"].items()}) for each in changes]


class Steering:
    """Checks each command, obeys it, and logs it. `live` keeps what must outlast a restart."""

    def __init__(
        self,
        setup: Setup,
        rules: RigRules,
        system: System,
        live: LiveSummary,
        events: EventLog,
        on_replan: Callable[[], None],
    ) -> None:
        self._setup, self._rules, self._system = setup, rules, system
        self._live, self._events, self._on_replan = live, events, on_replan

    def obey(self, command: Command) -> str:
        match command:
            case {"action": "pause"}:
                self._pause(True)
                done = "Paused"
            case {"action": "resume", "loops": list(loops)}:
                done = self._resume([str(name) for name in loops])
            case {"action": "set", "values": dict(values)} if values:
                done = self._set(values)
            case _:
                raise InputError(
                    "The run does not know this command. Use its version of plantloop."
                )
        self._events.add(self._system.time, f"{done}, by command of {_user()}.", kind="command")
        return f"{done}."

    def _pause(self, is_paused: bool) -> None:
        rigs = hardware_names(self._system.wiring.components)
        for rig in rigs:
            if f"{rig}.{rig_signals.PAUSED}" not in self._system.wiring.variables:
                raise InputError(
                    f"The FMU of '{rig}' takes no commands. Build it again: `plantloop rig build`."
                )
        for rig in rigs:
            self._system.set(f"{rig}.{rig_signals.PAUSED}", is_paused)
        self._live["paused"] = is_paused

    def _resume(self, loops: list[str]) -> str:
        control = self._setup.control
        known = {signal.partition(".")[2]: signal for signal in self._rules.ranges}
        known |= {signal: signal for signal in self._rules.ranges}
        inputs = control.ports.inputs.signals if control else {}
        known |= {name: signal for name, signal in inputs.items() if signal in self._rules.ranges}
        for name in loops:
            if name not in known:
                raise InputError(f"The rig has no setpoint '{name}'. {suggest(name, known)}")
        if loops and self._live.get("paused"):
            raise InputError("The whole run is paused. Resume it without naming a loop.")
        self._pause(False)
        for signal in [known[name] for name in loops] or self._rules.ranges:
            self._system.set(rig_signals.prefixed(signal, rig_signals.TAKE_BACK), True)
        self._replan([])  # so that the schedule's setpoints are given again
        return f"Took back {', '.join(loops)}" if loops else "Resumed every loop"

    def _set(self, given: dict[str, object]) -> str:
        if self._setup.control is None:
            raise InputError("The study has no [controller], so it has no prices or limits.")
        keys, values = changeable_keys(self._setup.control.design), {}
        for name, value in given.items():
            key = f"controller.{name.removeprefix('controller.')}"
            if key not in keys:
                raise InputError(f"'{name}' is no price, parameter or limit. {suggest(key, keys)}")
            if isinstance(value, bool) or not isinstance(value, int | float) or math.isnan(value):
                raise InputError(f"'{name}' needs a number, such as 1.5.")
            self._require_inside_the_rigs_limits(key, value)
            values[key] = float(value)
        study = self._setup.study
        at = study.time_at(study.step_at(self._system.time) + 1)
        self._replan([{"at": at, "set": {key: repr(value) for key, value in values.items()}}])
        return f"Set {', '.join(f'{key} to {value:g}' for key, value in values.items())}"

    def _replan(self, more: list[LiveChange]) -> None:
        changes = [*self._live.get("changes", []), *more]
        replan(self._setup, changes)
        self._live["changes"] = changes
        self._on_replan()

    def _require_inside_the_rigs_limits(self, key: str, value: float) -> None:
        assert self._setup.control
        ports, rules = self._setup.control.ports, self._rules
        for table, group, limits, what in (
            ("inputs", ports.inputs, rules.ranges, "range"),
            ("constraints", ports.outputs, rules.trip_limits, "trip limits"),
        ):
            for row, (name, signal) in enumerate(group.signals.items()):
                ends = (f"controller.{table}.{name}.min", f"controller.{table}.{name}.max")
                if key in ends and signal in limits:
                    low, high = sorted(
                        group.factor[row] * x + group.offset[row] for x in limits[signal]
                    )
                    if not low <= value <= high:
                        raise InputError(
                            f"{key}: {value:g} is outside the tag map's {what}, {low:g} to "
                            f"{high:g}. Choose a value inside."
                        )


def _user() -> str:
    with suppress(OSError, KeyError):
        return getpass.getuser()
    return "the run's owner"
