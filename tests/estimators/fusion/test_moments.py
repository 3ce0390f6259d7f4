import math

import numpy as np
import pytest
from scipy import stats

from oracles.fusion_problems import mean_saving, moment_coverage
from orchestrator.estimators.fusion.moments import fuse_moments, shrunk_mean, shrunk_std

EARLY = np.random.default_rng(1).normal(size=5000)
LATE = np.array([0.9, 1.7, -0.2, 1.1, 0.4])


def test_the_mean_against_the_best_leave_one_out_fit():
    rho = np.geomspace(0.01, 100, 20_001)[:, None] ** 2
    others = LATE.sum() - LATE
    misses = LATE - (EARLY.mean() + rho * others) / (4 * rho + 1)
    best = rho[np.argmin(np.sum(misses**2, axis=1)), 0]
    expected = (EARLY.mean() + best * LATE.sum()) / (5 * best + 1)
    assert shrunk_mean(EARLY, LATE)[0] == pytest.approx(expected, rel=1e-3)


def test_the_spread_against_the_likeliest_f_distribution():
    late, prior = 4 * LATE, EARLY.var(ddof=1)
    nu = np.geomspace(0.01, 4999, 20_000)
    best = nu[np.argmax(stats.f.logpdf(late.var(ddof=1) / prior, 4, nu))]
    expected = math.sqrt((best * prior + 4 * late.var(ddof=1)) / (best + 4))
    assert shrunk_std(EARLY, late)[0] == pytest.approx(expected, rel=5e-3)


def test_a_small_shift_saves_samples_and_a_large_one_loses():
    assert mean_saving(0.1, 4000) == pytest.approx(2.3, abs=0.25)
    assert mean_saving(1.0, 4000) == pytest.approx(0.67, abs=0.07)


@pytest.mark.parametrize(
    ("shape", "shift", "stretch"), [("normal", 0, 1), ("normal", 1, 1.5), ("lognormal", 0, 1)]
)
def test_the_intervals_cover(shape, shift, stretch):
    assert moment_coverage(shape, 5, shift, stretch, runs=200).min() >= 0.91


def test_on_normal_data_the_plain_interval_is_students_and_an_agreeing_prior_narrows_it():
    late = LATE - LATE.mean()
    found = fuse_moments(EARLY, late).mean
    expected = stats.ttest_1samp(late, 0).confidence_interval()
    assert (found.plain.low, found.plain.high) == pytest.approx(expected, rel=0.1)
    assert found.fused.high - found.fused.low < 0.92 * (found.plain.high - found.plain.low)


def test_repeated_draws_leave_the_plain_interval():
    found = fuse_moments(LATE, LATE, repeated=5).mean
    assert (found.fused.low, found.fused.high) == (found.plain.low, found.plain.high)


def test_a_known_shift_moves_the_prior_and_ends_the_disagreement():
    assert fuse_moments(EARLY, LATE + 5).mean.agreement < 0.01
    found = fuse_moments(EARLY, LATE + 5, shift=5.7).mean
    assert found.prior_weight > 0.99 and found.agreement > 0.5


def test_a_single_late_sample_borrows_the_early_spread():
    found = fuse_moments(EARLY, np.array([0.5]))
    assert found.borrowed_spread and found.std.plain is None
    assert (found.mean.plain.low, found.mean.plain.high) == pytest.approx((-1.46, 2.46), abs=0.1)


def test_constant_data_give_their_value():
    found = fuse_moments(np.full(50, 0.1), np.full(7, 0.3))
    assert found.mean.fused.estimate == pytest.approx(0.3)
    assert (found.mean.agreement, found.std.fused.estimate) == (0, 0)


def test_a_spread_that_is_far_smaller_than_the_early_one_prevails():
    assert 1 < shrunk_std(EARLY, 1e-9 * LATE)[0] / (1e-9 * LATE.std(ddof=1)) < 1.5
