import pytest
from fmpy.validation import validate_fmu

import cosim
import fmus

MODEL = """
model E
  type Mode = enumeration(off, low, high);
  parameter Mode mode = Mode.low;
  input Mode wish;
  output Real y = if mode == Mode.high then 3 elseif mode == Mode.low then 2 else 1;
  output Real z = if wish == Mode.high then 30 elseif wish == Mode.low then 20 else 10;
end E;
"""
STUDY = """
format = 1
duration = 2
step = 1
components.c = { source = "E.mo", model = "E", start.wish = "low" }
schedule = [{ at = 1, set = { "c.wish" = "Mode.high" } }]
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "E.mo").write_text(MODEL)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.mark.parametrize("mode", ["high", "Mode.high", 3])
def test_a_models_enumerations_are_set_by_name_or_number(mode, study):
    signals = cosim.run(study, set={"components.c.parameters.mode": mode}, report=False).signals
    assert list(signals["c.y"]) == [3, 3, 3]
    assert list(signals["c.z"]) == [20, 30, 30]


@pytest.mark.parametrize("key", ["parameters.mode", "start.wish"])
def test_an_unknown_item_is_refused_with_the_choices(key, study):
    with pytest.raises(cosim.InputError, match=rf'{key}: .* no item .*"off" \(1\), "low"'):
        cosim.check(study, set={f"components.c.{key}": "hihg"})


def test_the_fmu_declares_them_validly(study):
    assert validate_fmu(str(fmus.build(study.with_name("E.mo"), "E"))) == []
