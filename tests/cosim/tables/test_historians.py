"""The layouts in which historians export tags, and their marks of quality."""

import random

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cosim import InputError
from tests.cosim.tables.reading import hourly, series


def stamped(text):
    """`@1` is one o'clock of a day."""
    for hour in range(10):
        text = text.replace(f"@{hour}", f"2025-05-06 0{hour}:00")
    return text


FLOW, TEMP = [(0, 10), (1, 11), (2, 12), (3, 13)], [(0, 80), (2, 82), (3, 83)]
BY_TAG = [("Flow", *row) for row in FLOW] + [("Temp", *row) for row in TEMP]
BY_TIME = sorted(BY_TAG, key=lambda row: row[1])
PAIRS = "@0,10,@0,80\n@1,11,@2,82\n@2,12,@3,83\n@3,13,,\n"


def long(header, row, rows=BY_TIME):
    return "\n".join([header, *(row.format(tag=a, hour=b, value=c) for a, b, c in rows)])


@pytest.mark.parametrize(
    "text",
    [
        long("Tag,Timestamp,Value,Quality", "{tag},@{hour},{value},Good"),
        long("Tag,Timestamp,Value", "{tag},@{hour},{value}", BY_TAG),
        long("Tag,Timestamp,Value", "{tag},@{hour},{value}", BY_TIME[::-1]),
        long("DateTime,TagName,Value,vValue,OPCQuality", "@{hour},{tag},{value},{value},192"),
        long('"VarName";"TimeString";"VarValue";"Validity"', '"{tag}";"@{hour}";{value},0;1'),
        long("Zeit;Kennung;Zahl", "@{hour};{tag};{value}"),
        long("t [h],signal,x", "{hour},{tag},{value}"),
        long("Id,Date,Time,Point,Avg", "7,2025-05-06,0{hour}:00,{tag},{value}"),
        "Time,Flow,Time,Temp\n" + PAIRS,
        "Time,Flow,Time.1,Temp\n" + PAIRS,
        "Flow Time,Flow,Temp Time,Temp\n" + PAIRS,
        "FI time,Flow,TI time,Temp\n" + PAIRS,
        ",Flow,,Temp\n" + PAIRS,
        "Flow,,Temp,\n" + PAIRS,
        "Flow,,Temp,\nTimestamp,Value,Timestamp,Value\n" + PAIRS,
        "Time,Temp,,Time,Flow\n@0,80,,@0,10\n@2,82,,@1,11\n@3,83,,@2,12\n,,,@3,13\n",
        "Flow,Time,Temp,Time\n10,@0,80,@0\n11,@1,82,@2\n12,@2,83,@3\n13,@3,,\n",
        "Flow time,Temp time,Flow,Temp\n@0,@0,10,80\n@1,@2,11,82\n@2,@3,12,83\n@3,,13,\n",
        "t [h],Flow,t [min],Temp\n0,10,0,80\n1,11,120,82\n2,12,180,83\n3,13\n",
        "t1 [h],Flow,t2,Temp\n" + PAIRS.replace("@", ""),
        "Time,Flow,Quality,Time,Temp,Quality\n"
        "@0,10,Good,@0,80,Good\n@1,11,Good,@1,0,Bad\n@2,12,Good,@2,82,Good\n@3,13,Good,@3,83,Good",
        # These only look like it.
        "Time,Time (local),Flow,Temp\n@0,@2,10,80\n@1,@3,11,\n@2,@4,12,82\n@3,@5,13,83\n",
        "Time,Flow,Temp,Temp time\n@0,10,80,@0\n@1,11,82,@2\n@2,12,83,@3\n@3,13\n",
        "t [h],Flow,Residence time,Temp\n0,10,1,80\n1,11,2,\n2,12,3,82\n3,13,4,83\n",
        "Time,Name,Flow,Temp\n@0,Ann,10,80\n@1,Bo,11,\n@2,Ann,12,82\n@3,Bo,13,83\n",
    ],
)
def test_every_layout_gives_the_same_signals(read, text):
    log = read(stamped(text))
    for name, rows in (("Flow", FLOW), ("Temp", TEMP)):
        assert series(log, name) == ([3600 * hour for hour, _ in rows], [v for _, v in rows])
        assert log.doubts(name) == []


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(rows=st.permutations(BY_TAG))
def test_rows_may_come_in_any_order(read, rows):
    log = read(stamped(long("Tag,Time,Value", "{tag},@{hour},{value}", rows)))
    assert (hourly(log, "Flow"), hourly(log, "Temp")) == ([10, 11, 12, 13], [80, 80, 82, 83])


def test_sorting_and_repeated_times_are_reported(read):
    (doubt,) = read(stamped("t,T\n@0,1\n@2,3\n@1,2\n@3,4\n")).doubts("T")
    assert "row 4" in doubt
    assert "sorted" in doubt
    log = read(stamped("t,T\n@0,1\n@1,2\n@1,3\n"))
    assert (log.value("T", 3600), "row 4" in log.doubts("T")[0]) == (3, True)
    assert read("t,T\n0,1\n5,1\n5,2\n9,2\n").doubts("T") == []  # how a step is drawn


def test_tags_bring_their_units_and_their_faults_stay_their_own(read):
    text = stamped(
        "Tag,Time,Value,Unit\nFI101.PV,@0,10,kg/hr\nMode,@0,1..2,\nPI,@0,1,bar\nPI,@1,1,kPa\n"
        "TI [degC],@0,80,\nFI101.PV,@1,11,kg/hr\n"
    )
    log = read(text)
    assert (hourly(log, "FI101.PV", 2), log.units["FI101.PV"]) == ([10, 11], "kg/hr")
    assert log.units["TI"] == "degC"
    assert read(text, units={"FI101.PV": "t/h"}).units["FI101.PV"] == "t/h"
    for name, message in {"Value": "mixes.*'FI101.PV'", "Mode": "row 3", "PI": "'kPa'"}.items():
        with pytest.raises(InputError, match=message):
            log.series(name)


def test_a_file_of_one_tag_answers_to_the_tag_and_to_the_column(read):
    log = read(stamped("Tag,Time,Value\nFI,@0,10\nFI,@1,11\n"))
    assert hourly(log, "FI", 2) == hourly(log, "Value", 2) == [10, 11]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("Name", "Al Al Bo Bo Al Al"), ("Signal", "0 0 1 1 0 0"), ("Id", "1 1 2 2 3 3")],
)
@pytest.mark.parametrize("times", [range(6), [0, 1, 1, 2, 2, 3]])
def test_a_column_beside_one_reading_need_not_hold_tags(read, heading, cells, times):
    rows = (f"{t},{cell},{n}" for n, (t, cell) in enumerate(zip(times, cells.split(), strict=True)))
    assert series(read("\n".join([f"t,{heading},u", *rows])), "u") == (list(times), list(range(6)))


def test_a_samples_own_time_serves_no_other_column(read):
    log = read(stamped("Time,Lab,Lab time,Temp\n@1,5,@0,81\n@2,,,82\n@3,6,@2,83\n"))
    assert (hourly(log, "Lab"), hourly(log, "Temp")) == ([5, 5, 6, 6], [81, 81, 82, 83])


def test_a_tag_may_have_several_values(read):
    text = stamped("Tag,Time,Min,Max\nA,@0,1,2\nB,@0,5,6\nA,@1,3,4\nB,@1,7,8\n")
    assert hourly(read(text), "B.Max", 2) == hourly(read(text, value="Max"), "B", 2) == [6, 8]


def test_keys_say_what_the_headings_do_not(read):
    text = stamped("t,n,x\n@0,7,1\n@0,8,5\n@1,7,2\n@1,8,6\n")
    assert hourly(read(text.replace(",n,", ",Id,")), "8", 2) == [5, 6]
    assert "another value" in read(text).doubts("x")[0]
    assert hourly(read(text, tag="n"), "7", 2) == [1, 2]
    text = stamped("Time,Tag,Value\n@0,A,1\n@1,B,2\n")
    assert hourly(read(text, tag=""), "Value", 2) == [1, 2]
    text = stamped("Time,Flow,Sampled,Temp\n" + PAIRS)
    assert "'Sampled'" in read(text.replace("13,,", "13")).doubts("Temp")[0]
    assert hourly(read(text, time=["Time", "Sampled"]), "Temp") == [80, 80, 82, 83]
    assert read(text, time=["Time"]).doubts("Temp") == []


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        *((name, "Good", "Bad") for name in ("Flow Quality", "Flow_Q", "Quality (Flow)", "Güte")),
        ("FlowQuality", "GOOD", "Uncertain"),
        ("Flow.Status", "Good (0x0)", "Comm Fail"),
        ("Flow status", "", "BadSensorFailure"),
        ("Quality", "OK", "Invalid"),
        ("OPC Quality", "192", "24"),
        ("Flow QC", "192.0", "64.0"),
        ("Flow quality", "No error", "Error 7"),
        ("StatusCode", "0", "2150694912"),
        ("StatusCode", "0x00000000", "0x40000000"),
        ("Flow valid", "1", "0"),
        ("Questionable", "False", "True"),
    ],
)
def test_a_reading_marked_bad_is_passed_over(read, heading, good, bad):
    log = read(f"t,Flow,{heading},Temp\n0,10,{good},80\n1,0,{bad},81\n2,12,{good},82\n")
    assert (series(log, "Flow"), log.doubts("Flow")) == (([0, 2], [10, 12]), [])
    assert series(log, "Temp")[1] == [80, 81, 82]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("Quality", (0.9, 0.8)), ("Status", ("Running", "Stopped")), ("Q", (192, 0))],
)
def test_a_process_variable_is_no_mark_of_quality(read, heading, cells):
    log = read(f"t,Flow,{heading}\n0,10,{cells[0]}\n1,11,{cells[1]}\n")
    assert (series(log, "Flow")[1], log.doubts("Flow")) == ([10, 11], [])


@pytest.mark.parametrize("cells", [("OK", "Fault"), (0, 1)])
def test_a_status_that_may_be_a_quality_draws_a_warning(read, cells):
    log = read(f"t,Flow,Flow status\n0,10,{cells[0]}\n1,11,{cells[1]}\n")
    assert series(log, "Flow")[1] == [10, 11]
    assert "not known whether" in log.doubts("Flow")[0]


def test_unknown_marks_are_asked_about(read):
    text = "t,Flow,Flow Quality,Check\n0,10,0,a\n1,11,1,a\n2,12,0,b\n"
    assert "`good`" in read(text).doubts("Flow")[0]
    assert series(read(text, good=[0]), "Flow")[1] == [10, 12]
    assert series(read(text, good=["A"], quality={"Flow": "Check"}), "Flow")[1] == [10, 11]


def test_one_quality_for_a_whole_row_is_heeded_with_a_warning(read):
    text = "t,Flow,Temp,Quality\n0,10,80,Good\n1,0,0,Bad\n"
    log = read(text)
    assert (series(log, "Flow")[1], series(log, "Temp")[1]) == ([10], [80])
    assert "`quality`" in log.doubts("Flow")[0]
    assert series(read(text, quality={"Flow": ""}), "Flow")[1] == [10, 0]


def test_a_placeholder_is_no_reading(read):
    text = "t,T,Duty\n0,80,-9000\n1,-9999,-9999\n2,3.4028235E38,-11000\n"
    assert series(read(text), "T")[1] == [80]
    assert "row 3: -9999" in read(text).doubts("T")[0]
    assert series(read(text), "Duty")[1] == [-9000, -9999, -11000]
    assert len(series(read(text, missing=[]), "T")[1]) == 3
    assert series(read(text, missing=[-9000]), "Duty")[1] == [-9999, -11000]


def test_a_long_shuffled_file_is_read_across_its_chunks(read):
    rows = [(tag, second) for tag in range(3) for second in range(15_000)]
    random.Random(0).shuffle(rows)
    lines = (f"T{tag};{s};{s + tag},25" if s % 999 else f"T{tag};{s};Bad" for tag, s in rows)
    times, values = series(read("Tag;t;Value\n" + "\n".join(lines)), "T2")
    assert times == [second for second in range(15_000) if second % 999]
    assert values == [time + 2.25 for time in times]
