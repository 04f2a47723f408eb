import contextlib
import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import InputError
from cosim._study.data_sections import TableSection
from cosim._tables import Log
from cosim._tables.formats.workbook import MAX_WORKBOOK_BYTES
from cosim._tables.numbers import parse_number
from tests.cosim.tables.reading import series


@pytest.mark.parametrize(
    "text",
    [
        "t,T\n0,20.5\n60,1021.25\n120,22",
        "t\tT\r\n0\t20.5\r\n60\t1021.25\r\n120\t22\r\n",
        "t;T\n0;20,5\n60;1.021,25\n120;22\n",
        "sep=;\nt;T;\n0;20,5;\n\n;;\n60;1 021,25;\n120;22;\n",
        't,T\n0,"20,5"\n60,"1021,25"\n120,22\n',
        't, T\n0, 20.5\n60, "1,021.25"\n120, 2.2E+01\nAverage, 354\n',
        "t   T\n0   20.5\n60  1021.25\n120 22\n",
        "Reactor 3, night shift\nExported,2021-02-03\n\nt,T\nmin,°C\n0,20.5\n1,1021.25\n2,22\n",
        "# t [min],T (°C)\n0,20.5\n1,1021.25\n# t [min],T (°C)\n2,22\n",
        "t,T\n0,20.5\n20,Bad\n30,\n40,#N/A\n50,I/O Timeout\n60,1021.25\n120,22\n",
        "t,T\n0,20.5\n20,Bad (0x80000000)\n40,-1.#IND\n60,1021.25\n120,22\n",
        "t,T\n2021-02-03T23:59:00Z,20.5\n2021-02-04T01:00:00+01:00,1021.25\n2021-02-04 00:01,22\n",
        "t;T\n28.02.2021 23:59:00;20,5\n01.03.2021 00:00:00;1021,25\n01.03.2021 00:01:00;22\n",
        "t,T\n2/13/21 11:59 PM,20.5\n2/14/21 12:00 AM,1021.25\n2/14/21 12:01 AM,22\n",
        "t,T\n03-Feb-21 10:00:00,20.5\n03-Feb-21 10:01:00,1021.25\n03-Feb-21 10:02:00,22\n",
        "Date,Time,T\n01/02/2021,10:00,20.5\n01/02/2021,10:01,1021.25\n01/02/2021,10:02,22\n",
        'note,T,Time\na;b,20.5,0\n,1021.25,60\n"c\td",22,120\n',
        't,T\n"Feb 3, 2021 1:00\xa0PM",20.5\nFeb 3 2021 13:01,1021.25\n3 Feb 2021 13:02,22\n',
        "Time,Date,T\n23:59,2021-02-03,20.5\n00:00,2021-02-04,1021.25\n00:01,2021-02-04,22\n",
        ",T\n2021-02-03 10:00,20.5\n2021-02-03 10:01,1021.25\n2021-02-03 10:02,22\n",
        "Tag:,TI101\nUnits:,°C\n\nt,T\n0,20.5\n60,1021.25\n120,22\n",
        "t,T\n20210203T100000Z,20.5\n20210203 10:01Z,1021.25\n03-FEB-21 10.02.00.0 AM UTC,22\n",
        "t,T\n120,22\n60,1021.25\n0,20.5\n",
        "t,T\n60,1021.25\n120,22\n0,20.5\n",
        "t,T\n1746489600,20.5\n1746489660,1021.25\n1746489720,22\n",
        "t,T\n1746489600000,20.5\n1746489660000,1021.25\n1746489720000,22\n",
        "t [d],T\n45783,20.5\n45783.000694444,1021.25\n45783.001388889,22\n",
        "t,T\n0:00:00,20.5\n0:01:00,1021.25\n0:02:00,22\n",
    ],
)
@pytest.mark.parametrize("saved_as", ["utf-8-sig", "utf-16", "cp1252"])
def test_every_way_of_saving_gives_the_same_series(read, text, saved_as):
    log = read(text, saved_as)
    assert series(log, "T") == ([0, 60, 120], [20.5, 1021.25, 22])
    assert log.units["T"] == ("°C" if "°C" in text else "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,T\n0,1\n60,2\n0,3\n60,4\n", "row 4: time runs backwards"),
        ("t,T\n23:58,1\n23:59,2\n00:00,3\n", "row 4: .*Add the dates"),
        ("t,T\n23:59,1\n00:00,3\n", "row 3: .*Add the dates"),
        ("t,T\n2021-02-03 23:59,1\n00:00,3\n", "row 3: .*not a time"),
        ("t,T\n2021-02-28 10:00,1\n2021-02-29 10:00,3\n", "row 3: .*not a time"),
        ("t,T\n01/02/2021 10:00,1\n02/02/2021 10:00,2\n", "row 3: .*date_order"),
        ("t,T\n13/02/2021 10:00,1\n02/14/2021 10:00,2\n", "row 3: .*not a time"),
        ("t,T\n0,1\n,2\n2,3\n", "row 3: .*not a time"),
        ("t,T\n,1.5\n1,2\n2,3\n", "row 2: .*not a time"),
        ("t,T\nBad,1.5\n1,2\n2,3\n", "row 2: .*not a time"),
        ("t,T\n44240.5,1\n44240.6,2\n", 'time_unit = "d"'),
        ("t;T\n0;1.234\n1;2.500\n", "row 2: .*decimal ="),
        ("t,T\n0,1.5\n1,2..5\n", "row 3: '2..5'"),
        ("t;T\n0;1,5\n1;2.5\n", "row 3: '2.5'"),
        ("t,T\n0,1,5\n1,2,5\n", "row 2 has 3 cells"),
        ("t,T\n2025050623,1\n2025050700,2\n", "where the table begins"),
        ("t,T\n500,1\n501,2\n", "start = 500"),
        ("t,T,T\n0,1,2\n1,1,2\n", "several columns"),
        ("t,Temp\n0,1\n", "no column 'T'"),
        ("t,T\n0,Bad\n1,Bad\n", "holds no number"),
        ("t [ticks],T\n0,1\n1,2\n", "time_unit"),
        ("0,1\n1,2\n2,3\n", "no row of column names"),
        ("", "no row of column names"),
    ],
)
def test_what_cannot_be_read_with_certainty_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text).series("T")


def test_options_settle_what_is_ambiguous(read):
    text = "t;T\n01/02/2021;1.234\n02/02/2021;2.500\n"
    assert series(read(text, date_order="dmy", decimal=","), "T") == ([0, 86400], [1234, 2500])
    assert series(read(text, date_order="mdy", decimal="."), "T") == ([0, 31 * 86400], [1.234, 2.5])
    assert series(read("n,t,T\n1,9,5\n2,10,6\n", time="t", start=9), "T") == ([0, 1], [5, 6])


def test_another_code_page_must_be_named(read):
    text = "t,Расход\n0,1\n1,2\n"
    with pytest.raises(InputError, match="code page"):
        read(text, "cp1251")
    assert series(read(text, "cp1251", encoding="cp1251"), "Расход") == ([0, 1], [1, 2])


def test_values_are_held_or_interpolated(read):
    text, times = "t,T\n0,10\n5,Bad\n10,20\n", (0, 5, 10, 99)
    assert [read(text).value("T", time) for time in times] == [10, 10, 20, 20]
    assert [read(text, interpolation="linear").value("T", t) for t in times] == [10, 15, 20, 20]


def test_a_workbook(tmp_path):
    book, start = openpyxl.Workbook(), datetime.datetime(2021, 2, 3, 10)
    for row in (["Shift report"], [], [None, "Stamp", "T"], [None, None, "degC"]):
        book.active.append(row)
    for minutes, value in enumerate([1.234, "Bad", "2,5"]):
        book.active.append([None, start + datetime.timedelta(minutes=minutes), value])
    path = tmp_path / "log.xlsx"
    book.save(path)
    log = Log(TableSection(file=str(path)))
    assert (series(log, "T"), log.units["T"]) == (([0, 120], [1.234, 2.5]), "degC")

    book.copy_worksheet(book.active)
    book.save(path)
    with pytest.raises(InputError, match="Name one in `sheet`"):
        Log(TableSection(file=str(path)))
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="not a readable workbook"):
        Log(TableSection(file=str(path)))


@pytest.mark.parametrize(("start", "message"), [(b"PK\3\4", "128 MiB"), (b"", "not a text file")])
def test_a_huge_file_that_is_no_table_is_refused_unread(tmp_path, start, message):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.write(start)
        file.truncate(MAX_WORKBOOK_BYTES + 1)
    with pytest.raises(InputError, match=message):
        Log(TableSection(file=str(tmp_path / "huge.csv")))


@settings(max_examples=200)
@given(st.floats(-1e12, 1e12), st.sampled_from(["{!r}", "{:.17e}", "{:,.20f}"]))
def test_a_number_survives_either_locale(value, style):
    text = style.format(value)
    swapped = text.translate(str.maketrans(".,", ",."))
    assert parse_number(text, ".") == parse_number(swapped, ",") == pytest.approx(value, abs=1e-19)


@settings(max_examples=300)
@given(body=st.text('019.,;:-/\n\t "eB', max_size=30))
def test_any_content_gives_ordered_numbers_or_a_message(tmp_path_factory, body):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(f"t,T\n0,1\n{body}")
    with contextlib.suppress(InputError):
        times, values = Log(TableSection(file=str(path))).series("T")
        assert (np.diff(times) >= 0).all()
        assert np.isfinite(values).all()


def test_a_row_of_descriptions_below_the_tags_is_skipped(read):
    log = read("t,TI101\nElapsed,Reactor temperature\nmin,°C\n0,20\n1,21\n", time="t")
    assert (series(log, "TI101"), log.units["TI101"]) == (([0, 60], [20, 21]), "°C")
