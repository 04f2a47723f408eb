"""What every importer must do. The real PyFMI takes part wherever it is installed."""

import sys
from importlib.util import find_spec

import pytest

from cosim._master import System
from fmus._common.errors import InputError, RunError
from tests.cosim.master.examples import HERE, alone, casadi_ball, python_fmu

HAS_PYFMI = find_spec("pyfmi") is not None


@pytest.fixture(params=["fmpy", "pyfmi", "pyfmi stand-in"])
def importer(request, monkeypatch):
    if request.param == "pyfmi" and not HAS_PYFMI:
        pytest.skip("PyFMI is not installed")
    if request.param == "pyfmi stand-in":
        monkeypatch.setattr(sys, "path", [str(HERE / "stand_in"), *sys.path])
    return request.param.split()[0]


def test_every_type_is_set_stepped_read_and_restored(importer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wiring = alone(
        python_fmu("lag"),
        importer=importer,
        parameters={"tau": 2.0, "label": "Kühler"},
        start={"u": 1.0, "y": 0.2, "increment": 3, "enabled": False},
    )
    names = ["u", "increment", "enabled", "y", "count", "high"]
    assert wiring.columns == [f"plant.{name}" for name in names]
    with System(wiring, start_time=10.0) as system:
        assert system.row() == [1.0, 3, 0, 0.2, 0, 0]
        assert system.text("plant.label") == "Kühler"
        system.step()
        assert system.row() == pytest.approx([1.0, 3, 0, 0.4, 0, 0])
        snapshot = system.save()
        for _ in range(2):
            system.set("plant.enabled", 1.0)
            system.set("plant.tau", 1.0)
            system.step()
            assert (system.time, system.row()) == (11.0, pytest.approx([1.0, 3, 1, 0.7, 3, 1]))
            system.restore(snapshot)
            assert (system.time, system.get("plant.y")) == (10.5, pytest.approx(0.4))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("fault", "reason"), [("discard", "discarded"), ("crash", "crashed")])
def test_a_failed_step_names_the_fmu_and_the_time(importer, fault, reason):
    parameters = {"fault": fault, "fault_time": 1.0}
    levels = []
    with (
        pytest.raises(RunError, match=rf"'plant' \(Lag.fmu\) failed at t = 1 s: .*{reason}"),
        System(alone(python_fmu("lag"), importer=importer, parameters=parameters)) as system,
    ):
        for _ in range(5):
            levels.append(system.get("plant.y"))
            system.step()
    assert levels == [1.0, 0.5, 0.25]


def test_a_warning_does_not_stop_pyfmi(monkeypatch):
    monkeypatch.setattr(sys, "path", [str(HERE / "stand_in"), *sys.path])
    with System(alone(python_fmu("lag"), importer="pyfmi")) as system:
        system.set("plant.u", -273)
        system.step()
        assert system.get("plant.y") == -136
        assert "it is cold" in system.messages()[0][1]


def test_pyfmi_is_refused_for_model_exchange():
    with pytest.raises(InputError, match=r"^components.plant.importer: .* FMI 2 Co-Simulation"):
        alone(casadi_ball(), importer="pyfmi")


@pytest.mark.skipif(HAS_PYFMI, reason="PyFMI is installed")
def test_missing_pyfmi_says_how_to_get_it():
    with pytest.raises(InputError, match="conda install"):
        alone(python_fmu("lag"), importer="pyfmi")
