import subprocess
import sys
import time

import fmpy
import pytest

from fmus._build import build
from fmus._common.errors import InputError

DECAY = """
model Decay
  output Real x(start = {start}, fixed = true);
equation
  der(x) = -x;
end Decay;
"""


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "Decay.mo"
    path.write_text(DECAY.format(start=1))
    return path


def first_value(fmu):
    return fmpy.simulate_fmu(str(fmu), stop_time=1, output_interval=1)["x"][0]


def test_the_cache_follows_the_content(source):
    first = build(source, "Decay")
    made = first.stat().st_mtime_ns
    source.write_text(DECAY.format(start=2))
    assert first_value(build(source, "Decay")) == 2
    source.write_text(DECAY.format(start=1))
    assert build(source, "Decay") == first
    assert first.stat().st_mtime_ns == made


def test_out_gets_a_copy(source, tmp_path):
    out = tmp_path / "new folder" / "decay.fmu"
    assert build(source, "Decay", out=out) == out
    assert first_value(out) == 1
    assert list(out.parent.iterdir()) == [out]


def test_runs_that_start_together_share_one_build(source):
    never_built = time.time()
    source.write_text(DECAY.format(start=never_built))
    script = """
import sys
from fmus._build import build
print(build(sys.argv[1], "Decay").stat().st_mtime_ns)
"""
    command = [sys.executable, "-c", script, source]
    runs = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
    made = [int(run.communicate()[0]) for run in runs]
    fmu = build(source, "Decay")
    assert made == [fmu.stat().st_mtime_ns] * 2
    assert first_value(fmu) == pytest.approx(never_built, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fmi": 1}, "Choose 2 or 3"),
        ({"platforms": ["windows64"]}, "Did you mean 'win64'"),
        ({"compiler": "openmodellica"}, "Did you mean 'openmodelica'"),
        ({"compiler": "openmodelica", "fmi": 3}, "FMI 2 for this machine only"),
        ({"out": "Decay.mo"}, "must end in .fmu"),
    ],
)
def test_a_wrong_option_is_refused(source, options, message):
    with pytest.raises(InputError, match=message):
        build(source, "Decay", **options)


def test_a_path_that_cannot_be_written_is_named(source):
    with pytest.raises(InputError, match="Cannot write"):
        build(source, "Decay", out=source / "decay.fmu")
