"""What the latest row says: solver, link, safety state, and each variable against its limits."""

import math
import time
from contextlib import suppress

from cosim._report.formatting import MISSING, duration, number, time_unit, unit_symbol
from cosim._report.measures import objective_name
from cosim._report.page import Badge, Cell, Table, Tone
from cosim._report.rig import rig_names
from cosim._report.run_data import PROFIT, SOLVER_STATUS, Recording
from cosim._report.trends import SOLVER_STATES
from cosim._results.events import time_of_day
from cosim._results.signals import UNIX_TIME
from fmus._common import rig_signals

_ROLES = {"inputs": "input", "measurements": "measurement", "disturbances": "disturbance"}
_ROUNDING = 1e-6  # a rig's float32 holds a setpoint at its limit as a hair beyond it
_SOLVER_TONES: dict[int, Tone] = {0: "good", 1: "plain"}
_VERDICT_TONES: dict[str, Tone] = {"converged": "good", "doubtful": "warning"}
_MODES = {
    rig_signals.LoopMode.AUTOMATIC: Badge("automatic", "good"),
    rig_signals.LoopMode.CLAMPED: Badge("clamped by the rig", "warning"),
    rig_signals.LoopMode.OPERATOR: Badge("set by the operator", "warning"),
    rig_signals.LoopMode.LOCAL: Badge("not in remote", "warning"),
    rig_signals.LoopMode.REFUSED: Badge("refuses writes", "warning"),
    rig_signals.LoopMode.ADVISORY: Badge("advisory"),
    rig_signals.LoopMode.PAUSED: Badge("paused", "warning"),
    rig_signals.LoopMode.SAFE: Badge("at its safe value", "bad"),
    rig_signals.LoopMode.SHADOW: Badge("shadow"),
}


def overview(run: Recording) -> Table:
    total = run.summary.get("duration") or 0
    unit = time_unit(total)
    elapsed = f"{number(run.end_time / unit.seconds, 3)} of {duration(total, unit)}"
    cells: dict[str, Cell] = {"Plant time": elapsed if total else duration(run.end_time)}
    if math.isfinite(taken := run.latest(UNIX_TIME)):
        cells["Time of day"] = time_of_day(taken)[:19].replace("T", " ")
    if method := run.summary.get("method"):
        cells["Method"] = method
        cells[f"{objective_name(run.summary)} now"] = number(run.latest(PROFIT))
        cells["Solver"] = _solver(run.latest(SOLVER_STATUS))
    if verdict := run.summary.get("verdict"):
        cells["Verdict"] = Badge(verdict, _VERDICT_TONES.get(verdict, "plain"))
    for rig in rig_names(run):
        tags = run.named(f"{rig}.{rig_signals.VALID}")
        valid = len(tags) - len(_invalid_tags(run, rig))
        is_up = run.latest(f"{rig}.{rig_signals.LINK}") == 1
        cells[f"Link to {rig}"] = Badge("up", "good") if is_up else Badge("down", "bad")
        cells[f"Valid tags of {rig}"] = Badge(
            f"{valid} of {len(tags)}", "good" if valid == len(tags) else "bad"
        )
    if run.columns and run.summary.get("status") == "running":
        with suppress(FileNotFoundError):  # it is being rotated
            age = time.time() - (run.folder / "signals.csv").stat().st_mtime
            cells["Last row"] = f"{duration(max(round(age), 0))} ago"
    return Table(list(cells), [list(cells.values())], "headline")


def values(run: Recording) -> list[Table]:
    """Tabulate the loop's variables, if there is a loop."""
    rows = [
        _value_row(run, name, role, column)
        for key, role in _ROLES.items()
        for name, column in run.loop(key).items()
    ]
    header = ["Variable", "Role", "Value", "Unit", "Lower limit", "Upper limit", "State"]
    return [Table(header, rows)] if rows else []


def modes(run: Recording) -> list[Table]:
    """Tabulate who moves each of the rigs' setpoints, and what the controller proposes for it."""
    inputs = {
        signal: name for name, signal in (run.summary.get("loop") or {}).get("inputs", {}).items()
    }
    rows: list[list[Cell]] = []
    for rig in rig_names(run):
        for tag, column in run.named(f"{rig}.{rig_signals.MODE}").items():
            code, applied = run.latest(column), rig_signals.applied_value(f"{rig}.{tag}")
            move = f"controller.move.{inputs.get(f'{rig}.{tag}')}"
            mode = _MODES[rig_signals.LoopMode(int(code))] if code in _MODES else MISSING
            rows.append([f"{rig}.{tag}", mode, _quantity(run, applied), _quantity(run, move)])
    return [Table(["Setpoint", "Mode", "On the rig", "Proposed"], rows)] if rows else []


def trip_limits(run: Recording) -> list[Table]:
    live = run.summary.get("live")
    rows: list[list[Cell]] = [
        [column, _quantity(run, column), number(low), number(high)]
        for column, (low, high) in (live.get("trip_limits", {}) if live else {}).items()
    ]
    return [Table(["Sensor", "Value", "Trips below", "Trips above"], rows)] if rows else []


def alarms(run: Recording) -> list[Badge]:
    live = run.summary.get("live")
    found = [Badge("The run is paused.", "warning")] if live and live.get("paused") else []
    if run.summary.get("verdict") == "doubtful" and (reason := run.summary.get("verdict_reason")):
        found.append(Badge(reason, "warning"))
    for rig in rig_names(run):
        if run.latest(f"{rig}.{rig_signals.TRIPPED}") == 1:
            found.append(Badge(f"{rig} has tripped. The trip is latched.", "bad"))
        elif run.latest(f"{rig}.{rig_signals.SAFE}") == 1:
            found.append(Badge(f"{rig} has gone to its safe values.", "bad"))
        if run.latest(f"{rig}.{rig_signals.LINK}") != 1:
            found.append(Badge(f"The link to {rig} is down.", "bad"))
        elif invalid := _invalid_tags(run, rig):
            found.append(Badge(f"{rig} has no good reading of {', '.join(invalid)}.", "warning"))
    return found


def _quantity(run: Recording, column: str) -> str:
    value = run.latest(column)
    return MISSING if math.isnan(value) else f"{number(value)} {unit_symbol(run.unit(column))}"


def _solver(code: float) -> Cell:
    if code not in range(len(SOLVER_STATES)):
        return MISSING
    return Badge(SOLVER_STATES[int(code)], _SOLVER_TONES.get(int(code), "bad"))


def _invalid_tags(run: Recording, rig: str) -> list[str]:
    return [
        tag
        for tag, column in run.named(f"{rig}.{rig_signals.VALID}").items()
        if run.latest(column) != 1
    ]


def _value_row(run: Recording, name: str, role: str, column: str) -> list[Cell]:
    value = run.latest(column)
    lower, upper = run.limits(name)[-1] if run.phases else (None, None)
    fed = (run.latest(f"controller.limit.{name}.{side}") for side in ("min", "max"))
    lower, upper = (
        now if math.isfinite(now) else fixed for now, fixed in zip(fed, (lower, upper), strict=True)
    )
    if math.isnan(value) or run.latest(rig_signals.valid_flag(column)) == 0:
        state = Badge("no good reading", "bad")
    elif upper is not None and value > upper + _ROUNDING * abs(upper):
        state = Badge("above its limit", "warning")
    elif lower is not None and value < lower - _ROUNDING * abs(lower):
        state = Badge("below its limit", "warning")
    else:
        state = Badge("ok", "good")
    unit = unit_symbol(run.unit(column)) or MISSING
    return [name, role, number(value), unit, number(lower), number(upper), state]
