"""Running a study, and comparing methods on it."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from typing import Any

from cosim._api.contenders import contenders
from cosim._api.execution import Execution
from cosim._api.result import Comparison, Result
from cosim._loop.resume import Past
from cosim._report import write_comparison, write_report
from cosim._results.folder import claim_folder, exclusive, interrupted_folder, refuse_occupied
from cosim._results.summary import Event
from cosim._setup import set_up
from cosim._study import load_study
from cosim._terminal import progress_bar, say
from fmus._common.errors import InputError, RunError

DEFAULT_METHODS = ("none", "tma", "residual")
_ARMED = (
    "ARMED: this run writes to the rig. Ctrl-C ends it at the safe values, unless its tag map "
    "says to hold."
)
_SHADOW = "Shadow run: it reads and computes, and writes nothing to the rig. --arm enables writes."


def run(
    study: str | Path,
    *,
    set: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    arm: bool = False,
    resume: bool = False,
    watch: bool = False,
    report: bool = True,
    score: bool = True,
    progress: bool = False,
    learn_from: str | Path | None = None,
    metrics: int | str | None = None,
) -> Result:
    """Run a study and write its result folder.

    Parameters
    ----------
    study
        A study file, a result folder, or the name of a bundled study.
    set
        Values by dotted key, such as ``{"controller.method": "tma"}``.
    out
        The result folder. Default: a new one under ``results/``.
    overwrite
        Replace the results that `out` holds.
    arm
        Allow writes to a live rig. Without it a live run only reads and computes.
    resume
        Go on with the interrupted run in `out`, or in `study` if that is a result folder. A study
        that lasts forever is started in `out` if there is no run yet.
    watch
        Serve a live page on loopback while the run lasts.
    report
        Write report.html.
    score
        Search for the simulated plant's optimum. Without it the run is the same, and its summary
        has no optimum, gap or settling time.
    progress
        Show a progress bar, and a live run's events.
    learn_from
        For a new live run: a result folder, a historian's log, or the name of one of the study's
        tables. The controller learns from it before its first sample.
    metrics
        For a live run: serve ``/metrics`` and ``/health`` at this port of loopback, or at
        ``"HOST:PORT"``.

    Raises
    ------
    InputError
        Before the run starts, if the input is at fault.
    RunError
        If the run fails. The folder keeps the rows so far.
    """
    loaded, past = load_study(study, set), None
    is_first_start = loaded.is_endless and out is not None and not any(Path(out).glob("*"))
    if resume and not is_first_start:
        past = Past(interrupted_folder(out, loaded.path))
        loaded = past.study(study, set)
    elif out is not None:
        refuse_occupied(Path(out), overwrite=overwrite)
    if past and learn_from is not None and not loaded.is_endless:
        raise InputError("--learn-from: a resumed run keeps what it has learned. Leave it out.")
    execution = Execution(loaded, armed=arm, past=past, learn_from=learn_from)
    is_live = execution.setup.plant.is_live
    if metrics is not None and not is_live:
        raise InputError(f"--metrics: {loaded.path} has no live rig. Leave it out.")
    with ExitStack() as stack:
        folder = past.folder if past else None if out is None else Path(out)
        folder = folder or claim_folder(None, loaded.name, overwrite=overwrite)
        if is_live or resume:
            stack.enter_context(exclusive(folder))
        if metrics is not None:
            from cosim._report.live import serve_metrics

            say(f"Metrics at {stack.enter_context(serve_metrics(folder, metrics))}", stderr=True)
        if out is not None and not past:  # only now: it empties the folder, if told to overwrite
            claim_folder(out, loaded.name, overwrite=overwrite)
        for warning in execution.setup.warnings if progress else ():
            say(f"Warning: {warning}", style="yellow", stderr=True)
        if is_live and progress:
            say(_ARMED if arm else _SHADOW, style="bold", stderr=True)
            execution.events.listener = _show_event
        if watch:
            from cosim._report.live import watch as serve

            say(f"Watch the run at {stack.enter_context(serve(folder))}", stderr=True)
        _execute(execution, folder, loaded.name, report=report, score=score, progress=progress)
    return Result(folder)


def compare(
    study: str | Path,
    methods: Sequence[str] = DEFAULT_METHODS,
    *,
    set: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    score: bool = True,
    progress: bool = False,
) -> Comparison:
    """Run a study once with each method, into `out/<method>/`, and overlay the runs.

    Parameters
    ----------
    study
        A study file, a result folder, or the name of a bundled study.
    methods
        Names of built-in methods, and classes of your own as `"file.py:Class"`. The
        arguments of its `step` tell whether such a class is a whole controller, an
        estimator or an optimiser; write an observer as `"observer=file.py:Class"`. A
        `class` or an `estimator` of your own that the study names runs too, as one more
        method.
    set
        Values by dotted key, such as `{"duration": "2 h"}`, for every run.
    out
        The folder for the results. Default: a new one under `results/`.
    overwrite
        Replace the results that `out` holds.
    score
        Search for the plant's optimum. Without it there is no gap.
    progress
        Show a progress bar.

    Raises
    ------
    InputError
        Before any run starts, if the input is at fault.
    RunError
        If a method's run fails. The others still run, and the report is written.
    """
    base = load_study(study, set)
    chosen = contenders(base, methods)
    if out is not None:
        refuse_occupied(Path(out), overwrite=overwrite)
    if set_up(base).plant.is_live:  # asked first, because an Execution reads the rig
        raise InputError(f"{base.path} has a live rig, which runs one method at a time. Use run.")
    executions = {
        name: Execution(load_study(study, {**(set or {}), **keys})) for name, keys in chosen.items()
    }

    folder = claim_folder(out, base.name, overwrite=overwrite)
    folders, failures = {}, []
    try:
        for name, execution in executions.items():
            folders[name] = claim_folder(folder / name, name, overwrite=overwrite)
            try:
                _execute(
                    execution, folders[name], name, report=True, score=score, progress=progress
                )
            except RunError as error:
                failures.append(f"{name}: {error}")
    finally:
        with suppress(InputError):  # interrupted before the first summary
            write_comparison(folders, folder / "report.html")
    if failures:
        raise RunError("\n".join(failures))
    return Comparison(folder, {name: Result(path) for name, path in folders.items()})


def _execute(
    execution: Execution, folder: Path, label: str, *, report: bool, score: bool, progress: bool
) -> None:
    kept, is_endless = f"The rows so far are in {folder}.", execution.setup.study.is_endless
    has_failed = False
    try:
        with progress_bar(label, shown=progress and not is_endless) as on_progress:
            execution.into(folder, on_progress, score=score, contours=report)
    except RunError as error:
        has_failed = True
        raise RunError(f"{error}\n{kept}") from error
    except KeyboardInterrupt:
        command = f"plantloop run {folder} --resume{' --arm' if execution.armed else ''}"
        raise KeyboardInterrupt(f"{kept} Go on with `{command}`.") from None
    finally:
        if report and (folder / "summary.json").exists() and execution.is_quick_to_read(folder):
            # A full disk ends the run and the report alike, and the first is the news.
            with suppress(InputError, OSError) if has_failed else nullcontext():
                write_report(folder)


def _show_event(event: Event) -> None:
    with suppress(OSError):  # a terminal that has gone must not end the run
        when = event.get("time_of_day", "")[:19].replace("T", " ")
        say(f"{when}  {event['message']}", style="yellow", stderr=True)
