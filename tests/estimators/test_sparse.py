import numpy as np
import pytest

from orchestrator.estimators.sparse import fit_sparse


def test_recovers_a_few_terms_from_fewer_rows_than_columns():
    rng = np.random.default_rng(0)
    features = rng.standard_normal((120, 1000)) * np.logspace(-9, 3, 1000)
    truth = np.zeros(1000)
    truth[[3, 500, 999]] = np.array([2.0, -1.0, 0.5]) / features[:, [3, 500, 999]].std(axis=0)
    fit = fit_sparse(features, 7 + features @ truth + 0.05 * rng.standard_normal(120))
    assert list(fit.terms) == [3, 500, 999]
    np.testing.assert_allclose(fit.dense(1000), truth, rtol=0.05)
    assert fit.intercept == pytest.approx(7, abs=0.02)
    assert fit.noise == pytest.approx(0.05, rel=0.2)


def test_noise_seldom_yields_a_term():
    rng = np.random.default_rng(0)
    fits = [fit_sparse(rng.standard_normal((60, 300)), rng.standard_normal(60)) for _ in range(50)]
    assert sum(len(fit.terms) > 0 for fit in fits) <= 5


def test_agrees_with_least_squares_when_every_column_matters():
    rng = np.random.default_rng(0)
    features = rng.standard_normal((300, 60))
    response = features.sum(axis=1) + 0.1 * rng.standard_normal(300)
    design = np.column_stack([features, np.ones(300)])
    expected = design @ np.linalg.lstsq(design, response)[0]
    np.testing.assert_allclose(fit_sparse(features, response).predict(features), expected)


def test_constant_and_repeated_columns_and_a_constant_response_are_harmless():
    x = np.linspace(-1, 1, 30)
    features = np.column_stack([np.ones(30), x, x])
    np.testing.assert_allclose(fit_sparse(features, 2 * x).predict(features), 2 * x, atol=1e-12)
    flat = fit_sparse(features, np.full(30, 4.0))
    assert (len(flat.terms), flat.intercept, flat.explained) == (0, 4.0, 0.0)
