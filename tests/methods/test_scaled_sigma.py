from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from oracles import limit_states as states
from oracles.calibration import calibrate, informed_by
from oracles.limit_states import LimitState, variables
from orchestrator.methods import scaled_sigma

run = partial(scaled_sigma.run, samples=10_000, precision=0.1)


@pytest.mark.parametrize("name", states.PUBLISHED)
def test_calibration(name):
    found = calibrate(run, states.PUBLISHED[name](7e-6, 32), 15)
    assert found.coverage >= 0.8
    assert found.width <= 180
    assert found.doubted <= 0.14


def test_pass_or_fail_is_enough():
    found = calibrate(run, states.binary(states.union(7e-6, 32)), 10)
    assert found.coverage >= 0.8
    assert found.doubted <= 0.2


def test_an_earlier_design_narrows_the_interval_and_it_still_covers():
    found = calibrate(informed_by(states.union(7e-5, 32)), states.union(7e-6, 32), 12)
    assert found.coverage >= 0.8
    assert found.width <= 30


def test_the_published_prior_covers_badly_and_says_so():
    found = calibrate(informed_by(states.union(7e-5, 32), "paper"), states.union(7e-6, 32), 8)
    assert found.coverage < 0.7
    assert found.doubted == 1


def test_the_prior_of_an_unrelated_design_is_dropped():
    unrelated = run(states.union(7e-5, 200, 100).problem())
    problem = states.linear(7e-6, 20).problem()
    result = run(problem, prior=scaled_sigma.prior_of(unrelated.details))
    assert not result.details["prior"]["used"]
    assert "prior was dropped" in result.warnings[0]
    assert result.failure == run(problem).failure


def test_failure_that_sets_in_steeply_still_gets_scales_in_range():
    points = run(states.sphere(1e-6, 200, 200).problem()).details["scales"]
    assert points[0]["estimate"] < 0.03
    assert 0.1 < points[-1]["estimate"] < 0.6


def with_fragile_models(state, beyond):
    """The simulator gives up when a variable that does not matter is drawn `beyond` sigmas out."""

    def margins(x):
        return np.where(np.abs(x[:, 20:]).max(axis=1) > beyond, -np.inf, state.margins(x))

    return replace(state, margins=margins)


def test_the_scales_stay_where_the_device_models_hold():
    state, covered = with_fragile_models(states.linear(1e-9, 60), 25), 0
    for seed in range(1, 11):
        log = []
        result = run(state.problem(seed, log))
        assert result.details["scales"][-1]["scale"] <= 6.1
        assert state.problem().evaluate(np.vstack(log)).errored.sum() < 35
        assert "the fit leaves those samples out" in result.warnings[0]
        covered += result.failure.low < state.truth < result.failure.high
    assert covered >= 8


def test_given_scales_beyond_the_device_models_are_doubted():
    state = with_fragile_models(states.linear(7e-6, 60), 25)
    result = run(state.problem(), scales=[1.6, 2.4, 3.7, 5.7, 8.5])
    assert not result.details["trusted"]
    assert "could not be simulated with sigmas enlarged 8.5 times" in " ".join(result.warnings)


def test_failures_that_are_all_errors_are_still_estimated_and_doubted():
    state = states.distorted(states.linear(7e-6, 20), lambda m: np.where(m < 0, -np.inf, m))
    result = run(state.problem())
    assert result.failure.low < state.truth < result.failure.high
    assert not result.details["trusted"]


def test_only_the_chosen_variables_are_scaled():
    log, scaled = [], np.arange(24) < 20
    result = run(states.linear(1e-4, 24).problem(log=log), scales=[1.5, 2, 3, 4, 6], scaled=scaled)
    assert log[-1][-1000:].std(axis=0) == pytest.approx(np.where(scaled, 6, 1), rel=0.12)
    assert result.details["trusted"]


def test_unscaled_variables_that_matter_are_doubted():
    result = run(states.linear(1e-5, 20).problem(), scaled=np.arange(20) >= 3)
    assert any("bounded or not scaled" in warning for warning in result.warnings)


def test_counts_that_the_model_cannot_follow_are_doubted():
    def shells(x):
        return np.cos(4 * np.log(1e-9 + np.mean(x**2, axis=1))) + 0.6

    result = run(LimitState(shells, 0, variables(60)).problem(), scales=[1.2, 1.5, 2, 3, 4])
    assert result.details["fit"]["p_value"] < 1e-6
    assert not result.details["trusted"]


def test_given_scales_that_see_nothing_give_a_bound():
    result = run(states.linear(1e-12, 20).problem(), scales=[1.1, 1.2, 1.3])
    assert result.failure.estimate == 0
    assert 1e-12 < result.failure.high < 1e-4
