"""Time zones, clock changes, and several tables on the run's one clock."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cosim import InputError
from cosim._tables.timestamps import parse_timestamps
from tests.cosim.tables.reading import replay, series

MADRID, DUBLIN = {"time_zone": "Europe/Madrid"}, {"time_zone": "Europe/Dublin"}


def rows(day, clocks, header="Time,x", first=10):
    lines = (f"{day} {clock},{first + index}" for index, clock in enumerate(clocks.split(",")))
    return "\n".join([header, *lines])


AUTUMN = rows("2025-10-26", "01:00,02:00,02:00,03:00")
SPRING = rows("2025-03-30", "00:00,01:00,03:00,04:00")
EARLY = rows("2025-05-06", "00:00,01:00,02:00,03:00,04:00,05:00")
LATE = rows("2025-05-06", "01:00,02:00,03:00,04:00,05:00", first=81)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (AUTUMN, MADRID),
        (SPRING, {"time_zone": "europe/madrid"}),
        (SPRING, {"time_zone": "CET"}),
        (AUTUMN.replace("Time", "Time (Europe/Madrid)"), {}),
        ("\n".join(["Time,x", *AUTUMN.split("\n")[:0:-1]]), MADRID),
        (rows("26.10.2025", "01:00 CEST,02:00 CEST,02:00 CET,03:00 CET"), {}),
        (rows("2025-10-26", "01:00+02,02:00+0200,02:00 +01:00,03:00 UTC+1"), {}),
        (rows("2025-10-26", "01:00,02:00,02:00,03:00".replace(":00", ":00 Europe/Paris")), {}),
        (rows("2025-10-26", "00:00Z,03:00+02:00[Europe/Athens],03:00+01:00,03:00 GMT"), MADRID),
        (rows("Nov 2 2025", "12:00 AM CDT,1:00 AM CDT,1:00 AM CST,2:00 AM CST"), {}),
        (rows("2025-10-26", "00:00 IST,01:00 IST,01:00 GMT,02:00 GMT"), DUBLIN),
        (rows("2025-10-26", "00:00 IST,01:00 IST,02:00 IST,03:00 IST"), {}),
        (rows("2025-03-30", "01:00,02:00,03:00,04:00"), {"time_zone": "+01:00"}),
        ("Time,TZ,x\n" + "\n".join(
            f"2025-10-26 {clock},{10 + n}"
            for n, clock in enumerate(["01:00,CEST", "02:00,CEST", "02:00,CET", "03:00,CET"])
        ), {}),
    ],
)  # fmt: skip
def test_an_hour_is_an_hour_over_a_clock_change(table, text, keys):
    assert replay({"a": table(text, **keys)}, "a.x") == ([[10, 11, 12, 13]], [])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (AUTUMN, {}, "row 4: .*clock change.*`time_zone`"),
        (rows("2025-11-02", "00:51,01:17,01:48,01:05,01:33,02:10"), {}, "row 5: .*`time_zone`"),
        (rows("2025-10-26", "01:30,02:00,02:00,02:30,02:30,03:00"), MADRID, "two passes"),
        (rows("2025-03-30", "01:30,02:30"), MADRID, "row 3: .*skip"),
        (rows("2025-10-26", "00:00 IST,01:00 GMT"), {}, "row 2: .*`time_zone`"),
        (rows("11/2/2025", "00:00,03:00"), {"time_zone": "America/Chicago"}, "date_order"),
        (EARLY, {"time_zone": "Europe/Madird"}, "'Europe/Madrid'"),
        (AUTUMN, {"start": "2025-10-26 02:00", **MADRID}, "repeat.*offset"),
        (rows("06/05/2025", "00:00,01:00"), {"start": "2025-05-06"}, "date_order"),
        ("t,x\n0,1\n1,2", {"start": "2025-05-06"}, "no dates"),
    ],
)
def test_a_time_in_doubt_is_refused(table, text, keys, message):
    with pytest.raises(InputError, match=message):
        replay({"a": table(text, **keys)}, "a.x")


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (SPRING, {}, "clocks skip"),
        (rows("2025-03-09", "00:00,01:00,03:00,04:00"), {"time_zone": "EST"}, "clocks skip"),
        (rows("2025-10-26", "01:00,02:30,04:00"), MADRID, "first pass"),
        (rows("2025-10-26", "02:30,04:00,06:00"), MADRID, "second pass"),
        (rows("2025-05-06", "01:00Z,05:00"), {}, "taken as UTC"),
    ],
)
def test_a_time_that_is_assumed_draws_a_warning(table, text, keys, words):
    (warning,) = replay({"a": table(text, **keys)}, "a.x")[1]
    assert words in warning


def test_a_gap_on_another_night_draws_none(table):
    assert replay({"a": table(SPRING.replace("03-30", "03-27"))}, "a.x")[1] == []


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    place=st.sampled_from(["Europe/Madrid", "America/Santiago", "Australia/Lord_Howe"]),
    minutes=st.sampled_from([7, 15, 30]),
    day=st.sampled_from([(3, 29), (4, 5), (9, 6), (10, 4), (10, 25)]),
    order=st.sampled_from([1, -1]),
)
def test_local_times_give_back_the_instants(read, place, minutes, day, order):
    seconds = range(0, 2 * 86400, 60 * minutes)
    instants = [datetime(2025, *day, tzinfo=UTC) + timedelta(seconds=s) for s in seconds]
    lines = [f"{t.astimezone(ZoneInfo(place)):%d.%m.%Y %H:%M},{n}" for n, t in enumerate(instants)]
    log = read("\n".join(["Time,x", *lines[::order]]), time_zone=place, date_order="dmy")
    assert series(log, "x") == (list(seconds), list(range(len(seconds))))


@given(
    st.lists(st.datetimes(datetime(1950, 1, 1), datetime(2099, 1, 1)), min_size=1, max_size=5),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S.%f", "%d/%m/%Y %I:%M:%S,%f %p", "%B %d, %Y %H:%M:%S.%f"]),
)
def test_timestamps_agree_with_pythons(dates, form):
    read = parse_timestamps(np.array([date.strftime(form) for date in dates], dtype=object))
    expected = [date.replace(tzinfo=UTC).timestamp() for date in dates]
    assert read.day_first == pytest.approx(expected, rel=0, abs=1e-6)


def test_a_file_for_each_tag_is_on_one_clock(table):
    values, (warning,) = replay({"b": table(LATE), "a": table(EARLY)}, "a.x", "b.x")
    assert values == [[10, 11, 12, 13], [81, 81, 82, 83]]
    assert warning.startswith("tables.b: it begins at 3600 s")


@pytest.mark.parametrize(
    ("own", "keys"),
    [
        ({"start": "2025-05-06 02:00"}, {}),
        ({"start": datetime(2025, 5, 6, 2)}, {"start_time": "200 d"}),
        ({"start": "2 h"}, {}),
        ({}, {"start_time": "2025-05-06 02:00"}),
        ({}, {"start_time": "2 h"}),
    ],
)
def test_a_start_holds_for_every_table_of_the_period(table, own, keys):
    found = replay({"b": table(LATE), "a": table(EARLY, **own)}, "a.x", "b.x", **keys)
    assert found == ([[12, 13, 14, 15], [82, 83, 84, 85]], [])


@pytest.mark.parametrize(
    "start", [None, "2025-05-06 01:00", "2025-05-06 01:00+02:00", "2025-05-05 23:00Z"]
)
@pytest.mark.parametrize(
    "in_utc",
    [
        "Time UTC,x\n" + "\n".join(f"2025-05-0{d}:00,{81 + n}" for n, d in
                                   enumerate(["5 23", "6 00", "6 01", "6 02"])),
        "t,x\n" + "\n".join(f"{1746486000 + 3600 * n},{81 + n}" for n in range(4)),
    ],
)  # fmt: skip
def test_tables_in_different_zones_meet(table, in_utc, start):
    tables = {"a": table(LATE, **MADRID), "b": table(in_utc)}
    assert replay(tables, "a.x", "b.x", start_time=start) == ([[81, 82, 83, 84]] * 2, [])


def test_a_table_without_a_zone_borrows_one_and_says_so(table):
    values, (warning,) = replay({"a": table(LATE, **MADRID), "b": table(LATE)}, "a.x", "b.x")
    assert values[0] == values[1] == [81, 82, 83, 84]
    assert "tables.b: it has no time zone" in warning


def test_a_date_that_tables_would_read_differently_is_refused(table):
    tables = {"a": table(LATE, **MADRID), "b": table(LATE, time_zone="UTC")}
    with pytest.raises(InputError, match="different time zones"):
        replay(tables, start_time="2025-05-06 02:00")
    with pytest.raises(InputError, match=r"tables\.b.*date_order"):
        replay({"a": table(LATE), "b": table(LATE.replace("2025-05-06", "06/05/2025"))})


def test_tables_of_other_years_each_count_from_their_first_row(table):
    old = EARLY.replace("2025", "2019")
    values, warnings = replay({"a": table(old), "b": table(LATE)}, "a.x", "b.x")
    assert values == [[10, 11, 12, 13], [81, 82, 83, 84]]
    assert "shares no time with tables.b" in warnings[0]
    tables = {"a": table(old, start=0), "b": table(LATE, start=0)}
    assert replay(tables, "a.x", "b.x") == (values, [])


def test_equal_starts_that_are_different_instants_draw_a_warning(table):
    tables = {"a": table(EARLY, start="1 h"), "b": table(LATE, start="1 h")}
    assert "not the same instant" in replay(tables, "a.x", "b.x")[1][0]


def test_elapsed_time_is_on_the_runs_clock(table):
    tables = {"a": table("t [h],x\n4799,1\n4801,2\n4803,3\n")}
    assert replay(tables, "a.x", start_time="200 d") == ([[1, 2, 2, 3]], [])


def test_a_tag_that_ends_early_is_named(table):
    text = "Tag,t [h],Value\nA,0,1\nB,0,1\nB,1,1\nA,3,1\n"
    (warning,) = replay({"a": table(text)}, "a.A", "a.B")[1]
    assert warning.startswith("tables.a: 'B' ends at 3600 s")
