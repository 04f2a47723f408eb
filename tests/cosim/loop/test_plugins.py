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


def test_compare_refuses_a_class_that_would_stand_for_every_method(tmp_path):
    with pytest.raises(cosim.InputError, match=r"controller\.class.*every method"):
        cosim.compare(write_project(tmp_path), set=with_class(tmp_path, "class", "return 1"))
