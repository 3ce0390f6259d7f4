import numpy as np
import pytest

from orchestrator.estimators.quadric import fit_quadric
from orchestrator.estimators.ridge import fit_effects

POINTS, FRESH = np.random.default_rng(0).standard_normal((2, 400, 60))
NO_HINTS = np.zeros((0, 60))


def margin(x):
    return 1 - x[:, 0] + 0.5 * x[:, 1] - 0.1 * x[:, 2] ** 2 + 0.15 * x[:, 0] * x[:, 1]


def test_a_sparse_quadratic_is_recovered():
    quadric, unexplained = fit_quadric(POINTS, margin(POINTS), NO_HINTS)
    np.testing.assert_allclose(quadric.at(FRESH) / quadric.offset, margin(FRESH), atol=1e-6)
    assert unexplained < 1e-9


@pytest.mark.parametrize(
    "distort",
    [
        lambda m: np.expm1(3 * m),
        lambda m: np.where(m < 0, np.nan, m),
        lambda m: np.clip(m, -0.3, 2),
    ],
    ids=["exponential", "missing", "clipped"],
)
def test_the_boundary_survives_a_distorted_metric(distort):
    quadric, _ = fit_quadric(POINTS, distort(margin(POINTS)), NO_HINTS)
    assert np.mean((quadric.at(FRESH) < 0) == (margin(FRESH) < 0)) > 0.98


def test_pass_or_fail_gives_no_model():
    assert fit_quadric(POINTS, np.sign(margin(POINTS)), NO_HINTS) is None


def test_the_local_paraboloid_touches_the_model():
    quadric, point = fit_quadric(POINTS, margin(POINTS), NO_HINTS)[0], FRESH[0]
    local = quadric.around(point, straight=np.arange(60) == 2)
    assert local.at(point) == pytest.approx(quadric.at(point))
    np.testing.assert_allclose(local.gradient(point), quadric.gradient(point), atol=1e-9)
    assert not local.axes[2].any()


def test_many_weak_effects_are_found_beside_a_strong_one():
    rng = np.random.default_rng(0)
    features, truth = rng.standard_normal((500, 300)), np.append(1, np.full(299, 0.03))
    fit = fit_effects(
        features, features @ truth + 0.1 * rng.standard_normal(500), weak=300, enough=0
    )
    assert np.linalg.norm(fit.coefficients - truth) < 0.15
    # Fresh rows would miss by the noise and by the error of the coefficients.
    expected = np.hypot(0.1, np.linalg.norm(fit.coefficients - truth))
    assert fit.residuals.std() == pytest.approx(expected, rel=0.15)
