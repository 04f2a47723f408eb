"""The tables that replace the standard library's, against NumPy's interpolation."""

import numpy as np
import pytest

from tests.fmus.modelica.instant import values_of

# No more of the standard library than the tables need.
LIBRARY = """
package Modelica package Blocks
  package Interfaces
    connector RealInput = input Real;
    connector RealOutput = output Real;
  end Interfaces;
  package Types
    type Smoothness = enumeration(LinearSegments, ContinuousDerivative, ConstantSegments);
    type Extrapolation = enumeration(HoldLastPoint, LastTwoPoints, Periodic, NoExtrapolation);
    type TimeEvents = enumeration(Always, AtDiscontinuities, NoTimeEvents);
  end Types;
  package Sources end Sources;
  package Tables end Tables;
end Blocks; end Modelica;
"""
IMPORTS = "import Modelica.Blocks.{Sources, Tables}; import Modelica.Blocks.Types.*;"


@pytest.fixture(autouse=True)
def _library(tmp_path):
    (tmp_path / "Modelica.mo").write_text(LIBRARY)


def test_tables_interpolate_and_extrapolate(model):
    table = "table=[0, 1, 0; 1, 5, 10; 3, 7, 20]"
    equations = model(f"""{IMPORTS}
        Tables.CombiTable1Ds line({table}, columns={{3}}, u=time);
        Tables.CombiTable1Dv held({table}, u={{time, 2}},
          extrapolation=Extrapolation.HoldLastPoint);
        Sources.CombiTimeTable cyclic({table}, extrapolation=Extrapolation.Periodic, timeScale=2,
          offset={{1}}, startTime=1);
    """)
    for time in (-1, 0, 0.5, 1, 2.5, 3, 9.5):
        expected = {
            "line.y[1]": np.interp(time, [-9, 1, 11], [-90, 10, 60]),
            "held.y[1]": np.interp(time, [0, 1, 3], [1, 5, 7]),
            "held.y[2]": 15,
            "cyclic.y[1]": 1 + (time >= 1) * np.interp((time - 1) / 2 % 3, [0, 1, 3], [1, 5, 7]),
        }
        assert values_of(equations, expected, time) == pytest.approx(expected)


def test_a_short_pulse_in_a_time_table_is_not_stepped_over(simulate):
    result = simulate(
        f"""{IMPORTS}
        Sources.CombiTimeTable feed(
          table=[0, 0; 0.6, 1000; 0.601, 0], smoothness=Smoothness.ConstantSegments);
        Real total;
        equation der(total) = feed.y[1];
        """,
        ["total"],
    )
    assert result["total"][-1] == pytest.approx(1)


def test_splines_are_refused(refusal):
    message = refusal(f"""{IMPORTS}
        Tables.CombiTable1Ds curve(
          table=[0, 0; 1, 1; 2, 4], smoothness=Smoothness.ContinuousDerivative, u=time);
    """)
    assert "with splines" in message
