"""The page of a sweep: for each result its spread, its mean and what it depends on."""

from pathlib import Path

import numpy as np

from cosim._report.formatting import MISSING, axis_title, number
from cosim._report.page import Badge, Page, Section, Table
from cosim._sweep.figures import result_charts
from cosim._sweep.findings import Findings, Quantity, describe, shown
from cosim._sweep.spread import CONFIDENCE, spread_of

_MAX_GROUPS = 200
_MAX_LISTED = 100


def write_sweep_report(name: str, findings: Findings, path: Path) -> None:
    size, ran = findings.plan.size, findings.counts.total()
    counts = {"Cases": size, **{status.capitalize(): n for status, n in findings.counts.items()}}
    notices = []
    if ran < size:
        notices.append(Badge(f"{size - ran} cases have not run. Add --resume to go on.", "warning"))
    if lost := ran - len(findings.cases):
        notices.append(Badge(f"The statistics leave out {lost} that did not complete.", "warning"))
    sections = [
        Section("", [Table(list(counts), [list(map(str, counts.values()))], "headline")]),
        *(_result_section(findings, result) for result in findings.results),
        _case_section(findings),
        _failure_section(findings),
        _plan_section(findings),
    ]
    status = Badge("completed", "good") if ran == size else Badge("unfinished", "warning")
    Page("sweep", name, sections, [status], notices).write(path)


def spread_table(findings: Findings, result: Quantity) -> tuple[list[str], list[list[str]]]:
    """Return a result's statistics, for each grid point if the points were repeated."""
    interval = f"{100 * CONFIDENCE:g} % interval of the mean"
    header = [axis_title(result.name, result.unit), "Cases", "Mean", interval]
    header += ["Standard deviation", "Lowest", "Median", "Highest"]
    rows = []
    keys = findings.grid_keys if findings.is_repeated else []
    for name, members in findings.groups(keys, _MAX_GROUPS):
        spread = spread_of(result.values[members])
        ends = (number(spread.mean + sign * spread.margin) for sign in (-1, 1))
        # The points of a grid are chosen, not drawn, so they give no interval.
        bounds = " to ".join(ends) if findings.is_repeated and spread.cases > 1 else MISSING
        cases = str(spread.cases) + f" of {members.sum()}" * int(spread.cases < members.sum())
        rest = (spread.deviation, spread.lowest, spread.median, spread.highest)
        rows.append([name, cases, number(spread.mean), bounds, *map(number, rest)])
    return header, rows


def _result_section(findings: Findings, result: Quantity) -> Section:
    missing = np.isnan(result.values).sum()
    note = f"{missing} completed cases have no value here, and are left out." if missing else ""
    table = Table(*spread_table(findings, result))
    return Section(result.name, [table, *result_charts(findings, result)], note)


def _case_section(findings: Findings) -> Section:
    header = ["Case", *(key.name for key in findings.keys.values())]
    header += [axis_title(result.name, result.unit) for result in findings.results]
    rows = [
        [
            str(case),
            *map(shown, findings.plan.case(case).values()),
            *(number(result.values[row]) for result in findings.results),
        ]
        for row, case in enumerate(findings.cases[:_MAX_LISTED])
    ]
    note = _first_of(len(rows), len(findings.cases))
    return Section("Completed cases", [Table(header, rows)] if rows else [], note)


def _failure_section(findings: Findings) -> Section:
    rows = [
        [f"{case}: {describe(findings.plan.case(case))}", f"{o['status']}: {o['message']}"]
        for case, o in findings.failures
    ]
    note = _first_of(len(rows), findings.counts.total() - len(findings.cases))
    items = [Table(["Case", "Cause"], rows, "text")] if rows else []
    return Section("Cases that did not complete", items, note)


def _plan_section(findings: Findings) -> Section:
    plan = findings.plan
    rows = [[key, _listing(list(map(shown, values)))] for key, values in plan.grid.items()]
    for key, distribution in plan.sample.items():
        arguments = _listing(list(map(shown, distribution.arguments)))
        rows.append([key, f"{distribution.family}({arguments})"])
    if plan.samples:
        rows.append(["samples", f"{plan.samples}, drawn with seed {plan.seed}"])
    return Section("What was varied", [Table(["Key", "Values"], rows, "text")])


def _listing(texts: list[str]) -> str:
    return ", ".join(texts if len(texts) <= 12 else [*texts[:10], "…", texts[-1]])


def _first_of(listed: int, total: int) -> str:
    return f"The first {listed} of {total}; results.csv has them all." if listed < total else ""
