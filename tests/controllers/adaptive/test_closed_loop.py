"""The default method on small plants whose optima are known in closed form."""

import io
from dataclasses import replace
from functools import cache

import casadi as ca
import numpy as np
import pytest

from controllers import (
    AdaptiveSettings,
    Input,
    Output,
    Problem,
    SettingError,
    State,
    make_controller,
)
from tests.controllers.plants import run_loop, write_cost, write_model

SAMPLE_TIME, TAU = 30.0, 100.0
# The plant makes y = 2·√u, and the model believes 1.2·u^0.8. The profit is y − 1.5·u.
BEST_INPUT, BEST_PROFIT = 4 / 9, 2 / 3


@cache
def reactor(is_plant, **timing):
    """`z` is an exact balance that follows y."""

    def equations(x, u, d, p):
        made = 2 * ca.sqrt(u[0]) if is_plant else 1.2 * u[0] ** 0.8
        return [(made - x[0]) / TAU, (x[0] - x[1]) / (TAU / 2)], x

    outputs = [Output("y", **timing), Output("z")]
    model = write_model(equations, [State("y"), State("z")], [Input("u", 0.05, 1, 0.9)], outputs)
    return Problem(model, write_cost(model, lambda y, u, d, p: 1.5 * u[0] - y[0]), SAMPLE_TIME)


def close(problem=None, samples=70, settings=None, **options):
    controller = make_controller(problem or reactor(False), settings=settings)
    return controller, run_loop(reactor(True), controller, samples, **options)


def events(run):
    return [event.kind for decision in run.decisions for event in decision.events]


def spoil_y(reading):
    """`reading(k, readings so far)` replaces y at sample k."""
    seen = []

    def alter(sample):
        seen.append(sample.outputs[0])
        return replace(sample, outputs=np.array([reading(len(seen) - 1, seen), sample.outputs[1]]))

    return alter


def test_finds_the_optimum_rests_there_and_says_which_law_is_wrong():
    controller, run = close(samples=110)
    assert run.final_profit == pytest.approx(BEST_PROFIT, rel=1e-3)
    assert np.ptp(run.inputs[-15:]) < 1e-3
    verdicts = [decision.modifiers.verdict for decision in run.decisions]
    assert (verdicts[10], verdicts[-1]) == ("learning", "converged")
    assert not events(run)

    found = {(finding.kind, finding.name): finding for finding in controller.findings()}
    law, added, u = found["law", "a term of der(y)"], found["equation", "y"], run.inputs[-1, 0]
    assert law.value * 1.2 * u**0.8 + added.value * TAU == pytest.approx(2 * np.sqrt(u), rel=2e-3)
    assert law.significant or added.significant
    assert not found["equation", "z"].significant


def test_a_step_in_the_plant_wakes_it_and_is_learned():
    def gain(sample):
        return replace(
            sample, outputs=sample.outputs * (1 + 0.2 * min(max(sample.time - 2400, 0) / 60, 1))
        )

    _, run = close(samples=150, alter=gain)
    assert run.inputs[-20:].mean() == pytest.approx(BEST_INPUT * 1.2**2, abs=0.04)
    assert "plant_changed" in events(run)


@pytest.mark.parametrize("is_declared", [True, False])
def test_an_analyser_that_is_slow_and_late(is_declared):
    timing = {"period": 4 * SAMPLE_TIME, "delay": 4 * SAMPLE_TIME} if is_declared else {}
    late = spoil_y(lambda k, seen: seen[max(k - k % 4 - 4, 0)])
    controller, run = close(reactor(False, **timing), 100, alter=late)
    assert run.final_profit == pytest.approx(BEST_PROFIT, rel=5e-3)
    found = {
        each.kind: each.value for each in controller.findings() if each.kind in ("period", "delay")
    }
    assert found == ({} if is_declared else {"period": 4 * SAMPLE_TIME, "delay": 4 * SAMPLE_TIME})


@pytest.mark.parametrize("since", [10, 18, 25, 30])
def test_a_frozen_sensor_is_noticed_and_left_out(since):
    _, run = close(alter=spoil_y(lambda k, seen: seen[min(k, since)]))
    assert events(run).count("sensor_frozen") == 1
    assert run.final_profit == pytest.approx(BEST_PROFIT, rel=0.01)
    assert run.decisions[-1].modifiers.verdict == "doubtful"


@pytest.mark.parametrize("length", [1, 3])
@pytest.mark.parametrize("error", [0.3, 9999])
def test_wild_readings_are_noticed_and_do_no_lasting_harm(error, length):
    wild = spoil_y(lambda k, seen: seen[k] + error * (40 <= k < 40 + length))
    _, run = close(samples=140, alter=wild)
    assert "sensor_wild" in events(run)
    assert run.final_profit == pytest.approx(BEST_PROFIT, rel=3e-3)


def test_with_no_reading_the_inputs_are_held():
    def blind(sample):
        return replace(sample, outputs=sample.outputs + (np.nan if sample.time > 450 else 0))

    _, run = close(samples=40, alter=blind)
    assert events(run) == ["no_readings"]
    assert np.ptp(run.inputs[22:]) == 0


def test_the_history_stays_bounded_and_keeps_what_was_learned():
    controller, run = close(samples=200, settings={"adaptive": AdaptiveSettings(memory=40)})
    assert len(controller.state()["observer._learner.history.rows"]) <= 60
    assert run.final_profit == pytest.approx(BEST_PROFIT, rel=2e-3)


def test_a_restored_controller_goes_on_exactly():
    _, run = close(samples=45, noise=0.003)
    first, second, file = (
        make_controller(reactor(False)),
        make_controller(reactor(False)),
        io.BytesIO(),
    )
    for sample in run.samples[:25]:
        first.step(sample)
    np.savez(file, **first.state())
    file.seek(0)
    second.restore(np.load(file))
    np.testing.assert_allclose(
        [second.step(s).inputs for s in run.samples[25:]], run.inputs[25:], 1e-9
    )


def test_a_new_run_starts_with_what_an_earlier_one_learned():
    taught, controller = close()[0], make_controller(reactor(False))
    controller.restore(taught.state())
    run = run_loop(reactor(True), controller, 16)
    assert run.inputs[-1, 0] == pytest.approx(BEST_INPUT, abs=0.05)


def test_a_state_that_does_not_fit_is_refused():
    state = close(samples=3)[0].state()
    with pytest.raises(SettingError, match="format 2"):
        make_controller(reactor(False)).restore(state | {"format": np.array(2)})
    with pytest.raises(SettingError, match=r"states \(y, z\)"):
        make_controller(tank(1.0)).restore(state)
    assert make_controller(reactor(False), "none").state() is None


@cache
def tank(loss, setpoint=None):
    """A free level, filled by `feed` less a loss and emptied by `sold`. `flow` is algebraic."""
    low, high = (setpoint, setpoint) if setpoint else (0.5, 1.5)
    model = write_model(
        lambda x, u, d, p: ([(x[1] - u[1]) / 300, x[1] - u[0] * (1 - loss * u[0] / 2)], x[:1]),
        [State("level", 1.0), State("flow", algebraic=True)],
        [Input("feed", 0.1, 1, 0.3), Input("sold", 0, 0.8, 0.25)],
        [Output("level", low, high)],
    )
    return Problem(model, write_cost(model, lambda y, u, d, p: 0.4 * u[0] - u[1]), SAMPLE_TIME)


@pytest.mark.parametrize("setpoint", [None, 1.2])
def test_a_free_level_is_held_while_the_optimum_is_found(setpoint):
    plant = tank(1.0)
    run = run_loop(plant, make_controller(tank(0.2, setpoint)), 170, state=plant.start_state)
    assert run.inputs[-20:].mean(axis=0) == pytest.approx([0.6, 0.42], abs=0.03)
    assert run.outputs[-20:] == pytest.approx(setpoint or 1.0, abs=0.02)


def test_a_readback_makes_up_for_an_actuator_that_falls_short():
    controller, plant, none = make_controller(reactor(False)), reactor(True), np.empty(0)
    sample = close(samples=1)[1].samples[0]
    state = plant.steady_state(sample.inputs - 0.07, none, none).state
    for k in range(70):
        sample = replace(sample, time=k * SAMPLE_TIME, outputs=state, readback=sample.inputs - 0.07)
        sample = replace(sample, inputs=controller.step(sample).inputs)
        state = plant.advance(state, sample.inputs - 0.07, none, none)
    assert sample.inputs[0] - 0.07 == pytest.approx(BEST_INPUT, abs=0.03)


def test_an_input_with_equal_limits_is_left_where_it_is():
    def taken(sample):
        limits = replace(
            sample.limits, input_min=np.array([0.3, 0]), input_max=np.array([0.3, 0.8])
        )
        return replace(sample, limits=limits)

    plant = tank(1.0)
    run = run_loop(plant, make_controller(tank(0.2)), 60, state=plant.start_state, alter=taken)
    assert not run.failures
    assert run.inputs[-1] == pytest.approx([0.3, 0.255], abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "estimator"),
    [
        ({}, "AdaptiveEstimator"),
        ({"settings": {"residual": None}}, "Residual"),
        ({"optimiser": "rto"}, "Residual"),
    ],
)
def test_what_was_written_for_residual_still_gets_it(arguments, estimator):
    assert type(make_controller(reactor(False), **arguments).estimator).__name__ == estimator


def test_its_parts_are_not_mixed_with_others():
    with pytest.raises(SettingError, match="only together"):
        make_controller(reactor(False), "adaptive", observer="mhe")
