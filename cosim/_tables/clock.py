"""Putting a study's tables on the run's clock."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np

from cosim._study import Study
from cosim._study.loading import blame
from cosim._tables.log import ROUNDING, Log
from cosim._tables.timeline import ASK_DATE_ORDER, SPREADSHEET_DAYS, UNIX_SECONDS
from cosim._tables.zones import shown_time
from fmus._common.errors import InputError


def open_logs(study: Study) -> dict[str, Log]:
    """Read a study's tables. Those with timestamps from the same period share one clock."""
    texts = list(_texts(study.as_table()))
    logs = {}
    for name, section in study.tables.items():
        with blame(f"tables.{name}"):
            wanted = [text.partition(".")[2] for text in texts if text.startswith(f"{name}.")]
            logs[name] = Log(section, wanted)
    ahead = _offsets_of_unzoned(study, logs)
    starts = {}  # each table's time at which the run begins
    for name, log in logs.items():
        with blame(f"tables.{name}"):
            if (start := _stated_start(study, log, logs)) is not None:
                starts[name] = start
    for kind in ("dated", "clock"):
        alike = {name: log for name, log in logs.items() if log.timeline.kind == kind}
        if kind == "clock" or study.start_date is None:
            _share_clocks(study, alike, ahead, starts)
    for name, log in logs.items():
        log.zero = starts[name] - study.first_time
    return logs


def table_warnings(
    study: Study, logs: Mapping[str, Log], signals: Iterable[Sequence[str]]
) -> list[str]:
    """Return what a user should know of these signals, each given as (table, name)."""
    warnings = []
    for table, name in signals:
        log = logs[table]
        with blame(f"tables.{table}"):
            found = log.doubts(name)
        times = log.row_times(name)
        subject = "it" if log.has_one_course else f"'{name}'"
        # Elapsed time is often written at the end of each interval, and so begins one row late.
        leeway = np.diff(times[:2]).sum() if log.timeline.kind == "elapsed" else 0
        if times[0] - study.first_time >= max(study.step - ROUNDING, leeway + ROUNDING):
            found.append(
                f"{subject} begins at {times[0]:.10g} s, and the run at {study.first_time:.10g} s. "
                "Its first values hold until then."
            )
        if times[-1] < study.last_time - study.step:
            found.append(
                f"{subject} ends at {times[-1]:.10g} s, and the run at {study.last_time:.10g} s. "
                "Its last values hold from then on."
            )
        warnings += [f"tables.{table}: {text}" for text in found]
    return list(dict.fromkeys(warnings))


def _texts(value: object) -> Iterator[str]:
    """Any text in a study may name a signal of a table."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _texts(entry)


def _zoned(logs: Mapping[str, Log]) -> dict[str, Log]:
    """Return the tables whose zone counts for a date without one: those with the key, if any."""
    zoned = {name: log for name, log in logs.items() if log.timeline.is_zoned}
    return {name: log for name, log in zoned.items() if log.section.time_zone} or zoned


def _offsets_of_unzoned(study: Study, logs: Mapping[str, Log]) -> dict[str, float]:
    """Return how far each table's times are ahead of UTC, where it must borrow a time zone."""
    ahead = dict.fromkeys(logs, 0.0)
    lender = next(iter(_zoned(logs)), None)
    for name, log in logs.items():
        if log.timeline.kind != "dated" or log.timeline.is_zoned:
            continue
        date = log.section.start if log.section.start is not None else study.start_date
        if isinstance(date, datetime) and date.tzinfo is not None:
            source = f"the start, {date}"
        elif lender is not None and log.section.start is None:
            source = f"tables.{lender}"
        else:
            source = None
        if lender is not None:
            first = datetime(1970, 1, 1) + timedelta(seconds=log.span[0])
            with blame(f"tables.{name}"):
                ahead[name] = shown_time(first) - logs[lender].timeline.instant(first)
        if source is not None:
            log.notes.append(f"it has no time zone, so it takes that of {source}. Set `time_zone`.")
    return ahead


def _stated_start(study: Study, log: Log, logs: Mapping[str, Log]) -> float | None:
    """Return the table's time at which the run begins, unless that depends on the other tables."""
    start, timeline = log.section.start, log.timeline
    if isinstance(start, datetime):
        if timeline.kind != "dated":
            raise InputError('start: the table has no dates. Give a time, such as "2 h".')
        return _instant(log, start)
    if start is not None:
        return start + (0.0 if timeline.kind == "elapsed" else log.span[0])
    if timeline.kind == "elapsed":
        _refuse_late_beginning(study, log)
        return study.first_time
    if timeline.is_numeric and study.first_time > UNIX_SECONDS[0]:
        return study.first_time
    if study.start_date is None:
        return None
    if timeline.kind == "clock":
        log.notes.append("it has no dates, so it counts from its first row. Set `start` to choose.")
        return None
    if study.start_date.tzinfo is not None or not timeline.is_zoned:
        return _instant(log, study.start_date)
    _instant(log, study.start_date)
    instants = {n: other.timeline.instant(study.start_date) for n, other in _zoned(logs).items()}
    if len(set(instants.values())) > 1:
        raise InputError(
            f"the tables {', '.join(instants)} are in different time zones. Give `start_time` an "
            "offset, such as +02:00."
        )
    return next(iter(instants.values()))


def _instant(log: Log, date: datetime) -> float:
    if log.timeline.other_order:
        log.timeline.refuse(0, ASK_DATE_ORDER)
    return log.timeline.instant(date)


def _refuse_late_beginning(study: Study, log: Log) -> None:
    timeline, first = log.timeline, log.span[0]
    second = np.min(timeline.times, where=timeline.times > first, initial=math.inf)
    if first - study.first_time > (second - first if second < math.inf else 0) + ROUNDING:
        now = f"{study.first_time:.15g}"
        remedy = f"Add a row for time {now}, or set start = {first:.15g} to begin the run there."
        if SPREADSHEET_DAYS[0] < first < SPREADSHEET_DAYS[1] and not log.section.time_unit:
            remedy += ' If these are a spreadsheet\'s dates, set time_unit = "d" instead.'
        timeline.refuse(
            int(np.nanargmin(timeline.times)),
            f"is where the table begins, and the run begins at {now}. {remedy}",
        )


def _share_clocks(
    study: Study, logs: Mapping[str, Log], ahead: Mapping[str, float], starts: dict[str, float]
) -> None:
    """Give each table without a start that of a table of its period, or else their first row."""
    if logs.keys() - starts.keys() and len({log.timeline.other_order for log in logs.values()}) > 1:
        name = next(name for name, log in logs.items() if log.timeline.other_order)
        with blame(f"tables.{name}"):
            logs[name].timeline.refuse(0, ASK_DATE_ORDER)
    spans = {name: np.subtract(log.span, ahead[name]) for name, log in logs.items()}
    periods: list[list[str]] = []
    end = -math.inf
    for name in sorted(logs, key=lambda name: spans[name][0]):
        if spans[name][0] > end:
            periods.append([])
            end = spans[name][0] + max(study.last_time, 0)
        periods[-1].append(name)
        end = max(end, spans[name][1])
    for period in periods:
        leaders = [name for name in period if name in starts]
        instants = [starts[name] - ahead[name] for name in leaders]
        instant = next(iter(instants), float(spans[period[0]][0]) + study.first_time)
        for name in period:
            own, first = logs[name].section.start, logs[next(iter(leaders), name)].section.start
            if own and own == first and abs(starts[name] - ahead[name] - instant) > ROUNDING:
                logs[name].notes.append(
                    f"its `start` is that of tables.{leaders[0]}, but not the same instant. Give "
                    "the study a date as `start_time` instead."
                )
            if name not in starts and len(periods) > 1 and not leaders:
                other = next(each for each in logs if each not in period)
                logs[name].notes.append(
                    f"it shares no time with tables.{other}, so the two are not on one clock. Give "
                    "the study a date as `start_time`, or each table its `start`."
                )
            starts.setdefault(name, instant + ahead[name])
