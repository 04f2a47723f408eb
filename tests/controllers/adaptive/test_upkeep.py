"""Refits and reviews that are spread over samples."""

import io
from functools import cache

import numpy as np
import pytest

from controllers._adaptive.learning import upkeep, work
from controllers._adaptive.learning.refit import _filter, _residuals
from controllers._adaptive.learning.regression import regress
from controllers._adaptive.observer import AdaptiveObserver
from tests.controllers.adaptive.test_closed_loop import SAMPLE_TIME, close, reactor, spoil_y


@cache
def recorded(delay=0):
    problem = reactor(False, delay=delay * SAMPLE_TIME) if delay else reactor(False)
    late = spoil_y(lambda k, seen: seen[max(k - delay, 0)])
    return problem, close(problem, 66, noise=0.003, alter=late)[1].samples


@pytest.mark.parametrize("delay", [0, 3])
def test_an_observer_restored_at_every_sample_goes_on_exactly(delay):
    problem, samples = recorded(delay)
    whole, relay, interrupted = AdaptiveObserver(problem), AdaptiveObserver(problem), 0
    for index, sample in enumerate(samples):
        expected, found = whole.step(sample).belief, relay.step(sample).belief
        np.testing.assert_allclose(found.coefficients.mean, expected.coefficients.mean, atol=1e-10)
        np.testing.assert_allclose(found.outputs, expected.outputs, atol=1e-10)
        if index >= 40:
            file = io.BytesIO()
            np.savez(file, **relay.state())
            file.seek(0)
            relay.restore(np.load(file))
            interrupted += relay._upkeep._refit.is_begun
    assert interrupted >= 2


def test_adopting_a_refit_loses_no_reading_that_came_meanwhile(monkeypatch):
    monkeypatch.setattr(upkeep, "_REVIEWS", ())
    monkeypatch.setattr("controllers._adaptive.learning.refit._revise_variances", lambda *_: None)
    monkeypatch.setattr("controllers._adaptive.learning.learner._HERE_TIME", np.inf)
    problem, samples = recorded(3)
    observer, adopted = AdaptiveObserver(problem), 0
    for sample in samples:
        was_begun, learner = observer._upkeep._refit.is_begun, observer._learner
        observer.step(sample)
        if was_begun and not observer._upkeep._refit.is_begun:
            adopted += 1
            rows = learner.history.rows
            assert rows["counts"].sum(axis=0).tolist() == [len(rows)] * 2
            residuals = _residuals(work.at_once(_filter(learner, len(rows)))[0])
            batch = regress(residuals.T @ residuals, learner.variances.coefficients)
            np.testing.assert_allclose(learner.posterior.mean, batch.mean, atol=2e-3)
    assert adopted >= 2


def test_a_chore_does_no_more_than_its_allowance_in_a_sample():
    done = []

    def task(learner, pieces):
        for _ in range(pieces):
            yield work._ALLOWANCE / 3.5
            done[-1] += 1
        return "finished"

    learner = AdaptiveObserver(reactor(False))._learner
    chore = work.Chore(task, learner)
    chore.begin(learner, 7)
    while chore.is_begun:
        done.append(0)
        result = chore.advance()
    assert (done, result) == ([3, 3, 1], "finished")


def test_a_delay_that_was_not_declared_is_found_by_a_spread_review(monkeypatch):
    monkeypatch.setattr(upkeep, "_YOUNG", 0)
    monkeypatch.setattr("controllers._adaptive.observer._ALARM", np.inf)
    controller, _ = close(samples=60, alter=spoil_y(lambda k, seen: seen[max(k - 3, 0)]))
    found = {each.kind: each.value for each in controller.findings()}
    assert found["delay"] == 3 * SAMPLE_TIME
