"""A description is only text, whatever Modelica it seems to hold."""

import pytest

from fmus._modelica import translate
from tests.fmus.modelica.instant import values_of

MODEL = """
model M @
  output Real first = 2*k @;
  parameter Real k = 3 @, n = 4 @;
  inner Real shared = 5 @;
  model Part @
    outer Real shared @;
    parameter Real gain = 1 @;
    Real y = gain*shared @;
  end Part;
  function pair @
    input Real u @;
    output Real a @, b @;
  algorithm
    a := u @;
    b := 2*u @;
  end pair;
  parameter Real gains[2] = {1, 2} @;
  Part part[2](gain = 2*gains @) @;
  Real a @, b @, x(start = 1, fixed = true) @;
algorithm
  (a, b) := pair(n) @;
equation
  der(x) = -x @;
  when x < 0.5 then
    reinit(x, 1) @;
  end when;
end M;
"""


@pytest.mark.parametrize(
    "description",
    [
        '"Jacketed tank; outer wall insulated"',
        '"20 °C; inner wall (steel), // not /* lagged"',
        r'"a \"quote; outer end M; equation ) ] = ("',
    ],
)
def test_a_description_changes_nothing(description, tmp_path):
    path = tmp_path / "M.mo"
    path.write_text(MODEL.replace("@", description), encoding="utf-8")
    expected = {"first": 6, "k": 3, "n": 4, "part[2].y": 20, "b": 8, "der(x)": -1}
    equations = translate(path, "M")
    assert values_of(equations, expected) == pytest.approx(expected)
    assert "part[1].shared" not in [variable.name for variable in equations.computed]
