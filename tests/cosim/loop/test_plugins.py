import pytest

import cosim
from tests.cosim.tanks import write_project


def with_class(folder, role, body, **overrides):
    (folder / "mine.py").write_text(
        "from controllers import Modifiers\n"
        "class Mine:\n"
        "    def __init__(self, problem): pass\n"
        f"    def step(self, sample, *rest): {body}\n"
    )
    return {"duration": 120, f"controller.{role}": "mine.py:Mine", **overrides}


@pytest.mark.parametrize(
    ("role", "body", "message"),
    [
        ("observer", "return sample.outputs", "ndarray. Return a controllers.Estimate"),
        ("estimator", "pass", "NoneType. Return a controllers.Modifiers"),
        ("estimator", "return Modifiers(probe=[1, 2])", r"`probe`.*\(2,\).*\(1,\)"),
        ("estimator", "return Modifiers(diagnostics={'mood': 'good'})", "'mood' as a str"),
        ("optimiser", "return [1]", "Return a controllers.Move"),
        ("class", "pass", "returned a NoneType"),
        ("class", "return 1 / 0", r"mine\.py:4: ZeroDivisionError"),
    ],
)
def test_a_wrong_answer_is_refused_before_the_run(tmp_path, role, body, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.check(write_project(tmp_path), set=with_class(tmp_path, role, body))


def test_changing_the_sample_in_place_lifts_no_limit(tmp_path):
    body = "sample.inputs[0] += 5; sample.limits.input_max[0] = 99; return sample.inputs"
    overrides = with_class(tmp_path, "class", body, **{"controller.inputs.u.max_move": 2})
    result = cosim.run(write_project(tmp_path), set=overrides, report=False)
    assert list(result.signals["plant.u"][::3]) == [3, 5, 7, 8, 8]


OWN = """
from controllers import Modifiers, Move

class Whole:
    def __init__(self, problem, level=2): self.level = level
    def step(self, sample): return [self.level]

class Forcing(Whole):
    def step(self, sample, estimate): return Modifiers(forced_inputs=[3])

class Moving(Whole):
    def step(self, sample, estimate, modifiers): return Move([4])

class TMA(Whole): pass
"""


def test_compare_runs_own_classes_in_their_roles_beside_a_built_in_method(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    study, short = write_project(tmp_path), {"duration": 120, "controller.method": "none"}
    own = {"controller.class": "own.py:Whole", "controller.options.class.level": 5}
    methods = "none, own.py:Forcing, own.py:Moving"
    results = cosim.compare(study, methods, set=short | own, score=False, out="compared")
    alone = cosim.run(study, set=short, score=False, report=False)
    last = {name: result.signals["plant.u"].iloc[-1] for name, result in results.items()}
    assert last == {
        "none": alone.signals["plant.u"].iloc[-1],
        "Forcing": 3,
        "Moving": 4,
        "Whole": 5,
    }
    assert results["Forcing"].summary["method"] == "none + Forcing"
    assert 'href="Whole/report.html"' in results.report.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("methods", "keys", "message"),
    [
        ("none,lost.py:Whole", {}, "lost.py is not here or beside the study"),
        ("none,own.py:Hole", {}, "Did you mean 'Whole'"),
        ("tma,own.py:TMA", {}, "two methods are named 'TMA'"),
        ("observer=own.py:Whole", {}, "Return a controllers.Estimate"),
        ("none,tma", {"controller.estimator": "rls"}, r"controller\.estimator.*every method"),
    ],
)
def test_compare_refuses_before_any_run(tmp_path, methods, keys, message):
    (tmp_path / "own.py").write_text(OWN)
    with pytest.raises(cosim.InputError, match=message):
        cosim.compare(write_project(tmp_path), methods, set=keys, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
