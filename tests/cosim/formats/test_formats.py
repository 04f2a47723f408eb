"""Result folders as each format wrote them. They are frozen: never write one of them anew."""

import shutil
from pathlib import Path

import pytest

import cosim


@pytest.fixture(params=sorted(Path(__file__).parent.glob("format-*")), ids=lambda path: path.name)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "old")


def test_the_folder_opens_whole(folder):
    result = cosim.Result(folder)
    assert list(result.signals.columns) == ["time", *result.summary["units"]]
    assert result.signals["time"].iloc[-1] == result.summary["end_time"]
    assert result.summary["name"] in cosim.report(folder).read_text(encoding="utf-8")


def test_its_study_still_describes_the_same_problem(folder, tmp_path):
    old, new = cosim.Result(folder), cosim.run(folder, out=tmp_path / "new", report=False)
    assert set(old.signals.columns) <= set(new.signals.columns)
    assert old.summary.keys() <= new.summary.keys()
    assert new.summary["optimum"] == pytest.approx(old.summary["optimum"], rel=1e-5)
