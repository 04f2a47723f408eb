import math

import pytest

from cosim._master import Component, System, Wiring
from fmus._common.errors import RunError
from tests.cosim.master.examples import (
    alone,
    altered,
    arrays,
    casadi_ball,
    own,
    python_fmu,
    simulate,
)


def test_arrays_of_a_source_only_fmu_are_set_and_connected_by_element():
    first = Component(arrays(), parameters={"B[1,2]": 3.0}, start={"u[2]": 2, "x[2]": 5})
    signals = simulate(Wiring({"a": first, "b": Component(arrays())}, {"b.u": "a.x"}, {}, 0.5), 2)
    assert signals["a.x[1]"] == signals["b.u[1]"] == [1, 4, 7]
    assert signals["a.x[2]"] == signals["b.u[2]"] == [5, 6, 7]
    assert signals["a.steps_left"] == [255, 254, 253]


def test_an_fmu_that_ends_the_run_is_named():
    with pytest.raises(RunError, match=r"\(Arrays.fmu\) failed at t = 1 s: it ended the run"):
        simulate(alone(arrays(), start={"steps_left": 2}), 5)


def test_a_state_event_inside_a_step_is_located():
    impact = math.sqrt(2 * 5 / 9.81)
    flight = 2 - impact
    height = 0.8 * 9.81 * impact * flight - 9.81 * flight**2 / 2
    assert simulate(alone(casadi_ball(), step=2), 1)["plant.h"][1] == pytest.approx(height, 1e-6)


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
def test_time_events_state_events_and_input_changes(fmi, interface):
    with System(alone(own("Sawtooth", fmi), step=1, interface=interface)) as system:
        system.step()
        assert system.row() == pytest.approx([1, 0.3, 2], abs=1e-6)
        snapshot = system.save()
        for slope, level in ((2, 0.2), (0.1, 0.4)):
            system.restore(snapshot)
            system.set("plant.slope", slope)
            system.step()
            assert system.row() == pytest.approx([slope, level, 4], abs=1e-6)


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
def test_an_error_quotes_the_fmus_message(interface):
    wiring = alone(own("Lag"), step=1, parameters={"a": 2.0}, interface=interface)
    with pytest.raises(RunError, match=r"'plant' .* failed at t = [34] s: .*x has run away"):
        simulate(wiring, 10)


@pytest.mark.parametrize(
    ("fault", "said"), [("discard", "the valve is stuck"), ("crash", "last words")]
)
def test_a_foreign_fmus_last_message_is_quoted(fault, said):
    with pytest.raises(RunError, match=said):
        simulate(alone(python_fmu("lag"), parameters={"fault": fault}), 1)


def test_warnings_are_kept_with_their_time():
    with System(alone(own("Lag"), step=1, start={"u": -14.0})) as system:
        for _ in range(3):
            system.step()
        time, text = system.messages()[0]
    assert time == 1
    assert text.startswith("plant: ")
    assert "x is low" in text


def test_nan_is_not_passed_to_another_component():
    source = Component(python_fmu("lag"), parameters={"fault": "nan", "fault_time": 0.5})
    wiring = Wiring({"a": source, "b": Component(own("Lag"))}, {"b.u": "a.y"}, {}, 0.5)
    with pytest.raises(RunError, match=r"'a' \(Lag.fmu\) failed at t = 1 s: 'a.y' is nan"):
        simulate(wiring, 3)


def test_a_damaged_binary_is_named(tmp_path):
    libraries = ["linux64/Lag.so", "win64/Lag.dll", "darwin64/Lag.dylib"]
    damage = {f"binaries/{library}": b"not a library" for library in libraries}
    fmu = altered(python_fmu("lag"), tmp_path / "vendor.fmu", adding=damage)
    with pytest.raises(RunError, match=r"\(vendor.fmu\) failed at t = 0 s: it cannot be loaded"):
        simulate(alone(fmu), 1)


def test_an_fmi_2_fmu_without_binaries_is_compiled(tmp_path):
    fmu = altered(own("Lag"), tmp_path / "sources.fmu", without="binaries")
    assert simulate(alone(fmu), 2)["plant.x"][2] == pytest.approx(math.exp(-1), 1e-6)


def test_a_start_value_that_the_fmu_overrides_stops_the_run(tmp_path):
    disguise = {'generationTool="plantloop': 'generationTool="other'}
    fmu = altered(own("Settled"), tmp_path / "settled.fmu", xml=disguise)
    with pytest.raises(RunError, match="initial equations moved 'x' from the start value 7"):
        simulate(alone(fmu, start={"x": 7}), 1)
