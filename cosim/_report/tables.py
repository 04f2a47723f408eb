"""The tables of a run's page beside the measures: phases, events and provenance."""

import math
from collections.abc import Sequence

from cosim._report.formatting import duration, number, percent, time_unit, unit_symbol
from cosim._report.page import Section, Table
from cosim._report.run_data import Recording
from cosim._results.events import MOST_IN_SUMMARY


def phase_section(run: Recording) -> Section:
    """List the optimum after each scheduled change."""
    phases = [phase for phase in run.phases if phase.get("optimum") is not None]
    unit = time_unit(run.end_time)
    inputs = run.loop("inputs")
    rows = [
        [
            duration(phase["start"], unit),
            number(phase["optimum"]),
            *(
                f"{number(phase['optimal_inputs'][name])} {unit_symbol(run.unit(column))}"
                for name, column in inputs.items()
            ),
            duration(phase.get("settling_time"), unit),
        ]
        for phase in phases
    ]
    header = ["From", "Optimum", *(f"Best {name}" for name in inputs), "Settling time"]
    return Section("Scheduled changes", [Table(header, rows)] if len(rows) > 1 else [])


def event_section(runs: Sequence[Recording]) -> Section:
    unit = time_unit(max(run.end_time for run in runs))
    events = [(run, event) for run in runs for event in run.summary.get("events") or []]
    is_dated = any("time_of_day" in event for _, event in events)
    rows = [
        [
            duration(event.get("time", math.nan) - run.start_time, unit),
            *[event.get("time_of_day", "")[:19].replace("T", " ")] * is_dated,
            f"{run.name}: " * bool(run.name) + event["message"],
        ]
        for run, event in events
    ]
    header = [runs[0].time_label, *["Time of day"] * is_dated, "Event"]
    is_cut = any(len(run.summary.get("events") or []) >= MOST_IN_SUMMARY for run in runs)
    note = "The first and the latest events; events.jsonl has them all." if is_cut else ""
    return Section("Events", [Table(header, rows, "text")] if rows else [], note)


def provenance_section(run: Recording) -> Section:
    summary = run.summary
    violations = (summary.get("violations") or {}).items()
    timings = (summary.get("timings") or {}).items()
    versions = (summary.get("versions") or {}).items()
    facts = {
        "Recorded": run.extent,
        "Seed": str(summary.get("seed", "")),
        "Violations": ", ".join(f"{name} {percent(share)}" for name, share in violations),
        "Computing time": ", ".join(
            f"{name.replace('_', ' ')} {duration(seconds)}" for name, seconds in timings
        ),
        "Versions": ", ".join(f"{name} {version}" for name, version in versions),
        **{f"Hash of {name}": str(hash) for name, hash in (summary.get("models") or {}).items()},
    }
    rows = [[name, value] for name, value in facts.items() if value]
    return Section("About this run", [Table(["Item", "Value"], rows, "text")])
