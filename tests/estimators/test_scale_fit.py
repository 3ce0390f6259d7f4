import numpy as np
import pytest

from orchestrator.estimators.scale_fit import Counts, fit_scales, with_prior

SCALES, TRUTH = np.array([1.7, 2.3, 3.2, 4.5, 6.0]), np.array([-2.0, 0.5, -10.0])
SAMPLES = np.full(5, 20_000.0)
CHANCES = np.exp(TRUTH[0] + TRUTH[1] * np.log(SCALES) + TRUTH[2] / SCALES**2)


def drawn(rng):
    return Counts(SCALES, SAMPLES, rng.binomial(20_000, CHANCES).astype(float))


def test_exact_counts_give_the_exact_model():
    fit = fit_scales(Counts(SCALES, SAMPLES, SAMPLES * CHANCES))
    np.testing.assert_allclose(fit.coefficients, TRUTH, rtol=1e-6)
    assert fit.at(1).estimate == pytest.approx(np.exp(-12), rel=1e-5)


def test_covariance_and_p_value_against_repeated_draws():
    rng = np.random.default_rng(0)
    counts = [drawn(rng) for _ in range(300)]
    fits = [fit_scales(each) for each in counts]
    spread = np.cov([fit.coefficients for fit in fits], rowvar=False)
    np.testing.assert_allclose(fits[0].covariance, spread, rtol=0.25)
    p_values = [fit.misfit(each)[1] for fit, each in zip(fits, counts, strict=True)]
    assert np.quantile(p_values, [0.1, 0.5]) == pytest.approx([0.1, 0.5], abs=0.07)


def test_the_posterior_against_the_sum_of_precisions():
    rng = np.random.default_rng(0)
    fit, earlier = fit_scales(drawn(rng)), fit_scales(drawn(rng))
    own, prior = np.linalg.inv(fit.covariance), np.zeros((3, 3))
    prior[:2, :2] = np.linalg.inv(earlier.covariance[:2, :2] + np.diag([0.04, 0.01]))
    mean = np.linalg.solve(own + prior, own @ fit.coefficients + prior @ earlier.coefficients)
    posterior = with_prior(fit, earlier)
    np.testing.assert_allclose(posterior.coefficients, mean)
    np.testing.assert_allclose(posterior.covariance, np.linalg.inv(own + prior))
