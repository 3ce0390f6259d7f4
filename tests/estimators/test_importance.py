import numpy as np
import pytest
from scipy.special import ndtr

from orchestrator.estimators.importance import mean_estimate, relative_error


def test_coverage_on_a_shifted_normal_tail_with_few_samples():
    x = np.random.default_rng(0).normal(5, 1, (1000, 100))
    found = [mean_estimate(terms) for terms in (x > 5) * np.exp(12.5 - 5 * x)]
    assert 0.93 <= np.mean([it.low <= ndtr(-5) <= it.high for it in found]) <= 0.99


def test_a_floor_under_the_variance_widens_the_interval():
    estimate = mean_estimate(np.full(10_000, 1e-200), least_variance=4)
    assert relative_error(estimate) == pytest.approx(0.02, rel=0.01)
