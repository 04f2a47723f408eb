"""Where the controller found its model wrong, in the words of whoever must mend it."""

import math

from cosim._report.formatting import MISSING, duration, number, unit_symbol
from cosim._report.page import Section, Table
from cosim._results.summary import FindingSummary, Summary

_MOST_LISTED = 12
_PLACES = {
    "law": "The law of {}",
    "equation": "The equation of der({})",
    "output": "The value of {}",
    "transient": "The response of {}",
    "actuator": "The actuator of {}",
    "delay": "The instrument of {}",
    "period": "The instrument of {}",
}
_KINDS = {
    "law": "Laws",
    "equation": "State equations",
    "output": "Values of measurements",
    "transient": "Responses to moves",
    "actuator": "Actuators",
    "delay": "Instruments",
    "period": "Instruments",
}
_ADVICE = {
    "law": "Its coefficient, or its form",
    "equation": "A flow, source or loss that the balance lacks",
    "output": "The formula that gives it, or the sensor's calibration",
    "transient": "A lag, hold-up or control loop that the model lacks",
    "actuator": "A dead band or a slow valve. Give its `readback`",
    "delay": "Give the measurement this `delay`",
    "period": "Give the measurement this `period`",
}
_NOTE = (
    "What the controller learnt from the measurements, at the last operating point, worst first. "
    "The effect is the most that it moved an output, as a share of that output's span over the "
    "input range. Errors that act alike on the measurements cannot be told apart, so take each "
    "row as a lead."
)


def finding_section(summary: Summary) -> Section:
    findings = summary.get("findings") or []
    wrong = [each for each in findings if each["significant"]]
    rows = [
        [_place(each), _statement(each), _effect(each), _ADVICE.get(each["kind"], MISSING)]
        for each in wrong[:_MOST_LISTED]
    ]
    tables = [Table(["Where", "What was found", "Effect", "What to look at"], rows, "prose")]
    others = {
        "Also wrong, with less effect": wrong[_MOST_LISTED:],
        "No error found, as far as the data show": [f for f in findings if not f["significant"]],
    }
    tables += [Table([title, ""], _by_kind(group), "text") for title, group in others.items()]
    return Section("Where the model is wrong", [table for table in tables if table.rows], _NOTE)


def _by_kind(findings: list[FindingSummary]) -> list[list[str]]:
    names: dict[str, list[str]] = {}
    for each in findings:
        names.setdefault(_KINDS.get(each["kind"], each["kind"]), []).append(each["name"])
    return [[place, "; ".join(group)] for place, group in names.items()]


def _place(finding: FindingSummary) -> str:
    name = finding["name"]
    if finding["kind"] == "law" and name.startswith("a term of "):
        return f"A{name[1:]}"
    return _PLACES.get(finding["kind"], "{}").format(name)


def _statement(finding: FindingSummary) -> str:
    value, unit = finding["value"], unit_symbol(finding["unit"])
    if value is None:
        return MISSING
    size, side = _size(finding), "higher" if value > 0 else "lower"
    amount = f"{size} {unit}".strip()
    return {
        "law": f"In the plant it is {size} times as large",
        "equation": f"The plant's rate is {side} by {amount} per second",
        "output": f"It reads {amount} {side} than the model gives",
        "transient": f"After a move it strays from the model by up to {amount}, for a while",
        "actuator": f"It acts as if set {amount} {side}",
        "delay": f"Its readings are {duration(value)} late",
        "period": f"It gives a new value every {duration(value)}",
    }.get(finding["kind"], amount)


def _size(finding: FindingSummary) -> str:
    size, deviation = abs(finding["value"] or 0.0), finding["deviation"]
    if deviation is None:
        return number(size, 3)
    if 1e-7 < deviation < 10:  # both to the deviation's first digit
        decimals = -math.floor(math.log10(deviation))
        return f"{size:.{decimals}f} ± {deviation:.{decimals}f}"
    return f"{number(size, 3)} ± {number(deviation, 2)}"


def _effect(finding: FindingSummary) -> str:
    return f"{number(100 * finding['effect'], 2)} %" if finding["effect"] else MISSING
