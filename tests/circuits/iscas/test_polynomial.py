import numpy as np
import pytest

from orchestrator.circuits.iscas.polynomial import fit_polynomial

X = np.random.default_rng(1).uniform(-1, 1, (3, 60))


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_only_the_terms_that_the_fit_needs_are_added(degree):
    def truth(x):
        return 1 + x[0] - x[1] * x[2] ** (degree - 1)

    fit = fit_polynomial(X, truth(X)[None], tolerance=1e-6)
    assert len(fit.products) == 3 + degree - 1
    assert fit(2 * X)[0, 0] == pytest.approx(truth(2 * X), abs=1e-5)


def test_the_error_is_that_of_refitting_without_each_point():
    response = np.exp(X[0] + X[1] * X[2])[None]
    options = {"tolerance": np.inf}
    errors = []
    for point in range(X.shape[1]):
        x, rest = np.delete(X, point, axis=1), np.delete(response, point, axis=1)
        without = fit_polynomial(x, rest, scales=rest, **options)
        errors.append(without(X)[0, 0, point] / response[0, point] - 1)
    fit = fit_polynomial(X, response, scales=response, **options)
    assert fit.error == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=1e-5)
