"""The table of measures, for the report and the terminal alike."""

from collections.abc import Sequence

from cosim._report.formatting import MISSING, duration, number, percent, time_unit
from cosim._results.summary import Summary

_VISIBLE = 5e-5  # a share that shows as 0.01 %


def objective_name(summary: Summary) -> str:
    return "Cost" if summary.get("sense") == "minimize" else "Profit"


def measures_table(summaries: Sequence[Summary]) -> tuple[list[str], list[list[str]]]:
    """Return a header and one row for each run, without the columns that no run has."""
    rows = [_measures(summary, objective_name(summaries[0])) for summary in summaries]
    names = dict.fromkeys(name for row in rows for name in row)
    header = [name for name in names if any(row.get(name, MISSING) != MISSING for row in rows)]
    return header, [[row.get(name, MISSING) for name in header] for row in rows]


def remarks(summary: Summary) -> list[str]:
    """Return the sentences without which the table of measures would mislead."""
    found = []
    if reason := summary.get("no_optimum"):
        found.append(f"The {'gap' if summary.get('gap') is None else 'loss'} is unknown: {reason}")
    is_negative = (summary.get("gap") or 0) <= -_VISIBLE
    if is_negative and (summary.get("violation") or 0) >= _VISIBLE:
        found.append("The gap is negative, but the run is outside its limits.")
    elif is_negative and any(phase.get("course") for phase in summary.get("phases") or []):
        found.append(
            "The gap is negative. The optimum moves, and what the plant holds lags behind it."
        )
    if verdict := summary.get("verdict"):
        reason = summary.get("verdict_reason") or ""
        found.append(f"The controller's verdict: {verdict}. {reason}".strip())
    return found


def _measures(summary: Summary, objective: str) -> dict[str, str]:
    is_controlled = summary.get("method") is not None
    is_usual = is_controlled and summary.get("status") == "completed"
    timings = summary.get("timings") or {}
    has_limits = bool(summary.get("violations"))
    is_unknown = summary.get("gap") is None and summary.get("no_optimum")
    return {
        "Method": summary.get("method") or MISSING,
        "Status": MISSING if is_usual else status_name(summary),
        "Ended at": MISSING if is_usual else duration(_elapsed(summary)),
        f"Final {objective.lower()}": number(summary.get("final_profit")),
        "Best plan" if summary.get("best_plan") else "Optimum": number(summary.get("optimum")),
        "Gap": "unknown" if is_unknown else percent(summary.get("gap")),
        "Loss": percent(summary.get("loss_share")),
        "Tracking error": _tracking(summary),
        "Settling time": _settling_time(summary),
        "Violation": percent(summary.get("violation") if has_limits else None),
        "Peak violation": percent(summary.get("peak_violation") if has_limits else None),
        "Time outside": percent(summary.get("time_outside") if has_limits else None),
        "Verdict": summary.get("verdict") or MISSING,
        "Solver failures": number(summary.get("solver_failures") if is_controlled else None),
        "Missed deadlines": number(
            summary.get("missed_deadlines") if summary.get("live") and is_controlled else None
        ),
        "Time per sample": duration(timings.get("controller_median")),
    }


def _tracking(summary: Summary) -> str:
    entries = [
        f"{name} {number(each['error'], 3)}"
        + (f" (best {number(each['best'], 3)})" if each["best"] is not None else "")
        for name, each in (summary.get("tracking") or {}).items()
    ]
    return ", ".join(entries) or MISSING


def _elapsed(summary: Summary) -> float | None:
    end = summary.get("end_time")
    return None if end is None else end - (summary.get("start_time") or 0.0)


def status_name(summary: Summary) -> str:
    """Return the run's status. A killed run never got to change its own from "running"."""
    status = summary.get("status") or "running"
    return "unfinished" if status == "running" else status


def _settling_time(summary: Summary) -> str:
    if summary.get("settling_time") is None:
        return MISSING if summary.get("gap") is None or summary.get("best_plan") else "not settled"
    return duration(summary["settling_time"], time_unit(summary.get("duration") or 0))
