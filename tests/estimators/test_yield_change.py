import numpy as np
import pytest
from scipy import stats

from orchestrator.estimators.change import Criterion
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.yield_change import compare_counts, compare_flips, compare_intervals

ONE = Criterion()


def flipped(broke, fixed, both=20, total=1000):
    index = np.arange(total)
    return (index >= broke) & (index < broke + both + fixed), index < broke + both


def failing(count, total):
    return np.arange(total) < count


@pytest.mark.parametrize(("broke", "fixed"), [(5, 0), (12, 3), (3, 12), (1, 1)])
def test_flips_against_the_exact_binomial_test(broke, fixed):
    found = compare_flips(*flipped(broke, fixed), ONE)
    exact = stats.binomtest(broke, broke + fixed, alternative="greater").pvalue
    assert (found.broke, found.fixed) == (broke, fixed)
    assert found.judgement.p_value == pytest.approx(exact)
    assert found.change.low <= (broke - fixed) / 1000 <= found.change.high


def test_more_tests_ask_for_more_flips():
    assert compare_flips(*flipped(5, 0), ONE).judgement.finding == "worse"
    assert compare_flips(*flipped(5, 0), Criterion(tests=4)).judgement.finding == "unsettled"


@pytest.mark.parametrize("both", [0, 3, 10])
def test_no_flips_is_no_regression(both):
    assert compare_flips(*flipped(0, 0, both, total=10), ONE).judgement.finding == "held"


def test_flips_within_one_lot_count_once():
    lots = np.repeat(np.arange(20), 50)
    found = compare_flips(*flipped(30, 0), ONE, lots=lots)
    assert found.judgement.p_value == pytest.approx(0.5)
    assert found.change.low < 0


def test_paired_interval_covers():
    rng = np.random.default_rng(0)
    truth = stats.norm.sf(1.5) - stats.norm.sf(1.7)
    changes = [compare_flips(z > 1.7, z > 1.5, ONE).change for z in rng.standard_normal((400, 300))]
    assert np.mean([change.low <= truth <= change.high for change in changes]) >= 0.93


def test_counts_against_fishers_exact_test():
    found = compare_counts(failing(4, 300), failing(21, 500), ONE)
    exact = stats.fisher_exact([[21, 479], [4, 296]], alternative="greater").pvalue
    assert found.judgement.p_value == pytest.approx(exact)


@pytest.mark.parametrize(
    ("base", "new", "finding"),
    [
        ((1e-9, 0.8e-9, 1.2e-9), (1.1e-9, 0.9e-9, 1.3e-9), "held"),
        ((1e-9, 0.8e-9, 1.2e-9), (1.6e-9, 1.21e-9, 2e-9), "worse"),
        ((1e-9, 0.8e-9, 1.2e-9), (1.6e-9, 1.19e-9, 2e-9), "unsettled"),
        ((1e-9, 0.8e-9, 1.2e-9), (1e-10, 0.8e-10, 1.2e-10), "better"),
        ((1e-6, 1e-7, 1e-5), (1e-6, 1e-7, 1e-5), "held"),
        ((1e-6, 1e-7, 1e-5), (0.9e-6, 1e-7, 1e-5), "unsettled"),
        ((0, 0, 3e-3), (1e-6, 0.8e-6, 1.2e-6), "unsettled"),
        ((0, 0, 3e-3), (0.1, 0.08, 0.12), "worse"),
        ((1e-6, 0.8e-6, 1.2e-6), (0, 0, 3e-3), "unsettled"),
        ((0, 0, 3e-3), (1, 0.99, 1), "worse"),
    ],
)
def test_intervals_are_worse_only_when_they_do_not_overlap(base, new, finding):
    found = compare_intervals(Estimate(*base), Estimate(*new), ONE, samples=2000)
    assert found.judgement.finding == finding
    assert (found.judgement.samples_needed is not None) == (finding == "unsettled")
