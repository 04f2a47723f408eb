"""What a live run learns before it starts, and what it asks of its sensors. No rig is needed."""

import numpy as np
import pytest

import cosim
from controllers import Sample
from cosim._loop.lesson import Lesson, kept_samples
from cosim._loop.sensor_watch import SensorWatch
from cosim._setup import set_up
from cosim._setup.controller import read_start
from cosim._study import load_study
from tests.cosim.rig.cooker import simulation


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cooker")


@pytest.fixture(scope="module")
def setup(folder):
    return set_up(load_study(simulation(folder, {"controller.method": "none"})))


@pytest.fixture(scope="module")
def problem(setup):
    return setup.control.design.problem(*read_start(setup, setup.control, contact_rig=False))


@pytest.fixture(scope="module")
def earlier(folder, setup):
    return cosim.run(setup.study.path, out=folder / "earlier", report=False, score=False)


def learned(source, setup, problem, summary, folder):
    Lesson(source, setup, {"rig.T": "TT101.PV"}, summary).keep_in(folder, problem)
    return list(kept_samples(folder, setup))


def test_a_run_is_learned_from_as_it_was_recorded_and_ends_before_the_start(
    setup, problem, earlier, tmp_path
):
    samples = learned(earlier.folder, setup, problem, earlier.summary, tmp_path)
    rows = earlier.signals.iloc[::2]
    assert [sample.outputs[0] for sample in samples] == list(rows["controller.measured.T"])
    assert [sample.inputs[0] for sample in samples] == list(rows["controller.applied.P"])
    assert set(np.diff([sample.time for sample in samples])) == {1200}
    assert samples[-1].time < -5 * problem.time_constant


def test_a_historians_log_is_sampled_and_converted(setup, problem, earlier, tmp_path):
    (log := tmp_path / "log.csv").write_text(
        "time;P [W];rig.q;Tin;TT101.PV [K]\n"
        "2030-01-01 08:00;3000;1,5;20;313,15\n"
        "2030-01-01 08:20;4000;1,5;20;314,15\n"
        "2030-01-01 08:40;4000;1,5;21;316,15\n"
        "2030-01-01 10:00;4000;1,5;21;317,15\n"
    )
    samples = learned(log, setup, problem, earlier.summary, tmp_path)
    assert list(np.diff([sample.time for sample in samples])) == [1200, 1200, 4800]
    assert [sample.outputs[0] for sample in samples] == pytest.approx([40, 41, 43, 44])
    assert [sample.inputs[0] for sample in samples] == [3, 3, 4, 4]
    log.write_text("time,P,q,Tin\n0,1,1,20\n1200,1,1,20\n")
    with pytest.raises(cosim.InputError, match=r"no column 'T' or 'rig\.T' or 'TT101\.PV'"):
        learned(log, setup, problem, earlier.summary, tmp_path)


def test_a_run_of_another_loop_is_refused(setup, problem, earlier, tmp_path):
    ours = earlier.summary | {"loop": earlier.summary["loop"] | {"inputs": {"steam": "rig.steam"}}}
    with pytest.raises(cosim.InputError, match="are P, q, and this study's are steam"):
        learned(earlier.folder, setup, problem, ours, tmp_path)


def test_forever_and_its_options_need_a_rig(setup):
    with pytest.raises(cosim.InputError, match="only a run on a rig"):
        cosim.check(setup.study.path, set={"duration": "forever"})
    for option in ({"learn_from": "log.csv"}, {"metrics": 0}):
        with pytest.raises(cosim.InputError, match="has no live rig"):
            cosim.run(setup.study.path, **option)


def sample(setup, count, T, P, q=1.0):
    phase, arrays = setup.phases[0], map(np.array, ([T], [P, q], [20.0]))
    return Sample(1200.0 * count, *arrays, phase.parameters, phase.limits)


def test_no_input_may_move_towards_a_limit_whose_sensor_is_missing(setup, problem):
    watch = SensorWatch(problem, [])
    limits = watch.screen(sample(setup, 0, np.nan, 3.0))[0].limits
    assert list(limits.input_min) == list(limits.input_max) == [3, 1]  # nothing is seen at all

    watch = SensorWatch(problem, [0])
    watch.screen(sample(setup, 0, 40.0, 3.0))
    limits = watch.screen(sample(setup, 1, 40.0, 5.0))[0].limits
    assert (limits.input_max[0], limits.input_min[1]) == (5, 1)  # no more heat, and no less flow


def test_a_sensor_is_frozen_only_if_it_should_have_answered_and_has_had_time(setup, problem):
    def frozen(power, reading):
        watch = SensorWatch(problem, [0])
        found = [watch.screen(sample(setup, n, reading(n), power(n)))[1] for n in range(20)]
        return [bool(rows) for rows in found]

    assert not any(frozen(lambda n: 3 + 0.01 * n, lambda n: 40.0))
    assert not any(frozen(lambda n: 3 + 0.3 * n, lambda n: 40.0 + n // 4))
    # Two time constants are 4.4 samples.
    assert frozen(lambda n: 3.0 + 2 * (n > 0), lambda n: 40.0) == [False] * 6 + [True] * 14
    # It freezes on its way up, under a heater that is already far too high.
    overdriven = frozen(lambda n: 3.0 + 7 * (n > 0), lambda n: 40.0 + 5 * min(n, 1))
    assert overdriven.index(True) == 6  # the model passes 60 at the third sample
