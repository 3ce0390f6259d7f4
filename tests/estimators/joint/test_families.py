import numpy as np
import pytest
from scipy import stats

from orchestrator.estimators.joint.families import (
    CLAYTON,
    FRANK,
    GAUSSIAN,
    GUMBEL,
    STRONGEST,
    WEAKEST,
    PairCopula,
)
from orchestrator.estimators.joint.multinormal import GaussianCopula

FAMILIES = pytest.mark.parametrize(
    "family", [CLAYTON, GUMBEL, FRANK, GAUSSIAN], ids=lambda family: family.name
)
LEVELS = np.array([0, 1e-9, 0.03, 0.5, 0.71, 1 - 1e-9, 1])
GRID = np.stack(np.meshgrid(LEVELS, LEVELS), axis=-1)
U, V = GRID[..., 0], GRID[..., 1]

pytestmark = pytest.mark.filterwarnings("error")


def cdf(family, rotation, strength):
    return PairCopula(family, rotation, np.array(strength)).box(0 * GRID, GRID)


def test_distributions_against_the_textbook_forms():
    u, v, t = np.array(0.3), np.array(0.8), np.array(2.5)
    frank = -np.log1p(np.expm1(-t * u) * np.expm1(-t * v) / np.expm1(-t)) / t
    gumbel = np.exp(-(((-np.log(u)) ** t + (-np.log(v)) ** t) ** (1 / t)))
    assert CLAYTON.cdf(u, v, t) == pytest.approx((u**-t + v**-t - 1) ** (-1 / t))
    assert GUMBEL.cdf(u, v, t) == pytest.approx(gumbel)
    assert FRANK.cdf(u, v, t) == pytest.approx(frank)
    for point in ([0.3, 0.8], [0.5, 0.5], [0.5, 0.1], [0.9, 0.5]):
        normal = stats.multivariate_normal(cov=[[1, 0.7], [0.7, 1]]).cdf(stats.norm.ppf(point))
        assert GAUSSIAN.cdf(*np.array(point), np.array(0.7)) == pytest.approx(normal)


@FAMILIES
@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
def test_density_is_the_probability_of_a_small_box(family, rotation):
    copula = PairCopula(family, rotation, np.array(0.8))
    for point in np.array([[0.2, 0.7], [0.9, 0.85], [0.05, 0.4]]):
        density = np.exp(copula.log_likelihood(point[:1], point[1:]))
        assert copula.box(point - 1e-4, point + 1e-4) / 4e-8 == pytest.approx(density, rel=1e-3)


@FAMILIES
def test_ends_of_the_range_are_independence_and_frechets_bounds(family):
    assert cdf(family, 0, WEAKEST) == pytest.approx(U * V, abs=1e-6)
    assert cdf(family, 0, STRONGEST) == pytest.approx(np.minimum(U, V), abs=3e-4)
    assert cdf(family, 90, STRONGEST) == pytest.approx(np.maximum(U + V - 1, 0), abs=3e-4)
    for strength in (WEAKEST, STRONGEST):
        copula = PairCopula(family, 0, np.array(strength))
        assert np.isfinite(copula.log_likelihood(U[1:-1, 1:-1], V[1:-1, 1:-1])).all()


@pytest.mark.parametrize(
    ("low", "high"),
    [([0.1, 0, 0.3], [0.6, 0.5, 1]), ([0.01, 0, 0], [0.98, 0.9, 0.95]), ([0, 0, 0], [1, 1, 1])],
)
def test_gaussian_of_three_against_scipy(low, high):
    correlation = np.array([[1, -0.7, 0.3], [-0.7, 1, 0.2], [0.3, 0.2, 1]])
    normal = stats.multivariate_normal(cov=correlation, seed=1)
    exact = normal.cdf(stats.norm.ppf(high), lower_limit=stats.norm.ppf(low))
    found = GaussianCopula(correlation).box(np.array(low, float), np.array(high, float))
    assert found == pytest.approx(exact, abs=2e-4)


def test_gaussian_of_three_keeps_the_digits_of_a_rare_failure():
    z = np.linspace(-10, 10, 4001)
    alone = stats.norm.cdf((stats.norm.isf(1e-6) - np.sqrt(0.9) * z) / np.sqrt(0.1))
    exact = np.trapezoid(stats.norm.pdf(z) * (1 - alone**3), z)
    copula = GaussianCopula(0.9 + 0.1 * np.eye(3))
    assert 1 - copula.box(np.zeros(3), np.full(3, 1 - 1e-6)) == pytest.approx(exact, rel=0.005)
