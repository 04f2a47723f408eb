from cosim._master import Component, Wiring, check_accuracy
from tests.cosim.master.examples import alone, altered, own, python_fmu


def test_a_fixed_step_fmu_is_reported_until_its_step_is_short_enough():
    (warning,) = check_accuracy(alone(python_fmu("lag"), step=0.5), 0.5)
    # One Euler step gives 0.5, and two give 0.5625, in a range of 0.4375.
    assert "halving the step changes 'plant.y' by 14.3 % of its range. Lag.fmu may" in warning
    finer = Wiring({"plant": Component(python_fmu("lag"), step=0.002)}, {}, {}, 0.5)
    assert check_accuracy(finer, 0.5) == []


def test_a_move_shows_the_error_of_a_plant_at_rest():
    resting = alone(python_fmu("lag"), start={"u": 1.0})
    assert len(check_accuracy(resting, 2, {"plant.u": 1.1})) == 1


def test_an_error_controlled_fmu_passes_and_coarse_coupling_does_not():
    assert check_accuracy(alone(own("Lag")), 5) == []
    components = dict.fromkeys("ab", Component(own("Lag")))
    (warning,) = check_accuracy(Wiring(components, {"b.u": "a.x"}, {}, 0.5), 5)
    assert warning.startswith("components.b: halving the step changes 'b.x'")


def test_a_rig_is_never_run(tmp_path):
    changes = {'generationTool="PythonFMU': 'generationTool="plantloop hardware'}
    libraries = ["linux64/Lag.so", "win64/Lag.dll", "darwin64/Lag.dylib"]
    unloadable = {f"binaries/{library}": b"" for library in libraries}
    rig = altered(python_fmu("lag"), tmp_path / "rig.fmu", xml=changes, adding=unloadable)
    assert check_accuracy(alone(rig), 1) == [
        "The accuracy was not checked, because the check would drive the rig."
    ]
