"""What the latest row says: solver, link, safety state, and each variable against its limits."""

import math
import time

from cosim._report.formatting import MISSING, duration, number, time_unit, unit_symbol
from cosim._report.measures import objective_name
from cosim._report.page import Badge, Cell, Table, Tone
from cosim._report.rig import rig_names
from cosim._report.run_data import PROFIT, SOLVER_STATUS, Recording
from cosim._report.trends import SOLVER_STATES
from fmus._common import rig_signals

_ROLES = {"inputs": "input", "measurements": "measurement", "disturbances": "disturbance"}
_ROUNDING = 1e-6  # a rig's float32 holds a setpoint at its limit as a hair beyond it
_SOLVER_TONES: dict[int, Tone] = {0: "good", 1: "plain"}


def overview(run: Recording) -> Table:
    total = run.summary.get("duration") or 0
    unit = time_unit(total)
    cells: dict[str, Cell] = {
        "Plant time": f"{number(run.end_time / unit.seconds, 3)} of {duration(total, unit)}"
    }
    if method := run.summary.get("method"):
        cells["Method"] = method
        cells[f"{objective_name(run.summary)} now"] = number(run.latest(PROFIT))
        cells["Solver"] = _solver(run.latest(SOLVER_STATUS))
    for rig in rig_names(run):
        tags = run.named(f"{rig}.{rig_signals.VALID}")
        valid = len(tags) - len(_invalid_tags(run, rig))
        is_up = run.latest(f"{rig}.{rig_signals.LINK}") == 1
        cells[f"Link to {rig}"] = Badge("up", "good") if is_up else Badge("down", "bad")
        cells[f"Valid tags of {rig}"] = Badge(
            f"{valid} of {len(tags)}", "good" if valid == len(tags) else "bad"
        )
    if run.columns and run.summary.get("status") == "running":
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


def alarms(run: Recording) -> list[Badge]:
    found = []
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
