import numpy as np
import pytest
from scipy.stats import betabinom, binom

from oracles.fusion_problems import counted_samples_worth, yield_coverage
from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.fusion.bernoulli import fuse_counts, fuse_verdicts, yield_interval


def test_the_worked_example_of_the_paper():
    found = fuse_counts(0.8988, 16, 20)
    assert found.fused.estimate == pytest.approx(0.8451, abs=5e-5)
    assert found.a == pytest.approx(16.10, abs=0.01)
    assert (found.a - 1) / (found.a + found.b - 2) == pytest.approx(0.8988)


@pytest.mark.parametrize(("early", "passed", "total"), [(0.8988, 16, 20), (0.3, 40, 57), (1, 2, 3)])
def test_the_interval_against_ranking_every_count(early, passed, total):
    counts, yields = np.arange(total + 1), np.linspace(0.0005, 0.9995, 1999)
    chances = binom.pmf(counts, total, yields[:, None])
    ranks = chances / betabinom.pmf(counts, total, 1 + 50 * early, 1 + 50 * (1 - early))
    kept = yields[np.sum(chances * (ranks > ranks[:, [passed]]), axis=1) < 0.95]
    assert yield_interval(early, passed, total) == pytest.approx((kept[0], kept[-1]), abs=6e-4)


@pytest.mark.parametrize("early", [0, 0.5, 0.8988, 1])
@pytest.mark.parametrize("total", [1, 20])
def test_the_interval_covers_every_true_yield_whatever_the_prior(early, total):
    assert yield_coverage(early, total, np.linspace(0, 1, 2001)).min() >= 0.95


def test_a_good_prior_saves_samples_and_a_poor_one_loses():
    assert counted_samples_worth(0.9066, 0.8988) >= 140
    assert counted_samples_worth(0.99, 0.8988) < 20


@pytest.mark.parametrize(("early", "passed"), [(0, 0), (0, 20), (1, 20), (1, 19), (1, 0)])
def test_early_yields_of_zero_and_one(early, passed):
    found = fuse_counts(early, passed, 20)
    assert min(early, passed / 20) <= found.fused.estimate <= max(early, passed / 20)
    assert found.fused.high - found.fused.low > 0.1
    assert (found.agreement < 0.05) == (early != passed / 20)


def test_the_prior_counts_for_no_more_samples_than_it_has():
    assert fuse_counts(0.9, 18, 20, early_total=30).prior_weight == pytest.approx(0.6)


def test_early_samples_that_the_late_ones_repeat_do_not_narrow_the_interval():
    verdicts = np.arange(40) % 10 > 0
    plain = clopper_pearson(36, 40)
    repeated = fuse_verdicts(verdicts, verdicts, repeated=40).fused
    assert (repeated.low, repeated.high) == (plain.low, plain.high)
    assert fuse_verdicts(verdicts, verdicts).fused.low > plain.low
