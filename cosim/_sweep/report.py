"""The page of a sweep: for each result its spread, its mean and what it depends on."""

import csv
import io
from pathlib import Path

import numpy as np

from cosim._report.formatting import MISSING, axis_title, number
from cosim._report.page import Badge, Page, Section, Table
from cosim._results.summary import as_written
from cosim._sweep.figures import result_charts
from cosim._sweep.journal import JOURNAL, REPORT, TABLE, read_journal, write_table
from cosim._sweep.outline import OUTLINE, Outline
from cosim._sweep.statistics import CONFIDENCE, Findings, Quantity, describe, shown, spread_of
from fmus._common.text import read_text

_MAX_GROUPS = 200
_MAX_LISTED = 100
_INTERVAL = f"{100 * CONFIDENCE:g} % interval"
_STATISTICS = ("Cases", "Mean", _INTERVAL, "Std. dev.", "Lowest", "Median", "Highest")


def rebuild_sweep_report(folder: Path) -> None:
    """Write the page from the folder alone, and the table too if the sweep was killed before it."""
    if not (folder / OUTLINE).is_file():
        _bare_page(folder).write(folder / REPORT)
        return
    with as_written(folder):
        outline = Outline.read(folder)
        with read_journal(folder, outline.plan.size) as journal:
            findings = Findings(outline, journal)
            table = folder / TABLE
            if not table.exists() or table.stat().st_mtime < (folder / JOURNAL).stat().st_mtime:
                write_table(outline.plan, journal, table)
    write_sweep_report(findings, folder / REPORT)


def _bare_page(folder: Path) -> Page:
    """All that can be shown of a sweep of the first release."""
    header, *rows = list(csv.reader(io.StringIO(read_text(folder / TABLE)))) or [[]]
    note = _first_of(_MAX_LISTED, len(rows))
    notice = Badge(f"There is no {OUTLINE}. Repeat the command with --resume to get the charts.")
    cases = Section("Cases", [Table(header, rows[:_MAX_LISTED])], note)
    return Page("sweep", folder.resolve().name, [cases], notices=[notice])


def write_sweep_report(findings: Findings, path: Path) -> None:
    plan = findings.plan
    size, ran = plan.size, findings.counts.total()
    counts = {"Grid points": size // (plan.samples or 1)} if plan.grid else {}
    counts |= {"Draws": plan.samples} if plan.samples else {}
    counts |= {"Cases": size, **{status.capitalize(): n for status, n in findings.counts.items()}}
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
    Page("sweep", findings.name, sections, [status], notices).write(path)


def statistics_table(findings: Findings) -> tuple[list[str], list[list[str]]]:
    """Return the statistics of all results as one table, for the terminal."""
    rows = []
    for result in findings.results:
        groups = _spread_rows(findings, result)
        title = axis_title(result.name, result.unit)
        rows += [[f"{title}: {name}" if groups[1:] else title, *rest] for name, *rest in groups]
    return ["Result", *_STATISTICS], rows


def _spread_rows(findings: Findings, result: Quantity) -> list[list[str]]:
    """Return a result's statistics, with a row for each group of cases."""
    rows = []
    for name, members in findings.groups(findings.compared_keys, _MAX_GROUPS):
        spread = spread_of(result.values[members])
        ends = (_rounded(spread.mean + sign * spread.margin) for sign in (-1, 1))
        # The points of a grid are chosen, not drawn, so they give no interval.
        bounds = " to ".join(ends) if findings.is_repeated and spread.cases > 1 else MISSING
        cases = str(spread.cases) + f" of {members.sum()}" * int(spread.cases < members.sum())
        rest = (spread.deviation, spread.lowest, spread.median, spread.highest)
        rows.append([name, cases, _rounded(spread.mean), bounds, *map(_rounded, rest)])
    return rows


def _rounded(value: float) -> str:
    return number(value, 4)


def _result_section(findings: Findings, result: Quantity) -> Section:
    missing = np.isnan(result.values).sum()
    note = f"{missing} completed cases {result.absence}, and are left out." if missing else ""
    table = Table(
        [axis_title(result.name, result.unit), *_STATISTICS], _spread_rows(findings, result)
    )
    varies = len(np.unique(result.values[~np.isnan(result.values)])) > 1
    return Section(result.name, [table, *(result_charts(findings, result) if varies else ())], note)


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
