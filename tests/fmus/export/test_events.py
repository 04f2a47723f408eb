import math

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from numpy.testing import assert_allclose

from tests.fmus.export.running import case, simulate

INTERFACES = ["CoSimulation", "ModelExchange"]


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize("interface", INTERFACES)
def test_a_ball_bounces_at_the_right_times(interface, fmi):
    last = simulate(case("Ball", fmi=fmi), 2.4, 2.4, interface)[-1]
    fall = math.sqrt(0.2)
    flight = 2.4 - fall * (1 + 2 * (0.8 + 0.8**2 + 0.8**3))
    launch = 10 * fall * 0.8**4
    assert last["bounces"] == 4
    assert last["height"] == pytest.approx(launch * flight - 5 * flight**2, rel=1e-6)


@pytest.mark.parametrize(
    ("interface", "step"), [("CoSimulation", 1), ("CoSimulation", 3600), ("ModelExchange", 60)]
)
def test_a_thermostat_keeps_its_phase_for_an_hour(interface, step):
    last = simulate(case("Thermostat"), 3600, step, interface)[-1]
    first, half_period = 100 * math.log(10 / 9), 100 * math.log(11 / 9)
    later_switches = (3600 - first) // half_period
    assert last["switched"] == pytest.approx(first + later_switches * half_period, rel=1e-6)
    assert last["heating"] == (later_switches % 2 == 0)


def test_setting_an_input_is_an_event(instantiate):
    thermostat = instantiate("Thermostat").initialise()
    thermostat.step(2)
    thermostat.set(setpoint=25)
    assert thermostat.fmu.getBoolean([thermostat.references["heating"]]) == [True]
    assert thermostat.get("switched") == [2]


def test_a_boolean_input_acts():
    last = simulate(case("Thermostat"), 100, 100, enabled=False)[-1]
    assert last["T"] == pytest.approx(10 + 10 / math.e)


@pytest.mark.parametrize(
    ("interface", "step"), [("CoSimulation", 0.3), ("CoSimulation", 0.1), ("ModelExchange", 0.3)]
)
def test_samples_fall_on_their_instants(interface, step):
    result = simulate(case("SampledControl"), 3, step, interface)[1:]
    samples = np.round(result["time"] / 0.1)
    pole = 3 * math.exp(-0.1) - 2
    assert_allclose(result["x"], 2 / 3 * (1 - pole**samples), rtol=1e-6)
    assert list(result["samples"]) == list(samples + 1)


def test_short_pulses_are_not_stepped_over():
    periods = 500
    last = simulate(case("Pulses"), periods * math.tau, periods * math.tau)[-1]
    assert last["duty"] == pytest.approx(periods * 2 * math.acos(0.99), rel=1e-8)


def test_the_peaks_of_a_clipped_profile_are_not_stepped_over():
    last = simulate(case("Daylight"), 3600, 3600)[-1]
    assert last["energy"] == pytest.approx(1200 * (math.sqrt(0.19) - 0.9 * math.acos(0.9)))


def test_chattering_is_an_error_and_not_a_hang(instantiate):
    relay = instantiate("Relay").initialise()
    with pytest.raises(FMICallException):
        relay.step(10)
    assert relay.messages[-1].startswith("At t = 1 s: The model chatters")


def test_chattering_is_an_error_in_model_exchange_too(capsys):
    with pytest.raises(FMICallException):
        simulate(case("Relay"), 10, 10, "ModelExchange")
    assert "The model chatters" in capsys.readouterr().out
