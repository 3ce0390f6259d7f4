import numpy as np
import pytest

from orchestrator.estimators.monotone import residuals_about, straightened
from orchestrator.estimators.sigma import normal_scores

DISTORTIONS = [
    np.exp,
    lambda u: -np.exp(-u / 2),
    lambda u: np.tanh(u / 4),
    lambda u: (12 + u) ** -2 * -1,
]


@pytest.mark.parametrize("distort", DISTORTIONS)
def test_a_distortion_is_undone(distort):
    x = np.random.default_rng(0).uniform(-3, 3, (150, 2))
    values = distort(x @ [1, 0.5])
    straight = straightened(values, x, normal_scores(values))
    assert np.corrcoef(straight, x @ [1, 0.5])[0, 1] > 0.9995


@pytest.mark.parametrize("distort", DISTORTIONS)
def test_outliers_keep_their_size_under_a_distortion(distort):
    expected = np.random.default_rng(0).uniform(-4, 4, 300)
    odd = (np.arange(300) % 30 == 0) & (expected > -2)
    residuals = residuals_about(distort(expected - 1.5 * odd), expected)
    assert residuals == pytest.approx(-1.5 * odd, abs=0.2)
