import pytest

from cosim._master import Component, Wiring, conversion
from fmus._common.errors import InputError, RunError
from tests.cosim.master.examples import (
    Ramp,
    alone,
    altered,
    arrays,
    casadi_ball,
    own,
    python_fmu,
    simulate,
)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"parameters": {"tua": 1}}, "parameters.tua: .* Did you mean 'tau'"),
        ({"parameters": {"u": 1}}, "parameters.u: 'u' belongs in the component's `start`"),
        ({"parameters": {"label": 1}}, "parameters.label: 'label' is text"),
        ({"start": {"count": 1}}, "start.count: the FMU computes 'count' itself"),
        ({"start": {"increment": 1.5}}, "start.increment: .* whole number"),
        ({"start": {"increment": 2**31}}, "start.increment: .* outside the range"),
        ({"start": {"enabled": 2}}, "start.enabled: .* true or false"),
        ({"start": {"u": float("inf")}}, "start.u: .* finite number"),
        ({"record": ["label"]}, "record: 'label' is text"),
        ({"interface": "model-exchange"}, " .* has no model-exchange interface"),
    ],
)
def test_a_bad_setting_is_refused_under_its_key(settings, message):
    with pytest.raises(InputError, match=f"^components.plant.{message}"):
        alone(python_fmu("lag"), **settings)


def test_a_foreign_fmu_may_share_the_process_unless_it_needs_one_to_itself(tmp_path):
    wiring = alone(casadi_ball(), isolate=False)
    assert not wiring.members["plant"].is_isolated
    assert simulate(wiring, 1)["plant.v"] == pytest.approx([0, -9.81 / 2])
    once = {'OncePerProcess="false"': 'OncePerProcess="true"'}
    with pytest.raises(InputError, match=r"^components.plant.isolate: once.fmu allows one"):
        alone(altered(python_fmu("lag"), tmp_path / "once.fmu", xml=once), isolate=False)


def test_an_fmu_without_outputs_has_its_states_recorded(tmp_path):
    hidden = {'causality="output"': 'causality="local"'}
    fmu = altered(own("Lag"), tmp_path / "closed.fmu", xml=hidden)
    assert alone(fmu, record=["a"]).columns == ["plant.u", "plant.x", "plant.a"]


@pytest.mark.parametrize("step", [0.3, 1.5, 1e-9])
def test_a_components_step_must_fit_the_masters(step):
    with pytest.raises(InputError, match=r"^components.a.step: "):
        Wiring({"a": Component(python_fmu("lag"), step=step)}, {}, {}, 1.0)


@pytest.mark.parametrize(
    ("connections", "message"),
    [
        ({"a.y": "b.u[1]"}, "'a.y' is not an input"),
        ({"a.u": "a.u"}, "cannot feed itself"),
        ({"a.u": "b.X[1]"}, r"Did you mean 'b.x\[1\]'"),
        ({"a.increment": "b.x[1]"}, "is real but 'a.increment' is integer"),
        ({"a.u": "b.x"}, "has 1 element.* has 2"),
        ({"b.u": "b.x", "b.u[1]": "a.y"}, "connected twice"),
    ],
)
def test_a_bad_connection_is_refused_under_its_key(connections, message):
    components = {"a": Component(python_fmu("lag")), "b": Component(arrays())}
    with pytest.raises(InputError, match=f'^connections."{[*connections][-1][:3]}.*{message}'):
        Wiring(components, connections, {}, 1.0)


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.u", "already fed by 'log.t'"), ("a.y", "cannot be set"), ("a.fault_time", "cannot be")],
)
def test_only_free_inputs_and_tunable_parameters_can_be_set(name, message):
    wiring = Wiring({"a": Component(python_fmu("lag"))}, {"a.u": "log.t"}, {"log": Ramp()}, 1.0)
    assert wiring.settable("a.tau", "key").name == "tau"
    with pytest.raises(InputError, match=f"^key: .*{message}"):
        wiring.settable(name, "key")


def test_a_table_cannot_give_a_fraction_to_an_integer():
    components = {"a": Component(python_fmu("lag"))}
    wiring = Wiring(components, {"a.increment": "log.t"}, {"log": Ramp()}, 0.5)
    with pytest.raises(RunError, match=r"t = 0.5 s, 'log.t' is 0.5, which 'a.increment' cannot"):
        simulate(wiring, 1)


@pytest.mark.parametrize(
    ("given", "wanted", "value", "converted"),
    [
        ("K", "°C", 300, 26.85),
        ("degF", "degC", 212, 100),
        ("m³/s", "L/min", 0.001, 60),
        ("rpm", "rad/s", 60, 6.283185307),
        ("", "K", 5, 5),
        ("furlong", "furlong", 5, 5),
    ],
)
def test_conversion(given, wanted, value, converted):
    factor, offset = conversion(given, wanted)
    assert factor * value + offset == pytest.approx(converted)


def test_units_are_converted_along_connections():
    connections = {"b.temperature": "a.kelvin", "b.rate": "a.pumped", "a.rate": "log.t"}
    components = dict.fromkeys("ab", Component(own("Units")))
    signals = simulate(Wiring(components, connections, {"log": Ramp("L/s")}, 1.0), 1)
    assert signals["b.temperature"] == pytest.approx([26.85, 26.85])
    assert signals["b.rate"] == pytest.approx([60, 60])
    assert signals["a.rate"] == pytest.approx([0, 60])


@pytest.mark.parametrize(("unit", "reason"), [("kg", "different things"), ("hot", "unknown")])
def test_units_that_cannot_be_converted_are_refused(unit, reason):
    components = {"a": Component(own("Units"))}
    with pytest.raises(InputError, match=f"^connections.\"a.temperature\": .*'{unit}'.*{reason}"):
        Wiring(components, {"a.temperature": "log.t"}, {"log": Ramp(unit)}, 1.0)


@pytest.mark.parametrize(("relative", "offset"), [("false", 100 - 273.15), ("true", 0)])
def test_an_fmus_own_unit_definition_is_used(relative, offset, tmp_path):
    definition = '<Unit name="warmth"><BaseUnit K="1" factor="2" offset="100"/></Unit>'
    changes = {
        "<ModelVariables>": f"<UnitDefinitions>{definition}</UnitDefinitions><ModelVariables>",
        '<Real start="1"': f'<Real unit="warmth" relativeQuantity="{relative}" start="1"',
    }
    vendor = Component(altered(python_fmu("lag"), tmp_path / "vendor.fmu", xml=changes))
    components = {"a": vendor, "b": Component(own("Units"))}
    (link,) = Wiring(components, {"b.temperature": "a.y"}, {}, 1.0).links
    assert (link.factor, link.offset) == (2, offset)
