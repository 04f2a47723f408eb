"""Tests against the real OpenModelica, wherever it is installed."""

import math
import os
import shutil

import fmpy
import pytest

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


def test_omcs_own_error_is_shown(tmp_path):
    (tmp_path / "Joined.mo").write_text(MODEL.replace("loss*", "misspelt*"))
    with pytest.raises(InputError, match="misspelt"):
        build(tmp_path / "Joined.mo", "Joined", compiler="openmodelica")
