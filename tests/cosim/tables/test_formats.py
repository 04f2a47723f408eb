"""Parquet, Modelica's table files, and what a large file costs."""

import decimal
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from cosim import InputError
from tests.cosim.tables.reading import replay, series

HOURS = pd.date_range("2025-10-25 23:00Z", periods=4, freq="h")
FLOW = [10.1, 11, 12, 13]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"Timestamp": HOURS.tz_localize(None) + pd.Timedelta(days=3), "Flow": FLOW}),
        pd.DataFrame({"Flow": np.float32(FLOW)}, index=HOURS.tz_convert("Europe/Madrid")),
        pd.DataFrame({"t": HOURS - HOURS[0], "Flow": FLOW, "Spectrum": [[1, 2]] * 4}),
        pd.DataFrame({"t [h]": range(4), "Flow": [decimal.Decimal(str(v)) for v in FLOW]}),
        pd.DataFrame({"Time": HOURS.astype(str), "Flow": list(map(str, FLOW))})[::-1],
        pd.DataFrame(
            {
                "tag": pd.Categorical(["Flow"] * 6 + ["Temp"] * 4),
                "ts": [*HOURS, *HOURS[-1:], *HOURS[-1:], *HOURS],
                "value": [*FLOW, None, 0, *FLOW[::-1]],
                "quality": [192] * 5 + [0] + [192] * 4,
            }
        ),
    ],
)
def test_parquet(tmp_path, frame):
    frame.to_parquet(tmp_path / "log.data")
    (values,), warnings = replay({"a": {"file": str(tmp_path / "log.data")}}, "a.Flow")
    assert (values, warnings) == (pytest.approx(FLOW, rel=1e-15), [])


def test_parquets_own_zone_places_a_date(tmp_path):
    path = tmp_path / "log.parquet"
    pd.DataFrame({"Time": HOURS.tz_convert("Europe/Madrid"), "Flow": FLOW}).to_parquet(path)
    assert (
        replay({"a": {"file": str(path)}}, "a.Flow", start_time="2025-10-26 03:00")[0][0][0] == 13
    )
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="not a readable Parquet file"):
        replay({"a": {"file": str(path)}})


def test_a_text_file_may_begin_with_parquets_mark(read):
    assert series(read("PAR1\ttime\n5\t0\n6\t1\n"), "PAR1") == ([0, 1], [5, 6])


MATRICES = """#1
double tab1(3,3)   # spans lines
  0, 1.234; 5  60
  +2.e1 6   # a remark
  60 30 7
float tab2(2,3)
# time [min]  T [degC]  flow
0 20 1
1 21 2
"""


def test_a_modelica_table(read):
    assert series(read(MATRICES, sheet="tab1"), "C2") == ([0, 60, 60], [1.234, 20, 30])
    log = read(MATRICES, "utf-8-sig", sheet="tab2")
    assert (series(log, "T"), log.units["T"]) == (([0, 60], [20, 21]), "degC")
    assert series(read("#1\n# weather\ndouble w(1,2)\n#C2 Dry bulb\n0\t5\n"), "C2") == ([0], [5])


@pytest.mark.parametrize(
    ("text", "sheet", "message"),
    [
        (MATRICES, None, "tab1, tab2. Name one in `sheet`"),
        (MATRICES, "tab3", "no matrix 'tab3'"),
        (MATRICES.replace("(3,3)", "(3,2)"), "tab1", "row 2: .*3 rows of 2, and has 9 numbers"),
    ],
)
def test_a_faulty_modelica_table(read, text, sheet, message):
    with pytest.raises(InputError, match=message):
        read(text, sheet=sheet)


def test_memory_does_not_grow_with_the_columns_that_are_not_used(table):
    header = ",".join(["t", *(f"x{n}" for n in range(100))])
    text = "\n".join([header, *(f"{row}" + ",12345.678901234567" * 100 for row in range(20_000))])
    tables = {"a": table(text + "\n")}
    replay(tables, "a.x0")  # its imports are not the table's
    tracemalloc.start()
    replay(tables, "a.x0")
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert most < len(text) / 2


@pytest.mark.parametrize(
    ("row", "oddity"),
    [
        ("{0},{0}.5,x", ""),
        ('"{0}","{0},5","a,b",', "# 7,7,7,"),
        ("{0}; {0},5 ;x", "t;T;remark"),
        ('{0}, "{0}.5",x', ",,"),
        ("{0} {0}.5 x", '19000.5   Bad "two\nlines"'),
    ],
)
def test_an_odd_row_far_down_is_read_as_one_at_the_top(read, row, oddity):
    delimiter = next(mark for mark in ";, " if mark in row.replace(",5", ""))
    lines = [row.format(n).replace("x", "x" * 50) for n in range(40_000)]
    lines[19_000] += f"\n{oddity}"
    text = "\r\n".join([delimiter.join(["t", "T", "remark"]), *lines, "Average"])
    assert series(read(text), "T") == (list(range(40_000)), [n + 0.5 for n in range(40_000)])
    number = 35_003 + oddity.count("\n")
    with pytest.raises(InputError, match=f"row {number}: '35000.5.' under"):
        read(re.sub(r"35000[.,]5", "35000.5.", text)).series("T")


def test_a_damaged_byte_far_down_is_named(read):
    with pytest.raises(InputError, match=":3002: not utf-8"):
        read("t,T\n" + "0,1.5\n" * 3000 + "1,é\n", "cp1252", encoding="utf-8")
