"""The files of a run that lasts for months, and that may be killed at any moment."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim._report.run_data import Recording
from cosim._results import mailbox
from cosim._results.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from cosim._results.events import EventLog, read_events
from cosim._results.signals import Recorder, SignalReader, last_row, recorded_bytes


def times(reader):
    return [time for block in reader.blocks() for time in block[:, 0]]


def summarise(folder, **keys):
    (folder / "summary.json").write_text(json.dumps({"format": 1} | keys))


def test_rows_rotate_within_their_bound_and_open_as_one(tmp_path):
    follower, followed = SignalReader(tmp_path), []
    for start in (0, 1500):
        with Recorder(tmp_path, ["x"], last_row(tmp_path).get("time"), 5000) as recorder:
            for time in range(start, start + 1500):
                recorder.append(time, f"{2 * time}")
                if time % 97 == 0:
                    followed += times(follower)
                    assert recorded_bytes(tmp_path) <= 5000
        with (tmp_path / "signals.csv").open("ab") as file:
            file.write(b"99999,1")  # torn by a kill
    assert followed + times(follower) == list(range(3000))
    summarise(tmp_path)
    signals = cosim.Result(tmp_path).signals
    assert list(signals["time"]) == list(range(3000 - len(signals), 3000))
    assert (signals["x"] == 2 * signals["time"]).all()
    assert recorded_bytes(tmp_path) > 4400


def test_a_kill_in_the_middle_of_a_rotation_loses_nothing(tmp_path):
    (tmp_path / "signals-000007.csv").write_text("time,x\n0,1\n5,2\n")
    (tmp_path / "signals.csv").write_text("tim")
    assert last_row(tmp_path) == {"time": 5, "x": 2}
    with Recorder(tmp_path, ["x"], 5) as recorder:
        recorder.append(10, "3")
    assert times(SignalReader(tmp_path)) == [0, 5, 10]


def test_a_chart_draws_no_line_across_an_outage(tmp_path):
    (tmp_path / "signals.csv").write_text("time,x\n0,1\n5,2\n60,3\n")
    summarise(tmp_path, live={"armed": True, "step": 5})
    np.testing.assert_equal(Recording(tmp_path).series("x"), ([0, 5, 10, 60], [1, 2, np.nan, 3]))


def test_the_end_of_a_long_file_is_found_without_reading_the_rest(tmp_path):
    rows = "".join(f"{time},{'1' * 15}\n" for time in range(100_000))
    (tmp_path / "signals.csv").write_text(f"time,x\n{rows}")
    found = times(SignalReader(tmp_path, after=90_000))
    assert found == list(range(100_000 - len(found), 100_000))
    assert 10_000 <= len(found) < 15_000


def test_the_rows_of_an_earlier_version_get_the_new_columns(tmp_path):
    (tmp_path / "signals.csv").write_text("time,x,z\n0,1,2\n")
    with Recorder(tmp_path, ["x", "y", "z"], 0) as recorder:
        recorder.append(5, "3,4,5")
    assert (tmp_path / "signals.csv").read_text() == "time,x,y,z\n0,1,,2\n5,3,4,5\n"
    with pytest.raises(cosim.InputError, match="other columns"), Recorder(tmp_path, ["x"], 5):
        pass


@pytest.mark.parametrize("is_live", [True, False])
def test_no_event_is_dropped(tmp_path, is_live):
    events = EventLog([], is_live=is_live)
    events.file_into(tmp_path)
    for count in range(1500):
        events.add(count, f"event {count}")
        if count == 1200:
            with (tmp_path / "events.jsonl").open("ab") as file:
                file.write(b'{"time": 12')  # torn
    assert [event["time"] for event in read_events(tmp_path)] == list(range(1500))
    assert [event["time"] for event in events.entries] == [*range(100), *range(600, 1500)]


def test_a_checkpoint_survives_a_kill_during_the_next_one(tmp_path, monkeypatch):
    write_checkpoint(tmp_path, Checkpoint(60.0, {"x": np.arange(3)}))

    def killed(file, **arrays):
        file.write(b"PK")
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "savez", killed)
    with pytest.raises(KeyboardInterrupt):
        write_checkpoint(tmp_path, Checkpoint(120.0, {"x": np.arange(4)}))
    time, state = read_checkpoint(tmp_path)
    assert (time, list(state["x"])) == (60, [0, 1, 2])
    (tmp_path / "checkpoint.npz").write_bytes((tmp_path / "checkpoint.npz").read_bytes()[:200])
    assert read_checkpoint(tmp_path) is None


def test_a_command_that_no_run_picks_up_is_taken_back(tmp_path, monkeypatch):
    monkeypatch.setattr(mailbox, "_PATIENCE", 0.05)
    summarise(tmp_path, status="running", live={"armed": True})
    with mailbox.Mailbox(tmp_path) as box:
        with pytest.raises(cosim.RunError, match="Nothing was changed"):
            cosim.control(tmp_path, "pause")
        box.answer(pytest.fail)
    summarise(tmp_path, status="failed", live={"armed": True})
    with pytest.raises(cosim.InputError, match="No live run is going"):
        cosim.control(tmp_path, "pause")


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs POSIX owners")
def test_another_users_command_is_refused(tmp_path, monkeypatch):
    with mailbox.Mailbox(tmp_path) as box:
        (request := tmp_path / "commands" / "1.request").write_text('{"action": "pause"}')
        if os.geteuid() == 0:
            os.chown(request, 12345, -1)
        else:
            monkeypatch.setattr(os, "geteuid", lambda: 12345)
        box.answer(pytest.fail)
        assert "Only the user" in Path(request.with_suffix(".reply")).read_text()
