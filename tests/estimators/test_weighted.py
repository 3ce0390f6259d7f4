import numpy as np
import pytest

from orchestrator.estimators.weighted import effective_size, weighted_moments


def test_weights_undo_a_shifted_and_widened_draw():
    x = np.random.default_rng(0).normal(1, 2, 40_000)
    weights = np.exp((x - 1) ** 2 / 8 - x**2 / 2)
    moments = weighted_moments(x, weights)
    assert (moments.mean, moments.std) == pytest.approx((0, 1), abs=0.02)


def test_equal_weights_give_the_plain_statistics_of_what_was_measured():
    moments = weighted_moments(np.array([1, 2, np.nan, 6, 50]), np.array([3.0, 3, 3, 3, 0]))
    assert (moments.mean, moments.std, moments.effective) == pytest.approx((3, 7**0.5, 3))


def test_no_weight_gives_no_statistics():
    assert weighted_moments(np.ones(3), np.zeros(3)) is None
    assert effective_size(np.full(4, 1e-300)) == pytest.approx(4)
