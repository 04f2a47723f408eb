"""The report of one run, the comparison of several, and the figure for a notebook."""

import html
import os
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote

from cosim._report import rig, tables, trends
from cosim._report.findings import finding_section
from cosim._report.measures import measures_table, remarks, status_name
from cosim._report.objective import objective_charts
from cosim._report.page import Badge, Cell, Hyperlink, Page, Section, Table, Tone
from cosim._report.plan import plan_section
from cosim._report.run_data import Recording
from cosim._report.timeline import Timeline

REPORT = "report.html"
_TONES: dict[str, Tone] = {"completed": "good", "failed": "bad"}
_WIDEST_HEADLINE = 8  # measures in a row


def write_report(folder: Path) -> Path:
    """Write the folder's report.html from its summary and signals, and return its path."""
    run = Recording(folder)
    timeline = Timeline([run])
    sections = [
        Section("", _headlines(run)),
        Section("", objective_charts(timeline)),
        plan_section(timeline),
        finding_section(run.summary),
        tables.phase_section(run),
        rig.health_section(timeline),
        *trends.loop_sections(timeline),
        trends.modifier_section(timeline),
        trends.solver_section(timeline),
        tables.event_section([run]),
        trends.diagnostic_section(timeline),
        trends.signal_section(timeline, rig.health_columns(run)),
        tables.provenance_section(run),
    ]
    badges = [status_badge(run), *rig.arming_badges(run)]
    messages = [*notices(run), *_remarks(run)]
    return Page("run", study_name(run), sections, badges, messages).write(folder / REPORT)


def write_comparison(folders: Mapping[str, Path], out: Path) -> Path:
    """Overlay the named runs of one study on the page `out`, and return its path."""
    runs = [Recording(folder, name) for name, folder in folders.items()]
    timeline = Timeline(runs)
    header, measures = measures_table([{**run.summary, "method": run.name} for run in runs])
    rows = [[_link(run, out), *row[1:]] for run, row in zip(runs, measures, strict=True)]
    sections = [
        Section("", [Table(header, rows)]),
        Section("", objective_charts(timeline)),
        *trends.loop_sections(timeline),
        trends.solver_section(timeline),
        tables.event_section(runs),
    ]
    warnings = [notice for run in runs for notice in (*notices(run), *_remarks(run))]
    return Page("comparison", study_name(runs[0]), sections, notices=warnings).write(out)


def profit_figure_html(folder: Path) -> str:
    """Return an element for a notebook: the measures, and the profit or else the signals."""
    run = Recording(folder)
    timeline = Timeline([run])
    figures = objective_charts(timeline) or trends.signal_section(timeline).items
    sections = [Section("", [Table(*measures_table([run.summary])), *figures])]
    page = Page("run", study_name(run), sections, [status_badge(run)], _remarks(run))
    # A frame keeps the page's style and its copy of Plotly apart from the notebook's.
    return (
        f'<iframe srcdoc="{html.escape(page.html())}" sandbox="allow-scripts allow-downloads" '
        'title="plantloop result" style="width: 100%; height: 720px; border: 0"></iframe>'
    )


def study_name(run: Recording) -> str:
    return run.summary.get("name") or run.folder.name


def status_badge(run: Recording) -> Badge:
    status = status_name(run.summary)
    return Badge(status, _TONES.get(status, "warning"))


def notices(run: Recording) -> list[Badge]:
    """Say why a run's data stop short."""
    status = status_badge(run)
    if status.text == "completed":
        return []
    cause = run.summary.get("message") or ""
    if status.text == "unfinished":
        cause = "The run was killed, or is still going."
    whose = f"The data of {run.name}" if run.name else "The data"
    return [Badge(f"{whose} end at {run.extent}. {cause}".strip(), status.tone)]


def _remarks(run: Recording) -> list[Badge]:
    found = [f"{run.name}: " * bool(run.name) + text for text in remarks(run.summary)]
    badges = [Badge(text, "warning") for text in found]
    if run.summary.get("verdict") in ("converged", "learning"):  # whose remark is the last
        badges[-1] = Badge(found[-1])
    return badges


def _headlines(run: Recording) -> list[Table]:
    header, (row,) = measures_table([run.summary])
    width = len(header) if len(header) <= _WIDEST_HEADLINE else (len(header) + 1) // 2
    parts = [slice(start, start + width) for start in range(0, len(header), width)]
    return [Table(header[part], [row[part]], "headline") for part in parts]


def _link(run: Recording, page: Path) -> Cell:
    report = run.folder / REPORT
    if not report.is_file():
        return run.name
    return Hyperlink(run.name, quote(Path(os.path.relpath(report, page.parent)).as_posix()))
