"""Dynamic economics with `controllers` alone, on a tank whose best plan is a linear program."""

import re

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from controllers import (
    Condition,
    Forecast,
    Input,
    Model,
    Output,
    Problem,
    Sample,
    SettingError,
    State,
    Status,
    make_controller,
)
from controllers._adaptive.planning.forecasts import Forecasts
from controllers._adaptive.planning.grid import Grid
from controllers._adaptive.planning.stages import Stages
from controllers._numerics.nlp import staged_quadratic
from controllers._numerics.nlp.staged_quadratic import StagedProgram, StagedSolver, solve_stages
from fmus._c.native import compile_functions

HOUR = 3600.0
HOURS = np.arange(200)
PRICE = 60 + 40 * np.sin(2 * np.pi * HOURS / 12) + 9 * np.sin(HOURS)
DEMAND = 10 + 2 * np.cos(2 * np.pi * HOURS / 12)
KNOWN = {"price": Forecast(HOUR * HOURS, PRICE), "demand": Forecast(HOUR * HOURS, DEMAND)}


def tank(economics="dynamic", horizon=12, **options):
    stock, make, demand, price = (ca.SX.sym(name) for name in "xudp")
    arguments = [stock, make, demand, price]
    model = Model(
        ca.Function("dynamics", arguments, [(make - demand) / HOUR]),
        ca.Function("measure", arguments, [stock]),
        [State("stock", start=30, nominal=50)],
        [Input("make", 2, 18, 10)],
        [Output("stock", min=20, max=50)],
        [Condition("demand", 10)],
        [Condition("price", 60)],
    )
    cost = ca.Function("cost", arguments, [price * make])
    return Problem(model, cost, HOUR, horizon, economics=economics, **options)


def sample_at(problem, hour, stock, make, forecasts):
    values = (np.array([each], float) for each in (stock, make, DEMAND[hour], PRICE[hour]))
    return Sample(HOUR * hour, *values, problem.limits, forecasts=forecasts)


def operate(controller, hours, forecasts=KNOWN, stock=30.0, make=10.0, efficiency=1.0, unseen=0.0):
    """Return the production in each hour, the stock after it, and the decisions."""
    rows, decisions = [], []
    for hour in hours:
        decisions.append(
            controller.step(sample_at(controller.problem, hour, stock, make, forecasts))
        )
        assert decisions[-1].status == Status.OK
        (make,) = decisions[-1].inputs
        stock += efficiency * make - DEMAND[hour] - unseen
        rows.append((make, stock))
    return *np.transpose(rows), decisions


def least_cost(hours, first, last, efficiency):
    added, drawn = efficiency * np.tri(len(hours)), DEMAND[hours].cumsum() - first
    limits = np.vstack([added, -added]), np.append(50 + drawn, -20 - drawn)
    return linprog(PRICE[hours], *limits, added[-1:], last + drawn[-1:], bounds=(2, 18)).fun


def kinds(decisions):
    return [event.kind for decision in decisions for event in decision.events]


@pytest.mark.parametrize("efficiency", [1.0, 0.8])
def test_it_pays_what_the_linear_program_does(efficiency):
    make, stock, decisions = operate(make_controller(tank()), range(96), efficiency=efficiency)
    late = HOURS[48:96]
    best = least_cost(late, stock[47], stock[-1], efficiency)
    assert best <= PRICE[late] @ make[late] <= 1.01 * best
    assert PRICE[late] @ DEMAND[late] / efficiency > 1.2 * best  # so the store is worth having
    assert stock.min() >= 20 * 0.99
    assert stock.max() <= 50 * 1.01
    assert kinds(decisions) == ["forecast_doubted"] * (efficiency < 1)


def test_a_plan_that_ends_in_cheap_hours_leaves_the_store_full():
    *_, decisions = operate(make_controller(tank()), range(37))
    plan = decisions[-1].plan
    assert plan.times.tolist() == (HOUR * HOURS[36:49]).tolist()
    assert (PRICE[43:48] < 55).all()
    assert plan.outputs[-1, 0] > 45
    assert np.diff(plan.outputs[:, 0]) == pytest.approx(plan.inputs[:, 0] - DEMAND[36:48], abs=0.05)


def test_a_limit_that_is_known_ahead_is_met_when_it_comes():
    raised = Forecast([0, 30 * HOUR, 33 * HOUR, 100 * HOUR], [20, 45, 20, 20])
    _, stock, _ = operate(make_controller(tank()), range(30), KNOWN | {"stock.min": raised})
    _, unwarned, _ = operate(make_controller(tank()), range(30))
    assert stock[-1] >= 45 * 0.99
    assert unwarned[-1] < 30


def test_a_forecast_that_runs_out_is_told_once_and_the_limits_hold():
    short = {name: Forecast(times[:24], values[:24]) for name, (times, values) in KNOWN.items()}
    _, stock, decisions = operate(make_controller(tank()), range(48), short)
    assert kinds(decisions) == ["forecast_short"] * 2 + ["forecast_ended"] * 2
    assert kinds(decisions[24:25]) == ["forecast_ended"] * 2
    assert decisions[-1].modifiers.verdict == "doubtful"
    assert stock.min() >= 20 * 0.99


def test_a_wrong_forecast_is_told_and_costs_little():
    wrong = KNOWN | {"demand": Forecast(HOUR * HOURS, 0.7 * DEMAND)}
    make, stock, decisions = operate(make_controller(tank()), range(72), wrong)
    late = HOURS[24:72]
    assert kinds(decisions) == ["forecast_wrong"]
    assert PRICE[late] @ make[late] <= 1.04 * least_cost(late, stock[23], stock[-1], 1.0)
    assert stock.min() >= 20 * 0.99


def test_a_wrong_forecast_that_nothing_measures_is_doubted_and_allowed_for():
    _, stock, decisions = operate(make_controller(tank()), range(48), unseen=3.0)
    (event,) = (event for decision in decisions for event in decision.events)
    assert event.kind == "forecast_doubted"
    assert float(re.search(r"demand were (\S+) above", event.message)[1]) == pytest.approx(3, 0.3)
    assert stock.min() >= 20 * 0.99


def test_a_restored_controller_goes_on_as_the_first_does(tmp_path):
    first, second = make_controller(tank()), make_controller(tank())
    make, stock, _ = operate(first, range(20), efficiency=0.8)
    np.savez(tmp_path / "state.npz", **first.state())
    second.restore(np.load(tmp_path / "state.npz"))
    ours, theirs = (
        operate(each, range(20, 35), KNOWN, stock[-1], make[-1], 0.8)[0] for each in (first, second)
    )
    assert ours == pytest.approx(theirs, abs=1e-6)
    with pytest.raises(SettingError, match="planned in 12 moves"):
        make_controller(tank(horizon=10)).restore(first.state())


def test_what_cannot_be_planned_is_refused():
    problem = tank()
    with pytest.raises(SettingError, match=r"'empc' of the method 'tma'.*'adaptive'"):
        make_controller(problem, "tma")
    with pytest.raises(SettingError, match="economics must be one of"):
        tank("periodic")
    with pytest.raises(SettingError, match="did you mean price"):
        make_controller(problem).step(sample_at(problem, 0, 30, 10, {"prize": KNOWN["price"]}))
    with pytest.raises(SettingError, match="rising times"):
        make_controller(problem).step(sample_at(problem, 0, 30, 10, {"price": ([1, 0], [1, 2])}))


def test_a_stage_gets_the_mean_price_and_the_strictest_limit():
    problem = tank(horizon=5, control_horizon=4)
    grid = Grid(problem)
    forecasts = {
        "price": Forecast(HOUR * np.array([0, 1.25, 4, 9]), [60, 100, 20, 20]),
        "stock.max": Forecast(HOUR * np.array([0, 2.25, 2.5, 9]), [50, 40, 50, 50]),
    }
    future = Forecasts(problem, grid).read(sample_at(problem, 0, 30, 10, forecasts), [])
    assert grid.samples[:4].tolist() == [1, 1, 1, 2]
    assert future.conditions[:5, 1] == pytest.approx([60, 90, 100, 60, 74])
    assert future.highest[:4, 0].tolist() == [50, 50, 40, 50]


def test_the_plan_sees_a_disturbance_as_the_observer_does():
    controller = make_controller(tank())
    belief = operate(controller, range(6))[2][-1].estimate.belief
    stages, part = (
        Stages(belief.model, controller.optimiser.grid),
        belief.model.features.disturbances,
    )
    rows = np.ones((stages.grid.count, 1))
    terms = stages.terms(belief, rows * belief.inputs, rows * belief.conditions)
    assert belief.resting_terms[part].all()
    assert terms[0, 0, part] == pytest.approx(belief.resting_terms[part])


def test_each_staged_program_is_solved_as_scipy_solves_it():
    """Twice with one solver: CasADi's interface would repeat its first answer."""
    count, random = 5, np.random.default_rng(0)
    for _ in range(2):
        gradients, gaps = random.normal(size=(count, 2)), random.normal(size=count) / 5
        rows = np.tile([[0.9, 0.5], [1, 1]], (count, 1, 1))
        upper = np.tile([np.inf, 0.6], (count, 1))
        upper[0, 0] = 0
        sides = (np.column_stack([-gaps, np.full(count, bound)]) for bound in (-0.7, 0.7))
        hessians = np.tile(np.eye(2), (count, 1, 1))
        found, _ = solve_stages(StagedProgram(hessians, gradients, rows, *sides, -upper, upper), 1)

        def stages(controls, gaps=gaps):
            states = [0.0]
            for control, gap in zip(controls[:-1], gaps, strict=False):
                states.append(0.9 * states[-1] + 0.5 * control + gap)
            return np.column_stack([states, controls])

        best = minimize(
            lambda c, g=gradients: (stages(c) * (stages(c) / 2 + g)).sum(),
            np.zeros(count),
            bounds=[(-0.6, 0.6)] * count,
            constraints={"type": "ineq", "fun": lambda c: 0.49 - stages(c).sum(axis=1) ** 2},
            tol=1e-12,
        )
        assert found == pytest.approx(stages(best.x), abs=1e-3)


def test_guessing_the_bounds_that_bind_gives_what_hpipm_gives(monkeypatch):
    """Where no guess is right, or the bounds cannot be kept, it is HPIPM's turn."""
    count, states, width, random = 12, 2, 4, np.random.default_rng(0)
    solver, turns = StagedSolver(compile_functions), []
    monkeypatch.setattr(staged_quadratic, "solve_stages", lambda *given: turns.append(given))
    for _ in range(30):
        roots = random.normal(size=(count, width, width))
        rows = random.normal(size=(count, states + 1, width)) / 2
        rows[:, -1, -1] = -1  # the last control is the limit's slack
        rows[:, :-1, -1] = 0
        gaps = random.normal(size=(count, states)) / 5
        upper = np.tile([np.inf, np.inf, 0.4, np.inf], (count, 1))
        lower = -upper
        lower[0, :states] = upper[0, :states] = 0.1
        sides = (np.column_stack([gaps, np.full(count, bound)]) for bound in (-0.3, np.inf))
        hessians, gradients = roots @ roots.mT + np.eye(width), random.normal(size=(count, width))
        program = StagedProgram(hessians, 3 * gradients, rows, *sides, lower, upper)
        if found := solver.solve(program, states):
            for ours, theirs in zip(found, solve_stages(program, states), strict=True):
                assert ours == pytest.approx(theirs, abs=2e-3)
    assert len(turns) <= 3
    turns.clear()
    program.lower[3, 2] = 0.5
    solver.solve(program, states)
    assert len(turns) == 1


def test_compiled_code_makes_the_same_moves():
    compiled, interpreted = (
        operate(make_controller(tank(compile=each)), range(8), efficiency=0.95)[0]
        for each in (compile_functions, None)
    )
    assert compiled == pytest.approx(interpreted, abs=0.05)
