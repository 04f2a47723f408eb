from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllers._model.definition import Input, Model, Output, SettingError, State
from controllers._numerics.nlp import sqp
from controllers._optimisers.empc import EconomicMPC, EconomicMPCSettings
from controllers._problem import Problem
from controllers._types import Modifiers
from tests.controllers.core import awkward_plants
from tests.controllers.core.collocation import CollocatedMPC
from tests.controllers.core.loops import at_rest, control


@pytest.fixture(scope="module")
def lag():
    return awkward_plants.lag()


@pytest.mark.parametrize(
    ("name", "constrained", "optimum", "profit"),
    [
        ("williams-otto", False, [293.587, 89.990], 11_594.25),
        ("williams-otto", True, [305.519, 87.163], 11_300.20),
        ("van-de-vusse", False, [1.2, 6.0], 40.509),
        ("van-de-vusse", True, [1.2, 9.710], 34.834),
    ],
)
def test_a_perfect_model_reaches_the_known_optimum(reactor, name, constrained, optimum, profit):
    problem = reactor(name, constrained, true=True)
    run = control(problem, 4 * problem.prediction_horizon // 3)
    distance = np.abs((run.inputs - optimum) / problem.input_range).max(axis=1)
    assert run.failures == []
    assert distance[10] < 0.05
    assert distance[-1] < 5e-4
    assert run.profit[-1] == pytest.approx(profit, rel=5e-4)


def random_modifiers(problem, random, form) -> Modifiers:
    outputs, ranges = problem.output_scale, problem.input_range

    def draw(*scales):
        scale = np.prod(np.meshgrid(*scales, indexing="ij"), axis=0)
        return 0.02 * scale * random.standard_normal(scale.shape)

    anchor = problem.nominal_inputs + 5 * draw(ranges)
    if form == "cost":
        return Modifiers(
            anchor,
            cost_gradient=5 * problem.cost_scale * draw(1 / ranges),
            limit_offset=draw(outputs),
            limit_gradient=draw(outputs, 1 / ranges),
        )
    return Modifiers(
        anchor,
        output_offset=draw(outputs),
        output_gradient=draw(outputs, 1 / ranges),
        output_curvature=draw(outputs, 1 / ranges, 1 / ranges),
        backoff=np.abs(draw(outputs)),
        replaces_observer_offset=True,
        state=problem.nominal_state,
    )


@pytest.mark.parametrize("name", ["williams-otto", "van-de-vusse"])
@pytest.mark.parametrize("constrained", [False, True])
def test_moves_match_ipopt_by_collocation(reactor, name, constrained):
    problem, random = reactor(name, constrained), np.random.default_rng(1)
    weights = 0.03 * problem.cost_scale / problem.input_range**2
    names = [entry.name for entry in problem.model.inputs]
    optimiser = EconomicMPC(
        problem, EconomicMPCSettings(move_weights=dict(zip(names, weights, strict=True)))
    )
    reference = CollocatedMPC(problem, weights, elements=1)
    for form in ("cost", "output") * 2:
        inputs = problem.limits.input_min + random.uniform(size=2) * problem.input_range
        sample, estimate = at_rest(problem, inputs)
        estimate = replace(
            estimate,
            drift=0.01 * problem.state_scale / problem.time_constant,
            output_error=-0.01 * problem.output_scale,
        )
        modifiers = random_modifiers(problem, random, form)
        assert optimiser.step(sample, estimate, modifiers).failure is None
        difference = optimiser.plan - reference.plan(sample, estimate, modifiers)
        assert np.abs(difference / problem.input_range).max() < 1e-4
    assert optimiser.solver.fallbacks == 0


def test_moves_match_ipopt_when_a_limit_cannot_be_met(reactor):
    problem = reactor("williams-otto", constrained=True)
    optimiser = EconomicMPC(problem)
    now = (*at_rest(problem, [260, 76]), Modifiers(trust_max=np.array([280.0, 78.0])))
    optimiser.step(*now)
    expected = CollocatedMPC(problem, optimiser.move_weights).plan(*now)
    assert optimiser.plan[-1] == pytest.approx([280, 78])
    assert np.abs((optimiser.plan - expected) / problem.input_range).max() < 1e-4


def test_limits_along_the_horizon_match_ipopt_and_stop_an_overshoot():
    problem = awkward_plants.oscillator(highest=1.1)
    assert control(problem, 25).outputs.max() > 1.3
    assert control(problem, 25, tuning={"limits_along_horizon": True}).outputs.max() < 1.101

    settings = EconomicMPCSettings(move_weights={"u": 0.1}, limits_along_horizon=True)
    optimiser, now = EconomicMPC(problem, settings), (*at_rest(problem), Modifiers())
    optimiser.step(*now)
    expected = CollocatedMPC(problem, [0.1], along_horizon=True).plan(*now)
    assert optimiser.plan == pytest.approx(expected, abs=3e-4)


def test_ipopt_gives_the_same_move_when_sqp_fails(reactor, monkeypatch):
    problem = reactor("williams-otto", constrained=True)
    now = (*at_rest(problem, max_move=[30, 3]), Modifiers())
    expected = EconomicMPC(problem).step(*now).inputs
    monkeypatch.setattr(sqp, "_MOST_ITERATIONS", 0)
    optimiser = EconomicMPC(problem)
    move = optimiser.step(*now)
    assert (move.failure, optimiser.solver.fallbacks) == (None, 1)
    assert np.abs((move.inputs - expected) / problem.input_range).max() < 1e-4


def test_published_weights_give_the_analytic_move(lag):
    # (3m + 1 − 3)² + 3βm² is least at m = 2/(3 + β).
    optimiser = EconomicMPC(lag, EconomicMPCSettings(move_weights={"u": 2.0}))
    assert optimiser.step(*at_rest(lag), Modifiers()).inputs == pytest.approx(1.4, abs=1e-4)


@given(
    applied=st.floats(-5, 15),
    box=st.tuples(st.floats(0, 10), st.floats(0, 10)).map(sorted),
    trust=st.tuples(st.floats(-5, 15), st.floats(-5, 15)).map(sorted),
    max_move=st.sampled_from([0.01, 0.5, 3.0, np.inf]),
    highest=st.floats(-5, 15),
)
def test_any_limits_have_an_answer_that_respects_them(lag, applied, box, trust, max_move, highest):
    now = at_rest(
        lag,
        [applied],
        input_min=box[:1],
        input_max=box[1:],
        max_move=[max_move],
        output_max=[highest],
    )
    optimiser = EconomicMPC(lag)
    move = optimiser.step(
        *now, Modifiers(trust_min=np.array(trust[:1]), trust_max=np.array(trust[1:]))
    )
    assert (move.failure, optimiser.solver.fallbacks) == (None, 0)
    assert np.abs(np.diff(optimiser.plan.ravel(), prepend=applied)).max() <= max_move + 1e-8
    # Inside the trust region where the box allows, or on the way there at full speed.
    lowest, largest = np.clip(np.clip(trust, *box), applied - max_move, applied + max_move)
    assert lowest - 1e-8 <= move.inputs[0] <= largest + 1e-8


def test_limits_may_appear_move_and_go_between_samples(lag):
    def change(sample):
        lowest, highest = [
            (-np.inf, np.inf),
            (-np.inf, 2),
            (5, 6),
            (12, np.inf),
            (-np.inf, np.inf),
        ][int(sample.time // 150)]
        limits = replace(
            sample.limits, output_min=np.array([lowest]), output_max=np.array([highest])
        )
        return replace(sample, limits=limits)

    run = control(lag, 150, alter=change)
    assert run.failures == []
    # An output of 12 is out of reach, so the input goes as far as it can.
    assert run.inputs[29::30, 0] == pytest.approx([3, 2, 5, 10, 3], abs=2e-3)


def test_the_next_move_counts_from_the_unprobed_input(lag):
    optimiser, (sample, estimate) = EconomicMPC(lag), at_rest(lag, [3.0])
    probed = Modifiers(probe=np.array([0.6]))
    assert optimiser.step(sample, estimate, probed).inputs == pytest.approx(3, abs=1e-3)
    after = replace(sample, inputs=np.array([3.6]))
    assert optimiser.step(after, estimate, Modifiers()).inputs == pytest.approx(3, abs=1e-3)
    assert optimiser.step(after, estimate, Modifiers()).inputs == pytest.approx(3.4, abs=1e-2)


def test_a_failure_holds_the_inputs_and_the_next_sample_recovers(lag):
    optimiser, (sample, estimate) = EconomicMPC(lag), at_rest(lag)
    move = optimiser.step(sample, estimate, Modifiers(cost_gradient=np.array([np.nan])))
    assert "IPOPT" in move.failure
    assert move.inputs == sample.inputs
    assert optimiser.step(sample, estimate, Modifiers()).inputs == pytest.approx(5 / 3, abs=1e-2)


@pytest.mark.parametrize(
    ("plant", "samples", "output"),
    [
        (awkward_plants.neutralisation, 50, 7.5),
        (awkward_plants.draining_tank, 100, 2.25),
        (awkward_plants.igniting_reactor, 50, 322),
        (awkward_plants.saturating_valve, 30, 4),
        (awkward_plants.running_total, 30, 3),
        (awkward_plants.lookup_table, 30, 4),
        (awkward_plants.stiff_pair, 60, 2e5),
        (awkward_plants.integrator, 150, 2),
    ],
)
def test_awkward_plants_reach_their_optimum_with_no_tuning(plant, samples, output, capfd):
    problem = plant()
    run = control(problem, samples, state=None if problem.has_steady_state else problem.start_state)
    assert run.failures == []
    assert run.outputs[-1, -1] == pytest.approx(output, abs=5e-3 * problem.output_scale[-1])
    assert capfd.readouterr() == ("", "")


def test_other_units_and_another_time_scale_change_nothing(reactor):
    problem, plant = reactor("williams-otto", True), reactor("williams-otto", True, true=True)

    def converted(original: Problem) -> Problem:
        """mmol/L, m³/s, kelvin and thousands of money, with time running 1000 times slower."""
        model, factor, offset = original.model, np.array([1 / 60_000, 1]), np.array([0, 273.15])
        x, u, d, p = model.dynamics.sx_in()
        y, old_inputs = ca.SX.sym("y", 4), (u - offset) / factor
        model = Model(
            ca.Function("f", [x, u, d, p], [model.dynamics(x / 1e3, old_inputs, d, p)]),
            ca.Function("h", [x, u, d, p], [1e3 * model.measure(x / 1e3, old_inputs, d, p)]),
            [State(state.name, 1e3 * state.start, state.min) for state in model.states],
            [
                Input(entry.name, *(gain * np.array([entry.min, entry.max, entry.start]) + shift))
                for entry, gain, shift in zip(model.inputs, factor, offset, strict=True)
            ],
            [Output(output.name, max=1e3 * output.max) for output in model.outputs],
            model.disturbances,
            model.parameters,
        )
        cost = ca.Function("J", [y, u, d, p], [original.cost(y / 1e3, old_inputs, d, p) / 1e3])
        return Problem(model, cost, 1e3 * original.sample_time, original.prediction_horizon)

    expected = control(problem, 12, plant).outputs
    assert control(converted(problem), 12, converted(plant)).outputs == pytest.approx(
        1e3 * expected, rel=1e-6
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"move_suppression": -1}, "move_suppression must be"),
        ({"limit_penalty": 0}, "limit_penalty must be"),
        ({"move_weights": {"u": np.nan}}, "move_weights.u must be"),
        ({"move_weights": {"v": 1}}, "move_weights: the model has no input v; use u"),
    ],
)
def test_wrong_settings_are_refused(lag, settings, message):
    with pytest.raises(SettingError, match=message):
        EconomicMPC(lag, EconomicMPCSettings(**settings))
