import fmpy
import pytest
from fmpy.validation import validate_fmu

from tests.fmus.export.running import case


@pytest.mark.parametrize(
    ("name", "fmi"),
    [
        *((name, 2) for name in ("Robertson", "Autocatalysis", "Orifice", "ImplicitRate")),
        *((name, fmi) for name in ("Tank", "Ball") for fmi in (2, 3)),
    ],
)
def test_the_validator_finds_nothing(name, fmi):
    assert validate_fmu(case(name, fmi=fmi)) == []


@pytest.fixture(params=[2, 3])
def tank(request):
    return fmpy.read_model_description(case("Tank", fmi=request.param))


def test_variables_keep_their_attributes(tank):
    variables = {each.name: each for each in tank.modelVariables}
    feed, area, level = variables["feed"], variables["area"], variables["level"]
    assert tank.generationTool.startswith("plantloop")
    assert tank.description == 'A <heated> tank & its "valve"'
    assert (feed.causality, feed.unit, feed.description) == ("input", "m3/s", "Inflow")
    assert [float(each) for each in (feed.start, feed.min, feed.max)] == [0.01, 0, 0.1]
    assert (area.causality, area.variability) == ("parameter", "tunable")
    assert (level.causality, level.initial, float(level.nominal)) == ("output", "exact", 2)
    assert variables["volume"].causality == "calculatedParameter"
    assert variables["der(level)"].derivative is level


def test_units_are_defined_in_si(tank):
    units = {unit.name: unit.baseUnit for unit in tank.unitDefinitions}
    assert (units["degC"].K, units["degC"].offset) == (1, 273.15)
    assert (units["degC/s"].K, units["degC/s"].s, units["degC/s"].offset) == (1, -1, 0)
    assert (units["kW"].kg, units["kW"].m, units["kW"].s, units["kW"].factor) == (1, 2, -3, 1000)


def dependencies(unknowns):
    return {each.variable.name: {known.name for known in each.dependencies} for each in unknowns}


def test_dependencies_pass_through_an_algebraic_loop(tank):
    assert dependencies(tank.outputs) == {
        "level": {"level"},
        "T": {"T"},
        "outflow": {"level"},
        "surplus": {"level", "feed"},
    }
    assert dependencies(tank.derivatives)["der(T)"] == {"level", "T", "feed", "heat"}


def test_dependencies_pass_through_events_and_initial_equations():
    thermostat = fmpy.read_model_description(case("Thermostat"))
    assert dependencies(thermostat.outputs)["heating"] == {"T", "setpoint"}
    reactor = fmpy.read_model_description(case("Autocatalysis"))
    assert dependencies(reactor.initialUnknowns)["b"] == {"feed"}
