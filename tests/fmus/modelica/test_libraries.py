"""A quick part of the compliance suite and of the standard library. The benchmarks run all."""

import pytest

from benchmarks import compliance
from fmus._modelica import translate
from tests.fmus.modelica.instant import values_of

CHAPTERS = ("Modification", "Redeclare", "Scoping.InnerOuter", "Connections.Stream")
# Not legal, but their meaning is clear.
TOLERATED = (
    *("NonRedeclareClassExtends", "InheritanceProtectedClass", "RedeclareConstrainingTypeClass"),
    *("InheritanceProtectedComp", "InheritanceVisibilityComp"),
)


@pytest.mark.parametrize("chapter", CHAPTERS)
def test_a_chapter_of_the_compliance_suite(standard_library, chapter):
    package = standard_library.parent / "compliance" / "ModelicaCompliance"
    if not package.is_dir():
        pytest.skip("put the compliance suite in a folder `compliance` beside PLANTLOOP_MSL")
    cases = [case for case in compliance.cases(package) if f"Compliance.{chapter}." in case.name]
    outcomes = {
        case: compliance.outcome(package, case)
        for case in cases
        if not case.name.endswith(TOLERATED)
    }
    assert len(outcomes) > 5
    assert {
        case.name: result
        for case, result in outcomes.items()
        if case.should_pass != (result[0] == "runs")
    } == {}


def test_fluid_tanks_get_the_states_that_they_prefer(standard_library):
    equations = translate(standard_library / "Modelica", "Modelica.Fluid.Examples.Tanks.EmptyTanks")
    expected = {f"tank{number}.{name}" for number in (1, 2) for name in ("level", "medium.T")}
    assert {state.name for state in equations.states} == expected


def test_heat_capacities_that_are_joined_directly(standard_library, write):
    path = write("""
        import Modelica.Thermal.HeatTransfer.*;
        Components.HeatCapacitor wall(C=1, T(start=300, fixed=true)), content(C=3);
        Sources.FixedHeatFlow heater(Q_flow=8);
        equation connect(wall.port, content.port); connect(heater.port, wall.port);
    """)
    expected = {"content.T": 300, "content.der_T": 2}
    assert values_of(translate(path, "M"), expected) == pytest.approx(expected)
