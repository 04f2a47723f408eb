"""Rebuilding the report of any kind of result folder."""

from pathlib import Path

from cosim._report import write_comparison, write_report
from cosim._terminal import say
from fmus._common.errors import InputError

# The file by which a fit or a sweep is known, and the one that its charts need as well.
_CHART_DATA = {"fit.json": "curves.json", "cases.jsonl": "sweep.json"}


def report(folder: str | Path) -> Path:
    """Rebuild a result folder's report.html from its other files, and return its path.

    A fit or a sweep of the first release kept no data for its charts. Its report stays if it is
    there, and is otherwise rebuilt with the tables alone.

    Parameters
    ----------
    folder
        One that `run`, `compare`, `fit` or `sweep` has written, finished or not.
    """
    folder = Path(folder)
    if (folder / "summary.json").exists():
        return write_report(folder)
    summaries = sorted(folder.glob("*/summary.json"))
    found = [*summaries, *(folder / name for name in _CHART_DATA if (folder / name).is_file())]
    if not found:
        raise InputError(
            f"{folder} is not a result folder: it has no summary.json, fit.json or cases.jsonl. "
            "Name the folder that a run, a comparison, a fit or a sweep wrote."
        )
    # --overwrite leaves the files of another kind of result behind.
    kind, page = max(found, key=lambda path: path.stat().st_mtime).name, folder / "report.html"
    if kind not in _CHART_DATA:
        for path in summaries:
            write_report(path.parent)
        return write_comparison({path.parent.name: path.parent for path in summaries}, page)
    if page.is_file() and not (folder / _CHART_DATA[kind]).is_file():
        say(f"{page} is kept: without {_CHART_DATA[kind]} it would lose its charts.", stderr=True)
    elif kind == "fit.json":
        from cosim._fit.page import write_page  # these two bring in SciPy, which is slow to import

        write_page(folder)
    else:
        from cosim._sweep.report import rebuild_sweep_report

        rebuild_sweep_report(folder)
    return page
