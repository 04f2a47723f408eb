import json

import jsonschema
import pytest

import cosim
from cosim._study import load_study
from cosim._study.overrides import parse_assignments
from cosim._study.paths import bundled_studies
from cosim._study.writing import write_study
from fmus._common.text import read_toml
from tests.cosim.tanks import STUDY, write_project


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"duraton": 5}, ["unknown key 'duraton'", "'duration'"]),
        ({"controller.method": "tmaa"}, ["controller.method", "'tma'"]),
        ({"controller.inputs.u.min": 9}, ["controller.inputs.u", "crossed"]),
        ({"controller.sample_time": 25}, ["controller.sample_time", "whole number", "20 s"]),
        ({"controller.tma.stepsize": 1}, ["controller.tma", "'step_size'"]),
        ({"controller.tma.step_size": 3}, ["controller.tma", "step_size"]),
        ({"controller.residual.trust_radius": "5 min"}, ["residual.trust_radius", "number"]),
        ({"controller.residual.backoff": True}, ["controller.residual", "`backoff`", "switch"]),
        ({"controller.mhe.noise.y": True}, ["controller.mhe", "`noise`", "switch"]),
        ({"controller.rls.period": "5 mins"}, ["controller.rls", "not a unit of time"]),
        ({"duration": "4 hours"}, ["duration", "not a unit of time"]),
        ({"duration": "9e9 d"}, ["duration", "limit"]),
        ({"step": 0}, ["step", "greater than 0"]),
        ({"seed": True}, ["seed", "integer"]),
        ({"components.plant.source": "Plnt.mo"}, ["components.plant.source", "'Plant.mo'"]),
        ({"components.plant.start.u": "1,5"}, ["components.plant.start", "decimal point"]),
        ({"components.controller.model": "X"}, ["components.controller", "rename"]),
        ({"schedule.0.at": 5}, ["schedule"]),
        ({"seed.value": 1, "format.x": 2}, ["format.x"]),
    ],
)
def test_a_fault_is_named_with_its_remedy(tmp_path, overrides, words):
    with pytest.raises(cosim.InputError) as caught:
        load_study(write_project(tmp_path), overrides)
    assert all(word in str(caught.value) for word in words), caught.value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STUDY.replace("format = 1", ""), "format = 1"),
        (STUDY.replace("format = 1", "format = 2"), "Upgrade"),
        (STUDY.replace('"40 min"', "40 min"), "line 3"),
        ('format = 1\nextends = "tank.toml"', "extends itself"),
        ('format = 1\nextends = "williams-oto"', "'williams-otto'"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    with pytest.raises(cosim.InputError, match=message):
        load_study(write_project(tmp_path, study=text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_any_encoding_gives_the_same_study(tmp_path, encoding):
    path = write_project(tmp_path)
    text = 'name = "60 °C"' + STUDY
    path.write_text(text, encoding="utf-8")
    clean = load_study(path)
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_study(path) == clean
    assert clean.name == "60 °C"


def test_assignments_are_toml_or_text():
    texts = ["a.b=1.2e7", "c=tma", "d=2 min", 'e="1"', "f=[1, 2]", "g=x - y"]
    assert list(parse_assignments(texts).values()) == [1.2e7, "tma", "2 min", "1", [1, 2], "x - y"]


def test_dotted_names_and_arrays_need_no_quotes(tmp_path):
    path = write_project(tmp_path, '"tank.level" = { from = "plant.y" }\npipe.T = { from = "a.b" }')
    overrides = {
        "components.plant.parameters.tank.V": 3,
        "components.plant.parameters.k": [[1, 2]],
        "controller.measurements.tank.level.noise": 0.5,
    }
    study = load_study(path, overrides)
    assert study.components["plant"].parameters == {"tank.V": 3, "k[1,1]": 1, "k[1,2]": 2}
    assert list(study.controller.measurements) == ["y", "tank.level", "pipe.T"]
    assert study.controller.measurements["tank.level"].noise == 0.5


def test_extending_keeps_the_parents_paths_and_can_swap_in_an_fmu(tmp_path):
    write_project(tmp_path)
    child = tmp_path / "live" / "live.toml"
    child.parent.mkdir()
    (child.parent / "rig.fmu").touch()
    child.write_text('format = 1\nextends = "../tank.toml"\ncomponents.plant.fmu = "rig.fmu"')
    study = load_study(child)
    assert study.components["plant"].model is None
    assert study.files() == [child.parent / "rig.fmu", tmp_path / "Model.mo"]


def test_a_written_study_moves_with_its_project(tmp_path):
    (tmp_path / "old" / "results").mkdir(parents=True)
    write_study(load_study(write_project(tmp_path / "old")), tmp_path / "old/results/study.toml")
    moved = (tmp_path / "old").rename(tmp_path / "new")
    assert load_study(moved / "results").as_table() == load_study(moved / "tank.toml").as_table()


def test_the_schema_accepts_the_bundled_studies_and_no_typo():
    validator = jsonschema.Draft202012Validator(json.loads(json.dumps(cosim.study_schema())))
    for path in bundled_studies().values():
        validator.validate(read_toml(path))
    assert not validator.is_valid({"format": 1, "controller": {"metod": "tma"}})
    assert not validator.is_valid({"format": 1, "controller": {"tma": {"stepsize": 1}}})


def test_the_schema_describes_keys_by_their_docstrings():
    schema = cosim.study_schema()
    controller, tma = (schema["$defs"][name] for name in ("ControllerSection", "TMASettings"))
    assert controller["properties"]["minimize"]["description"] == "In place of `maximize`."
    assert "whole controller" in controller["properties"]["class"]["description"]
    assert schema["properties"]["duration"]["description"]
    assert any("description" in key for key in tma["properties"].values())


def test_a_fitted_parameter_of_a_subcomponent_needs_no_quotes():
    fit = {"parameters": {"wall": {"G": {"min": 1}, "C": {}}}, "outputs": {"T": "log.T"}}
    assert list(load_study("williams-otto", {"fit": fit}).fit.parameters) == ["wall.G", "wall.C"]


def test_an_inherited_entry_can_be_removed(tmp_path):
    changes = "".join(f"\n[[schedule]]\nat = {at}\nset.plant.u = 1" for at in (60, 120, 180))
    write_project(tmp_path, 'pipe.T = { from = "a.b" }' + changes)
    child = tmp_path / "child.toml"
    child.write_text("""
        format = 1
        extends = "tank.toml"
        remove = [
            "controller.measurements.pipe.T", "schedule.0", "schedule.1", "controller.inputs.u"
        ]
        controller.inputs.v = { to = "plant.u", min = 0, max = 1 }
    """)
    study = load_study(child)
    assert (list(study.controller.measurements), list(study.controller.inputs)) == (["y"], ["v"])
    assert [change.at for change in study.schedule] == [180]
    assert "remove" not in study.as_table()
    assert load_study(child, {"remove": ["controller"]}).controller is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('extends = "williams-otto"\nremove = ["controler"]', "remove: .*mean 'controller'"),
        ('extends = "williams-otto"\nremove = "controller"', "remove: write a list"),
        ('remove = ["controller"]', "remove: nothing is inherited"),
    ],
)
def test_a_removal_that_misses_is_refused(tmp_path, text, message):
    with pytest.raises(cosim.InputError, match=message):
        load_study(write_project(tmp_path, study=f"format = 1\n{text}"))
