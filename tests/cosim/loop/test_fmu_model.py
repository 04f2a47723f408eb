"""An FMU as the controller's model, against closed forms and the same model in Modelica."""

import gc
import re
import zipfile

import numpy as np
import pytest

import cosim
from controllers._adaptive.model.channels import OpenModel
from controllers._adaptive.model.frame import Frame
from cosim._setup.control_problem import ControlDesign
from cosim._study import load_study
from cosim._study.paths import BUNDLED_PACKAGE
from fmus._build import build
from fmus._common.errors import InputError
from tests.cosim.master.examples import altered, python_fmu, strict
from tests.cosim.tanks import STUDY, write_project

MODELS = """
package Models
  model Tank "A heater that saturates, beside a total that never rests"
    parameter Real gain = 1;
    input Real u(unit="L/min", start=1);
    input Real load(start=0);
    output Real y(unit="degC", start=1, fixed=true, min=0);
    output Real root = sqrt(y)*u;
    Real used(start=0, fixed=true);
  equation
    60*der(y) = gain*(if u < 6 then u else 6) + load - y;
    der(used) = u;
    assert(y < 50, "the tank boils");
  end Tank;
  model Pumps
    input Real u(start=1);
    input Integer load(start=1) "Pumps that run";
    output Real y(start=1, fixed=true);
  equation
    60*der(y) = u*load - y;
  end Pumps;
  model Troubles
    parameter Real ramp = 0, lag = 0;
    input Real u(start=1);
    input Real load(start=0);
    output Real y(start=1, fixed=true);
    discrete Real held(start=1, fixed=true);
  equation
    60*der(y) = u + ramp*max(0, time - 5000) + lag*held + load - y;
    when u > 5 then held = u; end when;
  end Troubles;
  model Pipe "Exported for Co-Simulation alone, as every model with a delay is"
    input Real u(start=1);
    input Real load(start=0);
    output Real y(start=1, fixed=true);
    output Real level(start=1, fixed=true);
  equation
    60*der(y) = u + delay(u, 45) + load - y;
    der(level) = u;
  end Pipe;
end Models;
"""
FMU_STUDY = STUDY.replace('source = "Model.mo"\nmodel = "Model"', 'fmu = "model.fmu"')
ROOT = "[controller.constraints]\nroot = { max = 100 }\n"
NO_DERIVATIVES = r'providesDirectionalDerivatives?="true"| dependencies(Kind)?="[^"]*"'
ONCE = '<ModelExchange canBeInstantiatedOnlyOncePerProcess="true" '
NO_EXCHANGE = r"<ModelExchange[^>]*/>|<ModelExchange.*?</ModelExchange>"


def project(folder, model="Tank", without=None, fmi=2, extra=ROOT):
    (folder / "Models.mo").write_text(MODELS)
    fmu = build(folder / "Models.mo", f"Models.{model}", fmi=fmi)
    xml = zipfile.ZipFile(fmu).read("modelDescription.xml").decode()
    changed = re.sub(without or "^$", "", xml, flags=re.DOTALL)
    assert (changed != xml) == bool(without)
    altered(fmu, folder / "model.fmu", adding={"modelDescription.xml": changed})
    return write_project(folder, extra, study=FMU_STUDY)


def design_of(study, **changes):
    changes = {f"controller.{key}": value for key, value in changes.items()}
    return ControlDesign(load_study(study, changes).controller, [])


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize(
    "without", [None, NO_DERIVATIVES, NO_EXCHANGE], ids=["exact", "bare", "cs"]
)
def test_values_and_slopes_are_the_closed_form(tmp_path, without, fmi):
    design = design_of(project(tmp_path, without=without, fmi=fmi))
    assert not design.equations.warnings
    problem = design.problem(np.ones(1), np.zeros(1))
    del design
    gc.collect()  # the problem alone must keep the FMU alive
    for u, gain, heat, slope in ((2, 1, 2, 1), (7, 1, 6, 0), (2, 3, 6, 3), (4, 1, 4, 1)):
        rest = problem.steady_state(np.array([u]), np.array([0.5]), np.array([gain, 3.0]))
        y = heat + 0.5
        assert rest.outputs == pytest.approx([y, y**0.5 * u])
        expected = [slope, y**0.5 + u * slope / (2 * y**0.5)]
        assert rest.gain.ravel() == pytest.approx(expected, rel=1e-5, abs=1e-7)
    # An error inside the FMU is a point outside the model's domain, and no more.
    conditions = np.ones(1), np.zeros(1), np.array([1.0, 3.0])
    assert np.isnan(float(problem.model.measure(-1, *conditions)[1]))
    assert problem.advance(np.array([3.0]), *conditions) == pytest.approx(
        1 + 2 * np.exp(-0.5), 1e-4
    )


def test_an_integer_input_can_be_a_disturbance_but_is_not_moved(tmp_path):
    study = project(tmp_path, "Pumps", extra="")
    problem = design_of(study).problem(np.ones(1), np.ones(1))
    for pumps in (3, 1, 2):
        rest = problem.steady_state(np.array([2.0]), np.array([pumps]), problem.start_parameters)
        assert (rest.outputs[0], rest.gain[0, 0]) == pytest.approx((2 * pumps, pumps))
    with pytest.raises(InputError, match="moves only real inputs"):
        design_of(study, **{"inputs.load.to": "plant.load"})


def test_adaptive_finds_the_plants_limit_with_noise_and_a_schedule(tmp_path):
    extra = (
        "[controller.constraints]\ny = { max = 5 }\n"
        '[[schedule]]\nat = "10 min"\n'
        'set = { "plant.load" = 1, "controller.parameters.gain" = 1.2 }'
    )
    changes = {"controller.method": "adaptive", "controller.measurements.y.noise": 0.01}
    study = project(tmp_path, extra=extra)
    result = cosim.run(study, set=changes, out=tmp_path / "out", report=False)
    assert result.summary["solver_failures"] == 0
    assert result.signals["plant.u"].tail(30).mean() == pytest.approx((5 - 1) / 2, abs=0.05)


def test_a_rate_constant_is_found_as_a_law_and_named():
    fmu = build(BUNDLED_PACKAGE, "Plants.WilliamsOtto.Simplified")
    designs = design_of("williams-otto", fmu=str(fmu)), design_of("williams-otto")
    ours, exact = (
        OpenModel(Frame(each.problem(np.array([250, 80.0]), np.array([112.35]))))
        for each in designs
    )
    assert {each.name for each in ours.channels if each.place == "law"} == {"k10", "k20"}
    gains = [sorted(channel.gain for channel in each.channels) for each in (ours, exact)]
    assert gains[0] == pytest.approx(gains[1], rel=1e-6)


@pytest.mark.parametrize(("hides_states", "accuracy"), [(0, 1e-7), (1, 2e-3)])
def test_a_hand_written_fmu_gives_the_modelica_models_steady_states(
    tmp_path, hides_states, accuracy
):
    (tmp_path / "study.toml").write_text(
        'format = 1\nextends = "williams-otto"\nremove = ["controller.model"]\n'
        f'controller.fmu = "{python_fmu("reactor").as_posix()}"\n'
        f"controller.parameters.hides_states = {hides_states}"
    )
    designs = design_of(tmp_path / "study.toml"), design_of("williams-otto")
    assert any("is a fit" in text for text in designs[0].equations.warnings) == hides_states
    ours, exact = (each.problem(np.array([250, 80.0]), np.array([112.35])) for each in designs)
    for inputs, feed in (([200, 95.0], 105.0), ([340, 77.0], 120.0)):
        found, expected = (
            each.steady_state(np.array(inputs), np.array([feed]), each.start_parameters).outputs
            for each in (ours, exact)
        )
        assert (np.abs(found - expected) < accuracy * exact.output_scale).all()
    assert ours.time_constant == pytest.approx(exact.time_constant, rel=0.25)


@pytest.mark.parametrize("interface", ["model-exchange", "co-simulation"])
def test_an_fmu_that_enforces_the_standard_is_used_directly(tmp_path, interface):
    altered(strict(), tmp_path / "model.fmu", xml={"<ModelExchange ": ONCE})
    study = FMU_STUDY.replace('load = { from = "plant.load" }', "").replace("y = {", "x = {")
    study = write_project(tmp_path, study=study.replace("price*y", "price*x"))
    design = design_of(study, interface=interface, parameters={"k": 4})
    assert not design.equations.warnings
    problem = design.problem(np.ones(1), np.zeros(0))
    rest = problem.steady_state(np.array([2.0]), np.zeros(0), problem.start_parameters)
    assert (rest.outputs[0], rest.gain[0, 0]) == pytest.approx((8, 4))


@pytest.mark.parametrize(
    ("without", "changes", "message"),
    [
        (None, {"parameters.ramp": 1}, r"model.fmu cannot be .* 'der\(y\)' changes with time"),
        (None, {"parameters.lag": 1}, r"'der\(y\)' does not follow from its states and inputs"),
        (NO_EXCHANGE + '|canGetAndSetFMUstate="true"', {}, "must be able to save its state"),
        (None, {"measurements.yy.from": "plant.y"}, "measurements.yy: model.fmu has no such"),
        (None, {"parameters.rampe": 1}, "controller.parameters.rampe: .* 'ramp'"),
        (None, {"source": "Model.mo"}, "`fmu` stands in place of `source` and `model`"),
        (None, {"compiler": "openmodelica"}, "`compiler` builds a Modelica model"),
    ],
)
def test_what_cannot_serve_is_refused_by_name(tmp_path, without, changes, message):
    study = project(tmp_path, "Troubles", without, extra="")
    with pytest.raises(InputError, match=message):
        design_of(study, **changes)


def test_a_rig_is_never_loaded_as_a_model(tmp_path):
    study = project(tmp_path)
    rig = {'generationTool="by hand"': 'generationTool="plantloop hardware"'}
    altered(strict(), tmp_path / "model.fmu", xml=rig)
    with pytest.raises(InputError, match="it drives a rig"):
        design_of(study)


def test_a_fit_needs_rest_and_follows_a_disturbance_that_starts_far_away(tmp_path):
    study = project(tmp_path, "Pipe", extra="")
    with pytest.raises(InputError, match="'level' does not come to rest"):
        design_of(study, **{"constraints.level.max": 9})
    design = design_of(study)
    problem = design.problem(np.ones(1), np.array([40.0]))
    rest = problem.steady_state(np.array([3.0]), np.array([41.0]), problem.start_parameters)
    assert rest.outputs == pytest.approx([2 * 3 + 41], rel=1e-3)
