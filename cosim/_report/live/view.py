"""The live page: the state of the loop now, above the report's own trends."""

from importlib import resources
from pathlib import Path
from typing import Any

from cosim._report import rig, tables, trends
from cosim._report.live import present
from cosim._report.objective import objective_charts
from cosim._report.page import Badge, Page, Section
from cosim._report.plan import plan_section
from cosim._report.reports import notices, status_badge, study_name
from cosim._report.run_data import Recording
from cosim._report.timeline import Timeline

_RECENT_ROWS = 600  # kept unthinned, for whoever zooms in on the present


class LiveView:
    """Follows a result folder, which need not exist yet, reading each row once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._run: Recording | None = None

    def html(self) -> str:
        script = resources.files(__package__) / "refresh.js"
        return self._page().html(script.read_text(encoding="utf-8"))

    def state(self) -> dict[str, Any]:
        """Return what refresh.js needs to bring the page up to date."""
        page = self._page()
        ended = self._run is not None and not _is_running(self._run)
        return {"parts": page.parts(), "figures": page.figures(), "ended": ended}

    def _page(self) -> Page:
        if self._run is not None:
            self._run.refresh()
        elif (self._folder / "summary.json").exists():
            self._run = Recording(self._folder, recent_rows=_RECENT_ROWS)
        else:
            return Page("live", self._folder.name, [], [Badge("waiting for the run to start")])
        return _live_page(self._run)


def _is_running(run: Recording) -> bool:
    return run.summary.get("status") == "running"


def _live_page(run: Recording) -> Page:
    timeline = Timeline([run])
    sections = [
        Section("", [present.overview(run)]),
        Section("", present.values(run)),
        Section("", present.modes(run)),
        Section("", present.trip_limits(run)),
        plan_section(timeline),
        Section("", objective_charts(timeline)),
        *trends.loop_sections(timeline),
        rig.health_section(timeline),
        trends.solver_section(timeline),
        tables.event_section([run]),
    ]
    if not run.summary.get("loop"):
        sections.append(trends.signal_section(timeline, rig.health_columns(run)))
    mode = rig.arming_badges(run) or [Badge("simulation")]
    if _is_running(run):
        status, messages = Badge("running", "good"), present.alarms(run)
    else:
        status = status_badge(run)
        messages = [*notices(run), Badge(f"The run has ended. Its results are in {run.folder}.")]
    return Page("live", study_name(run), sections, [status, *mode], messages)
