import zipfile

import pytest

import cosim
import fmus
from tests.cosim.tanks import write_project

DAY_200 = 200 * 86400
WATCH = """
model Watch
  input Real u(start=0);
  output Real now = time;
end Watch;
"""


def study(folder, top="", rest="", component='source = "Watch.mo"\nmodel = "Watch"'):
    (folder / "Watch.mo").write_text(WATCH)
    text = f'format = 1\nduration = "3 h"\nstep = "1 h"\n{top}\n[components.c]\n{component}\n{rest}'
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def with_own_start(folder):
    """Return the keys of a component whose default experiment starts on day 200."""
    (folder / "Watch.mo").write_text(WATCH)
    with (
        zipfile.ZipFile(fmus.build(folder / "Watch.mo", "Watch")) as built,
        zipfile.ZipFile(folder / "summer.fmu", "w") as changed,
    ):
        for name in built.namelist():
            content = built.read(name)
            changed.writestr(name, content.replace(b'startTime="0"', b'startTime="17280000"'))
    return 'fmu = "summer.fmu"'


def change_at(moment):
    return f'[[schedule]]\nat = {moment}\nset = {{ "c.u" = 1 }}'


@pytest.mark.parametrize("start", [DAY_200, -7200, 1800.1])
def test_fmus_schedule_and_rows_share_the_clock(start, tmp_path):
    result = cosim.run(study(tmp_path, f"start_time = {start}", change_at(start + 7200)))
    times = [start + 3600 * hour for hour in range(4)]
    assert list(result.signals["time"]) == pytest.approx(times, abs=1e-6)
    assert list(result.signals["c.now"]) == pytest.approx(times, abs=1e-6)
    assert list(result.signals["c.u"]) == [0, 0, 1, 1]
    assert "Time since" in (result.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("start", "first"),
    [('"2 h"', "{hour}"), ('"2025-05-06 02:00"', "2025-05-06 0{hour}:00")],
)
def test_a_table_is_read_from_the_start_time(start, first, tmp_path):
    rows = "".join(f"{first.format(hour=hour)},{10 + hour}\n" for hour in range(6))
    (tmp_path / "log.csv").write_text(f"time{' [h]' * (first == '{hour}')},flow\n{rows}")
    rest = '[tables.log]\nfile = "log.csv"\n[connections]\n"c.u" = "log.flow"'
    result = cosim.run(study(tmp_path, f"start_time = {start}", rest), report=False)
    assert list(result.signals["c.u"]) == [12, 13, 14, 15]


def test_a_date_starts_the_clock_at_zero_and_the_folder_repeats_the_run(tmp_path):
    top = "start_time = 2025-05-06T02:00:00+02:00"
    first = cosim.run(study(tmp_path, top, change_at('"2025-05-06 01:00Z"')), report=False)
    assert list(first.signals["c.now"]) == [0, 3600, 7200, 10800]
    assert list(first.signals["c.u"]) == [0, 1, 1, 1]
    assert cosim.run(first.folder, out=tmp_path / "again", report=False).signals.equals(
        first.signals
    )


@pytest.mark.parametrize(
    ("top", "at", "message"),
    [
        ('start_time = "200 d"', '"1 h"', "before the run starts"),
        ("start_time = 1800", '"1 h"', "from the start. Use 5400 s"),
        ("", '"2025-05-06 01:00"', "needs a date as `start_time`"),
        ('start_time = "2025-05-06"', '"2025-05-06 01:00Z"', "or neither"),
        ('start_time = "06/05/2025"', "0", "Write the year first"),
        ("start_time = true", "0", "write seconds"),
        ("start_time = 1e20", "0", "cannot count steps"),
    ],
)
def test_a_time_that_fits_no_step_is_refused(top, at, message, tmp_path):
    with pytest.raises(cosim.InputError, match=message):
        cosim.check(study(tmp_path, top, change_at(at)))


@pytest.mark.parametrize(
    ("top", "rest", "start", "warning"),
    [
        ("", "", DAY_200, "so the run starts there"),
        ("", change_at('"1 h"'), 0, "but the run starts at 0"),
        ("start_time = 0", "", 0, None),
    ],
)
def test_an_fmus_own_start_is_the_default(top, rest, start, warning, tmp_path):
    result = cosim.run(study(tmp_path, top, rest, with_own_start(tmp_path)), report=False)
    assert result.signals["c.now"][0] == result.summary["start_time"] == start
    said = [event["message"] for event in result.summary["events"]]
    assert [warning in text for text in said] == [True] * bool(warning)


def test_a_controlled_run_does_not_depend_on_where_the_clock_starts(tmp_path):
    def run(start):
        extra = f'[[schedule]]\nat = {start + 1200}\nset = {{ "plant.gain" = 1 }}'
        changes = {"start_time": start, "controller.start_time": "5 min"}
        return cosim.run(write_project(tmp_path, extra), set=changes, report=False)

    early, late = run(0), run(DAY_200)
    assert list(late.signals["plant.u"]) == pytest.approx(list(early.signals["plant.u"]), rel=1e-5)
    assert early.summary["settling_time"] is not None
    for measure in ("final_profit", "optimum", "settling_time"):
        assert late.summary[measure] == pytest.approx(early.summary[measure], rel=1e-5)
