import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim._results.signals import SignalReader
from cosim._results.summary import read_summary
from fmus._common.errors import InputError


def rows_of(reader):
    return [row for block in reader.blocks() for row in block.tolist()]


@given(
    rows=st.lists(st.lists(st.floats() | st.none(), min_size=4, max_size=4), max_size=6),
    line_end=st.sampled_from(["\n", "\r\n"]),
    piece=st.integers(1, 40),
)
def test_a_growing_file_gives_each_row_once(tmp_path_factory, rows, line_end, piece):
    folder = tmp_path_factory.mktemp("growing")
    rows = [[float(time), *row] for time, row in enumerate(rows)]
    lines = [",".join("" if value is None else repr(value) for value in row) for row in rows]
    content = line_end.join(['\ufefftime,"x[1,2]",°,c,d', *lines, ""]).encode()
    reader, read = SignalReader(folder), []
    for start in range(0, len(content), piece):
        with (folder / "signals.csv").open("ab") as file:
            file.write(content[start : start + piece])
        read += rows_of(reader)
    assert reader.columns == ["time", "x[1,2]", "°", "c", "d"]
    np.testing.assert_array_equal(read, np.array(rows, dtype=float))


def test_a_cell_of_text_is_missing(tmp_path):
    (tmp_path / "signals.csv").write_text('time,mode,x\n0,"on, hot",2\n')
    np.testing.assert_array_equal(rows_of(SignalReader(tmp_path)), [[0, np.nan, 2]])


@pytest.mark.parametrize(
    ("content", "message"),
    [("time,x\n0,1\n1,2,3\n", r"signals.csv:3: 3 cells"), ("time;x\n0;1\n", "signals.csv:1")],
)
def test_damaged_signals_name_the_line(tmp_path, content, message):
    (tmp_path / "signals.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        rows_of(SignalReader(tmp_path))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "not a result folder"),
        ('{"format": 2}', "format 2.*Upgrade"),
        ('{"format": 1,\n"sta', "summary.json:2.*damaged"),
        ("[]", "no 'format'"),
    ],
)
def test_a_summary_that_cannot_be_used_is_refused(tmp_path, content, message):
    if content:
        (tmp_path / "summary.json").write_text(content)
    with pytest.raises(InputError, match=message):
        read_summary(tmp_path)
