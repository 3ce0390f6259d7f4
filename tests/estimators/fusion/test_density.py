import numpy as np
import pytest
from scipy import optimize, stats

from oracles.fusion_problems import density_error, kernel_error
from orchestrator.errors import InputError
from orchestrator.estimators.fusion.cosines import basis, fit_series
from orchestrator.estimators.fusion.curves import kernel_density, quantile_bounds
from orchestrator.estimators.fusion.density import fuse_density

RNG = np.random.default_rng(1)
EARLY, LATE = RNG.gamma(8, size=5000), RNG.gamma(8, size=2000)


def test_the_map_series_against_a_general_constrained_optimiser():
    points, centre = np.array([0.2, 0.25, 0.3, 0.33, 0.7]), np.array([0.5, -0.4, -0.5, 0.1, 0.2])
    widths, grid = 2 * np.abs(centre), basis(np.linspace(0, 1, 31), 5)

    def cost(series):
        density = np.maximum(1 + basis(points, 5) @ series, 1e-12)
        return np.sum(((series - centre) / widths) ** 2) / 2 - np.log(density).sum()

    positive = {"type": "ineq", "fun": lambda series: 1 + grid @ series}
    expected = optimize.minimize(cost, np.zeros(5), constraints=positive, tol=1e-12).x
    assert np.min(1 + grid @ expected) < 1e-6
    found = fit_series(points, np.ones((1, 5)), centre[None], widths[None])[0]
    assert found == pytest.approx(expected, abs=3e-3)


@pytest.mark.parametrize("prior", ["value", "magnitude"])
@pytest.mark.parametrize("late", [LATE[:1], LATE[:10], LATE[:10] + 100, LATE], ids=len)
def test_the_result_is_a_density_that_spans_the_late_samples(prior, late):
    found = fuse_density(EARLY * 1e-12, late * 1e-12, prior=prior)
    curve = found.curve
    assert found.prior == prior and curve.pdf.min() >= 0
    assert np.trapezoid(curve.pdf, curve.x) == pytest.approx(1)
    assert np.interp(late * 1e-12, curve.x, curve.pdf, left=0, right=0).min() > 0


def test_ten_samples_do_what_a_kernel_needs_far_more_for():
    assert density_error(0, runs=40) < kernel_error(40, runs=40)
    assert density_error(1, runs=30, known=True) < kernel_error(150, runs=30)


def test_many_late_samples_overrule_a_prior_of_the_wrong_shape():
    rng = np.random.default_rng(2)
    late = rng.normal(rng.choice([5.5, 10.5], 400), 1.0)
    found, x = fuse_density(EARLY, late), np.linspace(2, 14, 50)
    truth = (stats.norm.cdf(x, 5.5) + stats.norm.cdf(x, 10.5)) / 2
    assert (
        np.abs(found.curve.below(x) - truth).max()
        < 0.06
        < np.abs(found.early.below(x) - truth).max()
    )
    assert found.agreement < 0.01 and found.prior_weight < 0.1


def test_a_known_shift_that_is_wrong_is_overruled():
    assert fuse_density(EARLY, LATE[:30], shift=20.0).moved == pytest.approx(0, abs=1.5)


def test_the_order_of_the_rows_does_not_matter():
    forward, backward = fuse_density(EARLY, LATE[:23]), fuse_density(EARLY, LATE[:23][::-1])
    assert forward.curve.cdf == pytest.approx(backward.curve.cdf)


@pytest.mark.parametrize(("early", "late"), [(np.ones(9), LATE), (EARLY, np.ones(9))])
def test_constant_samples_are_refused(early, late):
    with pytest.raises(InputError, match="all equal"):
        fuse_density(early, late)


def test_the_kernel_estimate_against_scipys():
    curve = kernel_density(LATE[:50])
    assert curve.pdf == pytest.approx(stats.gaussian_kde(LATE[:50], "silverman")(curve.x), abs=1e-3)


@pytest.mark.parametrize("size", [1, 6, 40, 500])
@pytest.mark.parametrize("level", [0.01, 0.5, 0.9])
def test_quantile_bounds_against_scipys_which_cover_by_construction(size, level):
    expected = stats.quantile_test(LATE[:size], p=level).confidence_interval()
    ends = np.nan_to_num(expected.low, nan=-np.inf), np.nan_to_num(expected.high, nan=np.inf)
    assert quantile_bounds(LATE[:size], level) == ends


@pytest.mark.parametrize(
    "truth", [stats.lognorm(1.5), stats.uniform(), stats.t(2)], ids=lambda d: d.dist.name
)
def test_long_tails_and_hard_edges_keep_their_quantiles(truth):
    rng, levels = np.random.default_rng(3), np.array([0.003, 0.1, 0.5, 0.9, 0.997])
    fits = [fuse_density(truth.rvs(5000, rng), truth.rvs(20, rng), shift=0.0) for _ in range(7)]
    found = np.median([fit.curve.below(truth.ppf(levels)) for fit in fits], axis=0)
    assert stats.norm.ppf(found) == pytest.approx(stats.norm.ppf(levels), abs=0.15)


def test_a_leakage_that_has_grown_tenfold_is_scaled_and_not_shifted():
    rng, levels = np.random.default_rng(3), [0.02, 0.5, 0.98]
    fits = [fuse_density(rng.lognormal(size=5000), 10 * rng.lognormal(size=30)) for _ in range(7)]
    found = np.median([[fit.curve.quantile(level) for level in levels] for fit in fits], axis=0)
    assert np.log(found / 10) == pytest.approx(stats.norm.ppf(levels), abs=0.3)
