from itertools import product
from math import factorial, prod

import numpy as np
import pytest
from scipy import stats
from scipy.signal import fftconvolve

from orchestrator.estimators.saddlepoint import FLAT, Law, reach, saddle_point, tail

DELAY = np.array([0.030, 0.015, 0.008, -0.018, 0.008])


def law_of(*bounds):
    """A normal cut at each bound; None is a uniform."""
    return Law(
        np.array([bound or 1.0 for bound in bounds]),
        np.array([1.0 if bound else FLAT for bound in bounds]),
    )


def convolved_tail(bounds, weights, levels):
    step, mass = np.abs(weights).max() / 4000, np.ones(1)
    for bound, weight in zip(bounds, np.abs(weights), strict=True):
        law = stats.truncnorm(-bound, bound) if bound else stats.uniform(-1, 2)
        half = int(min(bound or 1, 9) * weight / step) + 1
        mass = fftconvolve(mass, np.diff(law.cdf(np.arange(-half - 0.5, half + 1) * step / weight)))
    edges = (np.arange(len(mass)) - len(mass) / 2) * step
    return np.interp(levels, edges, np.cumsum(mass[::-1])[::-1])


def test_sum_of_normals_is_exact():
    for sigmas in (-2, 0, 0.01, 0.06, 1, 6, 12):
        found = tail(law_of(*[np.inf] * 5), DELAY, sigmas * np.linalg.norm(DELAY))
        assert found.probability == pytest.approx(stats.norm.sf(sigmas), rel=1e-4)
        assert found.error == 0


def test_truncated_delay_against_convolution_down_to_one_in_ten_million():
    levels = np.linspace(-0.05, 0.18, 24)
    exact = convolved_tail([3] * 5, DELAY, levels)
    found = [tail(law_of(*[3.0] * 5), DELAY, level).probability for level in levels]
    assert exact[-1] < 2.6e-7
    assert found == pytest.approx(exact, rel=0.007)


def test_uniforms_against_the_closed_form():
    weights = np.array([1.0, 0.8, 0.7, 0.5, 0.3])
    for level in (0.0, 0.02, 1.0, 2.0, 3.0, 3.25):
        corners = product((1, -1), repeat=5)
        volume = sum(prod(signs) * max(weights @ signs - level, 0) ** 5 for signs in corners)
        exact = volume / (factorial(5) * prod(2 * weights))
        assert tail(law_of(*[None] * 5), weights, level).probability == pytest.approx(exact, 0.005)


@pytest.mark.parametrize(
    ("bounds", "weights"),
    [
        ([None], [1]),
        ([3.0], [1]),
        ([None, None], [1, 1]),
        ([None, np.inf], [1, 0.1]),
        ([2.0, None, np.inf], [1, -2, 0.5]),
        ([3.0] * 5, DELAY),
        ([1.0] * 12, [1] * 12),
    ],
)
def test_stated_error_bounds_the_gap_to_convolution(bounds, weights):
    law, weights = law_of(*bounds), np.array(weights, dtype=float)
    top = min(0.97 * reach(law, weights), 4.5 * np.linalg.norm(weights))
    levels = np.linspace(0, top, 25)
    for level, exact in zip(levels, convolved_tail(bounds, weights, levels), strict=True):
        found = tail(law, weights, level)
        if exact > 1e-10:
            assert abs(found.probability - exact) <= found.error + 2e-4 * exact


def test_nothing_lies_beyond_the_reach():
    assert tail(law_of(3.0, None), np.array([1.0, -2.0]), 5.0).probability == 0
    assert tail(law_of(3.0, None), np.array([1.0, -2.0]), -5.0).probability == 1


def test_tilted_draws_centre_the_sum_on_the_level():
    law, weights = law_of(3.0, None, np.inf, 2.0), np.array([1.0, -2.0, 0.1, -1.0])
    normals = np.random.default_rng(1).standard_normal((20_000, 4))
    points = law.draw(saddle_point(law, weights, 6.0) * weights, normals)
    assert (np.abs(points) <= law.bound).all()
    assert (points @ weights).mean() == pytest.approx(6.0, abs=0.02)
