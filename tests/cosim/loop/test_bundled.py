"""The bundled plants against values computed with SciPy from the published equations."""

import casadi as ca
import numpy as np
import pytest

import cosim
from cosim._setup import set_up
from cosim._setup.controller import read_start
from cosim._study import load_study


@pytest.mark.parametrize(
    ("study", "inputs", "profit", "with_the_models_optimum"),
    [
        ("williams-otto", [293.587, 89.990], 11594.25, 9075.5),
        ("williams-otto-constrained", [305.519, 87.163], 11300.20, None),
        ("williams-otto-rto", [4.788, 89.72], 191.22, 178.84),
        ("van-de-vusse", [1.2, 6], 40.509, 32.404),
        ("van-de-vusse-constrained", [1.2, 9.710], 34.834, None),
        ("evaporator", [9.08952, 22.3405, 400, 217.516], 581.044, None),
        ("column", [0.522703, 2.84356], 0.494268, None),
    ],
)
def test_optima(study, inputs, profit, with_the_models_optimum):
    optima = cosim.optimum(study)
    assert list(optima.plant.inputs.values()) == pytest.approx(inputs, rel=1e-4)
    assert optima.plant.objective == pytest.approx(profit, rel=3e-5)
    if with_the_models_optimum:
        assert optima.loss == pytest.approx(profit - with_the_models_optimum, rel=1e-3)


def test_the_unstable_reactors_optimum():
    """No run comes to rest there, so it is found on the plant's equations."""
    study = load_study("unstable-reactor", {"controller.model": "Plants.UnstableReactor.Reactor"})
    setup = set_up(study)
    problem = setup.control.design.problem(*read_start(setup, setup.control, contact_rig=False))
    model, limits = problem.model, problem.limits
    given = problem.start_disturbances, problem.start_parameters

    search = ca.Opti()
    x, u = search.variable(2), search.variable(2)
    y, rates = model.measure(x, u, *given), model.dynamics(x, u, *given)
    search.minimize(problem.cost(y, u, *given))
    search.subject_to([rates == 0, y[1] <= limits.output_max[1]])
    search.subject_to(search.bounded(limits.input_min, u, limits.input_max))
    search.set_initial(ca.vertcat(x, u), [*problem.start_state, *problem.start_inputs])
    search.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    best = search.solve()

    assert best.value(u) == pytest.approx([102.0533, 299.4936], rel=1e-5)
    assert best.value(-search.f) == pytest.approx(38.00852, rel=1e-5)
    assert np.linalg.eigvals(best.value(ca.jacobian(rates, x))).real.max() > 0


def test_the_reactor_starts_at_rest_and_follows_a_step(tmp_path):
    (tmp_path / "step.toml").write_text(
        'format = 1\nduration = "12 min"\nstep = "2 min"\n'
        'components.plant.model = "Plants.WilliamsOtto.Reactor"\n'
        'schedule = [{ at = "2 min", set = { plant.F_B = 300, plant.T = 90 } }]'
    )
    frame = cosim.run("step.toml", report=False).signals[[f"plant.c_{x}" for x in "ABCPEG"]]
    at_rest = [1.30973, 3.73294, 0.129661, 1.09001, 1.37561, 0.285592]
    later = [0.88645, 3.88157, 0.07720, 1.0852, 1.4496, 0.36440]
    assert list(frame.iloc[0]) == pytest.approx(at_rest, rel=1e-5)
    assert list(frame.iloc[-1]) == pytest.approx(later, rel=1e-4)


@pytest.mark.parametrize("study", cosim.studies())
def test_every_bundled_study_passes_its_check(study, request):
    if study == "cooled-rack":
        request.getfixturevalue("standard_library")
    assert cosim.check(study) == []


def test_a_method_that_needs_a_stable_model_is_warned_off_the_unstable_reactor():
    (warning,) = cosim.check("unstable-reactor", set={"controller.method": "residual"})
    assert "the model is unstable at" in warning
    assert 'method = "adaptive"' in warning


def test_a_comparison_names_the_part_that_does_not_go_with_adaptive():
    with pytest.raises(cosim.InputError, match=r"controller\.optimiser: 'rto' cannot go with"):
        cosim.compare("williams-otto", "none,adaptive", set={"controller.optimiser": "rto"})


def test_a_plant_that_does_not_change_is_not_found_to():
    start = {"components.rig.start": {"q_set": 0.377, "Fr_set": 8.131}}
    result = cosim.run("van-de-vusse-constrained", set=start, report=False)
    assert result.signals["controller.diagnostic.changes"].max() == 0
    assert result.summary["gap"] < 0.015


def test_the_main_job():
    results = cosim.compare("williams-otto")
    gaps = {method: result.summary["gap"] for method, result in results.items()}
    assert gaps["residual"] < 0.002
    assert 0.2 < gaps["none"] < 0.3
    assert all(result.report.exists() for result in (results, *results.values()))
    assert "tma" in results.report.read_text(encoding="utf-8")
