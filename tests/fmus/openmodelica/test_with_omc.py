"""Tests against the real OpenModelica, wherever it is installed."""

import math
import os
import shutil

import fmpy
import pytest

import cosim
from fmus._build import build
from fmus._common.errors import InputError

pytestmark = pytest.mark.skipif(
    not (shutil.which("omc") or os.environ.get("OPENMODELICAHOME")), reason="omc is not installed"
)

# The two temperatures are tied together, which makes the index 2.
MODEL = """
model Joined
  parameter Real loss = 1;
  output Real first(start = 1, fixed = true);
  Real second, exchange;
equation
  der(first) = -exchange;
  der(second) = exchange - loss*second;
  first = second;
end Joined;
"""


def test_a_high_index_model_is_integrated_within_one_long_step(tmp_path):
    (tmp_path / "Joined.mo").write_text(MODEL)
    fmu = build(tmp_path / "Joined.mo", "Joined", compiler="openmodelica", modifiers={"loss": 2})
    result = fmpy.simulate_fmu(str(fmu), fmi_type="CoSimulation", stop_time=1, output_interval=1)
    assert result["first"][-1] == pytest.approx(1 / math.e, rel=1e-3)


def test_a_study_locates_an_event_inside_a_step(tmp_path):
    (tmp_path / "Fill.mo").write_text(
        "model Fill output Real level(start=0, fixed=true);"
        "equation der(level) = 1; when level > 0.3 then reinit(level, 0); end when; end Fill;"
    )
    (tmp_path / "study.toml").write_text(
        'format = 1\nduration = 1\nstep = 1\n[components.c]\nsource = "Fill.mo"\nmodel = "Fill"\n'
        'compiler = "openmodelica"'
    )
    result = cosim.run(tmp_path / "study.toml", out=tmp_path / "out", report=False)
    assert result.signals["c.level"][1] == pytest.approx(0.1, abs=1e-4)


def test_omcs_own_error_is_shown(tmp_path):
    (tmp_path / "Joined.mo").write_text(MODEL.replace("loss*", "misspelt*"))
    with pytest.raises(InputError, match="misspelt"):
        build(tmp_path / "Joined.mo", "Joined", compiler="openmodelica")
