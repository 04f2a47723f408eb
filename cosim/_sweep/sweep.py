"""The `sweep` function and what it returns."""

import functools
import importlib.util
import platform
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim._study import load_study
from cosim._sweep.journal import REPORT, TABLE, choose_folder, find_sweep, open_journal, write_table
from cosim._sweep.outline import Outline
from cosim._sweep.plan import Campaign, Plan
from cosim._sweep.report import statistics_table, write_sweep_report
from cosim._sweep.statistics import Findings
from cosim._sweep.workers.dispatch import run_remaining
from cosim._sweep.workers.local import Workers, local_workers
from fmus._common.cache import digest
from fmus._common.errors import InputError, RunError

if TYPE_CHECKING:
    import pandas as pd

_MAX_TIMEOUT = 30 * 86400


@dataclass(frozen=True)
class SweepResult:
    """A finished sweep.

    Attributes
    ----------
    folder
        Holds results.csv and report.html.
    counts
        The number of cases of each status.
    statistics
        The report's means, intervals and spreads, as a header and rows of text.
    """

    folder: Path
    counts: Mapping[str, int]
    statistics: tuple[list[str], list[list[str]]] = field(repr=False)

    @functools.cached_property
    def table(self) -> "pd.DataFrame":
        """results.csv as a frame: one row for each case."""
        import pandas as pd

        return pd.read_csv(self.folder / TABLE, keep_default_na=False, na_values=[""])

    @property
    def report(self) -> Path:
        """The path of report.html."""
        return self.folder / REPORT


def sweep(
    study: str | Path,
    *,
    grid: Mapping[str, str | Iterable[Any]] | None = None,
    sample: Mapping[str, str] | None = None,
    samples: int | None = None,
    set: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float = 600,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> SweepResult:
    """Run a study over a grid of values, over random samples, or over both.

    Parameters
    ----------
    study
        A study file, or the name of a bundled study.
    grid
        Values by dotted key; every combination runs. Text is read as on the command line.
    sample
        Distributions by dotted key, such as ``"uniform(75, 100)"``.
    samples
        The number of draws. Each runs on the whole grid, with measurement noise of its own.
    set
        Values by dotted key that hold in every case.
    out
        The folder for the results. Default: a new one under ``results/``.
    workers
        The number of local processes. Default: one for each core.
    scheduler
        The address of a Dask scheduler, whose workers then run the cases.
    timeout
        Seconds after which a case counts as hung.
    resume
        Go on with the same sweep where it stopped.
    overwrite
        Replace the results in `out`.
    progress
        Show a progress bar.

    Raises
    ------
    InputError
        A key or a value is at fault, or the study uses hardware. No case has run.
    RunError
        No case completed, or the cluster was lost. The table holds the cases so far.
    """
    _check_options(workers, scheduler, timeout)
    fixed = dict(set or {})
    plan = Plan.parse(grid or {}, sample or {}, samples, load_study(study, fixed).seed)
    campaign = Campaign(study, fixed, plan)
    if resume and not find_sweep(out, campaign.fingerprint()):
        with suppress(InputError):  # then the release cannot have started it
            campaign = Campaign(study, fixed, plan, as_released=True)
    outline, fingerprint = Outline.of(campaign), campaign.fingerprint()
    folder = choose_folder(out, outline.name, fingerprint, resume=resume, overwrite=overwrite)
    with (
        _start_workers(campaign, folder, workers, scheduler, timeout) as started,
        open_journal(folder, fingerprint, plan.size, resume=resume) as journal,
    ):
        outline.write(folder)
        try:
            run_remaining(campaign, journal, started, progress)
        except KeyboardInterrupt:
            kept = f"The cases so far are in {folder / TABLE}."
            raise KeyboardInterrupt(f"{kept} Add --resume to go on.") from None
        finally:
            write_table(plan, journal, folder / TABLE)
            findings = Findings(outline, journal)
            write_sweep_report(findings, folder / REPORT)
    if campaign.fingerprint() != fingerprint:
        raise RunError(
            f"The study or its files changed during the sweep, so {folder / TABLE} may mix two "
            "versions. Run the sweep again."
        )
    if not findings.counts["completed"]:
        cause = findings.failures[0][1]["message"]
        raise RunError(f"No case completed; see {folder / TABLE}. The first: {cause}")
    return SweepResult(folder.absolute(), dict(findings.counts), statistics_table(findings))


def _check_options(workers: int | None, scheduler: str | None, timeout: float) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes, and a cluster has its own. Remove it.")
    if scheduler is not None and importlib.util.find_spec("distributed") is None:
        raise InputError("--scheduler needs Dask. Install plantloop with its `cluster` extra.")
    if workers is not None and workers < 1:
        raise InputError(f"--workers {workers}: give at least 1.")
    if not 0 < timeout <= _MAX_TIMEOUT:
        raise InputError(f"--timeout {timeout:g}: give seconds, above 0 and up to 30 days.")


def _start_workers(
    campaign: Campaign, folder: Path, count: int | None, scheduler: str | None, timeout: float
) -> AbstractContextManager[Workers]:
    if scheduler is None:
        return local_workers(count, timeout)
    from cosim._sweep.workers.cluster import cluster_workers

    name = f"plantloop-{digest(platform.node(), str(folder.resolve()))}"
    return cluster_workers(scheduler, campaign.shipment, name, timeout)
