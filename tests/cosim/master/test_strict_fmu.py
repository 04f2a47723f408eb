"""The master against an FMU that enforces the standard's calling order."""

import math
import subprocess
import sys

import pytest

import cosim
from cosim._master import Component, System, Wiring, check_accuracy
from cosim._process import Child
from fmus._common.errors import InputError, RunError
from tests.cosim.master.examples import Ramp, alone, altered, own, simulate, strict

INTERFACES = ["co-simulation", "model-exchange"]


def here(**settings):
    return Component(strict(), isolate=False, **settings)


def write_study(folder, top, rest=""):
    text = f"format = 1\n{top}\n[components.plant]\nfmu = '{strict()}'\n{rest}"
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def test_the_fmu_does_catch_a_breach_and_its_message_is_formatted():
    with System(Wiring({"a": here()}, {}, {}, 0.5)) as system:
        bare = system._loaded["a"]
        u = [system.wiring.variables["a.u"]]
        bare.writer(u)([1.0])
        with pytest.raises(RunError, match="Breach: get after set"):
            bare.reader(u)()


@pytest.mark.parametrize("isolate", [False, True])
def test_steps_are_final_and_of_one_size(isolate):
    settings = {"parameters": {"k": 3.0}, "start": {"u": 1.0}, "isolate": isolate}
    signals = simulate(alone(strict(), step=0.1, **settings), 10)
    assert signals["plant.x"][-1] == pytest.approx(3 * (1 - math.exp(-1)))


@pytest.mark.parametrize("scheme", ["gauss-seidel", "jacobi"])
@pytest.mark.parametrize("own_step", [None, 0.25, 1.0])
def test_nothing_is_read_between_a_set_and_the_next_step(scheme, own_step):
    components = {"a": here(), "b": here(step=own_step), "c": Component(own("Lag"))}
    connections = {"a.u": "log.t", "b.u": "a.y", "c.u": "b.y"}
    signals = simulate(Wiring(components, connections, {"log": Ramp()}, 0.5, scheme), 4)
    assert signals["a.u"] == [0, 0.5, 1, 1.5, 2]
    assert signals["a.y"] == [0, 0, 1, 2, 3]  # of the input over the step before
    assert signals["b.u"][-1] == 3
    assert signals["c.u"] == signals["b.y"]


def test_a_loop_is_solved_by_steps_that_are_repeated_and_still_final():
    feedback = Component(own("Static"), parameters={"gain": -1.0, "bias": 3.0})
    wiring = Wiring({"a": here(), "b": feedback}, {"a.u": "b.y", "b.u": "a.y"}, {}, 0.5)
    assert wiring.repeated_loops
    assert simulate(wiring, 2)["a.x"][-1] == pytest.approx(1 - math.exp(-1))


@pytest.mark.parametrize("interface", INTERFACES)
def test_a_step_is_not_final_while_an_earlier_state_is_kept(interface):
    with System(Wiring({"a": here(interface=interface)}, {}, {}, 0.5)) as system:
        system.set("a.u", 2.0)
        snapshot = system.save()
        system.step(2)
        system.set("a.u", 5.0)
        system.restore(snapshot)
        system.step()
        assert system.reader(["a.clock", "a.y"])() == [0.5, 4]


def test_parameters_pass_along_connections_at_the_start():
    components = {"b": here(start={"u": 1.0}), "c": here(), "a": here(parameters={"k": 3.0})}
    signals = simulate(Wiring(components, {"b.k": "a.twice_k", "c.u": "a.k"}, {}, 1.0), 1)
    assert signals["b.x"][1] == pytest.approx(6 * (1 - math.exp(-1)))
    assert signals["c.y"] == [6, 6]
    with pytest.raises(InputError, match=r"a parameter, and 'a.x' varies"):
        Wiring(components, {"b.k": "a.x"}, {}, 1.0)


def test_model_exchange_hears_of_each_step_of_the_solver():
    plant = here(interface="model-exchange", start={"u": 1.0}, record=["notices"])
    signals = simulate(Wiring({"a": plant}, {}, {}, 5.0), 1)
    assert signals["a.x"][1] == pytest.approx(1 - math.exp(-5), rel=1e-6)
    assert signals["a.notices"][1] > 20  # no method reaches 1e-8 here in fewer


def test_scoring_starts_the_fmu_anew_for_each_steady_state(tmp_path):
    (tmp_path / "M.mo").write_text(
        "model M input Real u(start=1); output Real x(start=0); equation der(x) = u - x; end M;"
    )
    rest = """parameters = { k = 2 }
[controller]
method = "none"
source = "M.mo"
model = "M"
sample_time = 1
maximize = "3*x - u^2"
inputs.u = { to = "plant.u", min = 0, max = 8 }
measurements.x = { from = "plant.x" }
"""
    study = write_study(tmp_path, "duration = 40\nstep = 0.25", rest)
    summary = cosim.run(study, out=tmp_path / "out", report=False).summary
    assert summary["optimum"] == pytest.approx(9, rel=1e-6)
    assert summary["final_profit"] == pytest.approx(6.75, abs=0.05)


def test_an_isolated_fmu_runs_ahead_with_the_same_result_and_few_exchanges(tmp_path, monkeypatch):
    (tmp_path / "log.csv").write_text("time,u\n" + "".join(f"{t},{t % 7}\n" for t in range(101)))
    rest = f"""[components.free]
fmu = '{strict()}'
[tables.log]
file = "log.csv"
[connections]
"plant.u" = "log.u"
[[schedule]]
at = 33.3
set = {{ "free.u" = 1 }}
"""
    study = write_study(tmp_path, "duration = 100\nstep = 0.1", rest)
    exchanges, call = [], Child.call
    monkeypatch.setattr(Child, "call", lambda *given: exchanges.append(1) or call(*given))
    apart = cosim.run(study, out=tmp_path / "apart", report=False).signals
    inside = {f"components.{name}.isolate": False for name in ("plant", "free")}
    together = cosim.run(study, set=inside, out=tmp_path / "together", report=False).signals
    assert apart.equals(together)
    assert list(apart["free.u"][332:335]) == [0, 1, 1]
    assert len(exchanges) < 400  # of 2000 steps; about 40 on an idle machine


def test_a_lone_fmus_rows_are_the_same_when_they_come_in_blocks(tmp_path):
    rest = 'record = ["clock"]\n[[schedule]]\nat = 33.3\nset = { "plant.u" = 1 }'
    study = write_study(tmp_path, "start_time = -10\nduration = 100\nstep = 0.1", rest)
    for isolate in (True, False):
        changes = {"components.plant.isolate": isolate}
        cosim.run(study, set=changes, out=tmp_path / str(isolate), report=False)
    apart, together = ((tmp_path / name / "signals.csv").read_text() for name in ("True", "False"))
    assert apart == together
    assert apart.count("\n") == 1002


def test_a_crash_far_ahead_is_reported_at_its_time_with_all_rows_before(tmp_path):
    study = write_study(tmp_path, "duration = 5000\nstep = 1", "parameters = { crash_at = 1234 }")
    with pytest.raises(RunError, match=r"'plant' .* failed at t = 1234 s: its process crashed"):
        cosim.run(study, out=tmp_path / "out", report=False)
    assert list(cosim.Result(tmp_path / "out").signals["time"]) == list(range(1235))


@pytest.mark.parametrize("speed", ['"fast"', '"Speed.fast"', "5"])
def test_an_enumeration_is_set_by_name_and_text_is_a_start_value(speed, tmp_path):
    rest = f'isolate = false\nparameters.speed = {speed}\nstart = {{ u = 1, recipe = "B" }}'
    result = cosim.run(
        write_study(tmp_path, "duration = 1\nstep = 1", rest), out=tmp_path / "out", report=False
    )
    assert result.signals["plant.x"][1] == pytest.approx(1 - math.exp(-5))


@pytest.mark.parametrize("speed", ["quick", 3, True])
def test_a_wrong_item_is_refused_with_the_choices(speed):
    with pytest.raises(InputError, match=r'has no item .* "slow" \(1\), "fast" \(5\)'):
        alone(strict(), parameters={"speed": speed})


def test_a_step_that_does_not_fit_the_fmus_own_is_warned_of_and_not_halved_into(tmp_path):
    fixed = {"<DefaultExperiment/>": '<DefaultExperiment stepSize="0.1"/>'}
    fmu = altered(strict(), tmp_path / "fixed.fmu", xml=fixed)
    (warning,) = alone(fmu, step=0.25).warnings
    assert "takes fixed steps of 0.1 s, and its step here, 0.25 s, is no multiple" in warning
    wiring = alone(fmu, step=0.3, isolate=False, record=["steps"])
    assert wiring.warnings == check_accuracy(wiring, 0.9) == []


WITHOUT_FMPYS_BINARIES = """
import ctypes, pytest, sys
load = ctypes.cdll.LoadLibrary
def refuse_fmpys(path):
    if "fmpy" in str(path):
        raise OSError("wrong ELF class")
    return load(path)
ctypes.cdll.LoadLibrary = refuse_fmpys
from cosim._master import component
component._choose_isolation = lambda *arguments: False
status = pytest.main(["-n0", "-q", "-p", "no:cacheprovider", *sys.argv[1:]])
assert "cosim._master.importers.radau" in sys.modules and "fmpy.logging" not in sys.modules
sys.exit(status)
"""


def test_on_arm_linux_messages_and_model_exchange_need_none_of_fmpys_binaries():
    chosen = "catch_a_breach or hears_of or not_final or event_inside or error_quotes"
    files = [__file__, __file__.replace("strict_fmu", "foreign_fmus")]
    command = [sys.executable, "-c", WITHOUT_FMPYS_BINARIES, *files, "-k", chosen]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
