"""The tables that replace the standard library's, against NumPy's interpolation."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.io import savemat

from tests.fmus.modelica.instant import initial_instant, values_of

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


def test_a_table_in_two_dimensions(model):
    down, across, values = [0, 1, 3], [10, 20], [[1, 2], [5, 3], [0, 8]]
    table = "table=[0, 10, 20; 0, 1, 2; 1, 5, 3; 3, 0, 8]"
    equations = model(f"""{IMPORTS}
        input Real a, b;
        Tables.CombiTable2Ds line({table}, u1=a, u2=b);
        Tables.CombiTable2Dv held({table}, n=2, u1={{0, a}}, u2={{0, b}},
          extrapolation=Extrapolation.HoldLastPoint);
    """)
    bilinear = RegularGridInterpolator((down, across), values, bounds_error=False, fill_value=None)
    for a, b in [(0, 10), (0.5, 12), (2, 19), (3, 20), (-1, 25), (4, 5)]:
        inside = (np.clip(a, 0, 3), np.clip(b, 10, 20))
        expected = {
            "line.y": bilinear([a, b])[0],
            "held.y[1]": 1,
            "held.y[2]": bilinear([inside])[0],
        }
        assert values_of(equations, expected, a=a, b=b) == pytest.approx(expected)


def on_file(name, more=""):
    return f"""{IMPORTS}
        Tables.CombiTable1Ds curve(tableOnFile=true, tableName="k", fileName="{name}", u=1.5{more});
    """


def test_tables_on_file_and_an_edit_to_one(model, tmp_path):
    text = "#1\ndouble other(1,2)\n0 0\ndouble k(3,2) # °C\n0 0\n1, 10\n2\t{}\n"
    (tmp_path / "k.txt").write_text(text.format(30), encoding="utf-16", newline="\r\n")
    (tmp_path / "k.csv").write_text("x;y\n0;0\n1;10\n2;30\n", encoding="utf-8-sig")
    savemat(tmp_path / "k.mat", {"k": [[0, 0], [1, 10], [2, 30]]})
    for body in (
        on_file("k.csv", ', delimiter=";", nHeaderLines=1'),
        on_file("k.mat"),
        on_file("modelica://M/k.txt"),
    ):
        before = model(body)
        assert values_of(before, ["curve.y[1]"]) == {"curve.y[1]": 20}
    (tmp_path / "k.txt").write_text(text.format(50), encoding="utf-8")
    after = model(body)
    assert values_of(after, ["curve.y[1]"]) == {"curve.y[1]": 30}
    assert after.source_digest != before.source_digest


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("k.txt", "#1\ndouble k(2,2)\n0 0,5\n1 1,5\n", "write decimal points"),
        ("k.txt", "#1\ndouble K(1,2)\n0 0\n", "Did you mean 'K'?"),
        ("k.csv", "x,y\n0,0\n", "k.csv:1: 'x' is no number"),
        ("k.mat", "not MATLAB's", "Cannot read"),
    ],
)
def test_a_table_that_cannot_be_read(refusal, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    assert message in refusal(on_file(name))


def test_a_table_that_is_not_sorted_fails_an_assertion(model):
    equations = model(f"{IMPORTS} Tables.CombiTable1Ds curve(table=[0, 0; 2, 1; 1, 4], u=time);")
    assert "must not fall" in initial_instant(equations).failed[0]
