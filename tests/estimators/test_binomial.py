from dataclasses import astuple

import numpy as np
import pytest
from scipy import stats

from orchestrator.estimators.binomial import (
    clopper_pearson,
    clustered_interval,
    confidence_sequence,
)


@pytest.mark.parametrize(("bad", "lots"), [(0, 1), (0, 20), (1, 20), (7, 9), (5, 5), (40, 2000)])
def test_lots_that_fail_whole_against_clopper_pearson(bad, lots):
    found = clustered_interval(np.repeat(np.arange(lots) < bad, 10), 10)
    assert astuple(found) == pytest.approx(astuple(clopper_pearson(bad, lots)), rel=5e-3)


@pytest.mark.parametrize("lots", [2, 5, 60])
def test_against_gaffkes_bound_by_brute_force(lots):
    rng = np.random.default_rng(lots)
    events = rng.random((lots, 40)) < rng.beta(0.7, 3, (lots, 1))
    weights = rng.dirichlet(np.ones(lots + 1), 50_000)
    means = weights[:, 1:] @ events.mean(axis=1)
    found = clustered_interval(events.ravel(), 40)
    assert found.low == pytest.approx(np.quantile(means, 0.025), abs=0.005)
    assert found.high == pytest.approx(np.quantile(means + weights[:, 0], 0.975), abs=0.005)


def test_a_lot_cut_short_keeps_the_counted_estimate():
    found = clustered_interval(np.arange(101) == 100, 50)
    assert found.low <= found.estimate == 1 / 101 < found.high


@pytest.mark.parametrize(("truth", "target"), [(0.05, 0.05), (0.3, 1e-9), (0.9, 0.8)])
def test_a_look_after_every_trial_ever_misses_with_under_five_percent(truth, target):
    unmissed = np.ones(1)
    for total in range(1, 201):
        unmissed = np.convolve(unmissed, [1 - truth, truth])
        for count in np.flatnonzero(unmissed > 1e-5)[[0, -1]]:
            found = confidence_sequence(count, total, target=target)
            unmissed[count] *= found.low <= truth <= found.high
    assert 0.95 <= unmissed.sum() < 1


def test_the_ends_lie_where_the_likelihood_is_a_twentieth_of_its_average():
    found = confidence_sequence(7, 300, target=0.01)
    average = 0.8 * stats.betabinom.pmf(7, 300, 1, 99) + 0.2 * stats.betabinom.pmf(7, 300, 0.5, 0.5)
    assert stats.binom.pmf(7, 300, [found.low, found.high]) == pytest.approx(average / 20)


def test_unanimous_trials_leave_one_end_open():
    none, all_ = (confidence_sequence(count, 50, target=1e-100) for count in (0, 50))
    assert none.low == 0 < none.high < 0.1
    assert 0.8 < all_.low < all_.high == 1
