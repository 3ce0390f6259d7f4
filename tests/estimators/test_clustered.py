from dataclasses import astuple

import numpy as np
import pytest

from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.clustered import clustered_interval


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
