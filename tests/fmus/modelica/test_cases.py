"""Small models that a careless flattener gets wrong, each with its value at 1 s."""

import json
from pathlib import Path

import fmpy
import pytest

from fmus._build import build
from fmus._common.errors import InputError
from fmus._modelica import translate
from tests.fmus.modelica.instant import initial_instant

FOLDER = Path(__file__).with_name("cases")
CASES = {case["file"]: case for case in json.loads((FOLDER / "expected.json").read_text())}
EXTERNAL = CASES.pop("external_function.mo")


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_value(case, request):
    if case["library"] == "msl":
        request.getfixturevalue("standard_library")
    source, name = FOLDER / case["file"], case["variable"]
    libraries = [FOLDER / "lib"] if case["library"] == "lib" else []
    equations = translate(source, case["model"], libraries=libraries)
    if equations.states or equations.memory_size:
        fmu = str(build(source, case["model"], libraries=libraries))
        value = fmpy.simulate_fmu(fmu, stop_time=1, output_interval=1, output=[name])[name][-1]
    else:
        instant = initial_instant(equations, time=1)
        assert instant.failed == []
        value = instant.values[name]
    assert value == pytest.approx(case["right"], rel=1e-3 if name == "eta" else 1e-7)


def test_an_external_function_is_refused_by_name():
    with pytest.raises(InputError, match=r"external_function\.mo:7: .*cubeRoot"):
        translate(FOLDER / EXTERNAL["file"], EXTERNAL["model"])


@pytest.mark.parametrize(
    ("file", "warning"),
    [
        ("stale_import.mo", "stale_import.mo:3: this import is ignored"),
        ("unit_string.mo", 'unit_string.mo:2: the unit "m^3/s"'),
        ("name_like_class.mo", "name_like_class.mo:6: the component 'Pipe' hides its own class"),
    ],
)
def test_a_harmless_slip_is_a_warning(file, warning):
    (given,) = translate(FOLDER / file, CASES[file]["model"]).warnings
    assert warning in given
