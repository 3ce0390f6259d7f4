import math

import numpy as np
import pytest

from oracles.fusion_problems import model_errors
from orchestrator.errors import InputError
from orchestrator.estimators.fusion.polynomial import terms_of
from orchestrator.estimators.fusion.regression import fuse_regression
from orchestrator.estimators.ridge import Ridge


@pytest.mark.parametrize("shape", [(6, 15), (30, 4)])
@pytest.mark.parametrize("ratio", [0.3, math.inf])
def test_ridge_against_the_normal_equations_and_refitting_without_each_row(shape, ratio):
    rng = np.random.default_rng(1)
    features, response = rng.normal(size=shape), rng.normal(size=shape[0])

    def direct(x, y):
        centred = x - x.mean(axis=0)
        gram = centred.T @ centred + np.eye(shape[1]) / ratio
        slopes = np.linalg.pinv(gram, rcond=1e-10) @ centred.T @ y
        return y.mean() - x.mean(axis=0) @ slopes, slopes

    ridge = Ridge(features)
    assert np.hstack(ridge.solve(response, ratio)) == pytest.approx(
        np.hstack(direct(features, response))
    )
    fits = [
        direct(np.delete(features, row, 0), np.delete(response, row)) for row in range(shape[0])
    ]
    misses = [
        y - level - x @ slopes
        for x, y, (level, slopes) in zip(features, response, fits, strict=True)
    ]
    assert ridge.held_out(response, ratio) == pytest.approx(misses, rel=1e-5)


@pytest.mark.parametrize("offset", [0, 3])
def test_fifty_inputs_from_twenty_samples_with_or_without_an_offset(offset):
    fused, plain, _ = model_errors(20, runs=20, offset=offset)
    assert fused < 0.05 and plain > 0.5


def test_changed_signs_call_for_the_prior_on_magnitudes():
    rng = np.random.default_rng(1)
    before = 0.6 ** np.arange(30)
    early, late = rng.normal(size=(500, 30)), rng.normal(size=(15, 30))
    after = before * rng.choice([-1, 1], 30)
    found = fuse_regression(early, early @ before, late, late @ after)
    assert found.prior == "magnitude" and found.scatter_agreement < 1e-3
    assert found.fused.error < 0.05 * found.plain.error


def test_a_quadratic_in_small_units_is_recovered_from_one_late_sample():
    rng = np.random.default_rng(1)
    early, fresh = (rng.normal([1, 5e-15], [0.1, 1e-15], (rows, 2)) for rows in (100, 20))

    def delay(x):
        return 1e-12 * (x[:, 0] ** 2 + 1e15 * x[:, 0] * x[:, 1])

    found = fuse_regression(
        early, delay(early), fresh[:1], delay(fresh[:1]) + 1e-12, terms="quadratic"
    )
    assert found.fused.model.predict(fresh) / (delay(fresh) + 1e-12) == pytest.approx(1, rel=1e-6)


def test_the_early_stage_too_may_have_fewer_samples_than_inputs():
    rng = np.random.default_rng(1)
    slopes = np.append([3, -2, 1], np.zeros(297))
    early, late, fresh = (rng.normal(size=(rows, 300)) for rows in (80, 10, 200))
    found = fuse_regression(
        early, early @ slopes + 0.05 * rng.normal(size=80), late, 1.1 * late @ slopes
    )
    assert np.std(found.fused.model.predict(fresh) - 1.1 * fresh @ slopes) < 0.1


def test_an_input_that_only_the_late_stage_varies_is_learnt():
    rng = np.random.default_rng(1)
    early, late = rng.normal(size=(300, 4)) * [1, 1, 1, 0], rng.normal(size=(12, 4))
    model = fuse_regression(early, early.sum(axis=1), late, late @ [1, 1, 1, 0.5]).fused.model
    assert model.coefficients / model.scales == pytest.approx([1, 1, 1, 0.5], abs=0.02)


def test_too_many_terms_are_refused():
    with pytest.raises(InputError, match="552 inputs make 153,180 quadratic terms"):
        terms_of("quadratic", 552)


def test_a_coefficient_that_was_zero_may_grow():
    rng = np.random.default_rng(1)
    early, late = rng.normal(size=(2000, 3)), rng.normal(size=(10, 3))
    noisy = late @ [1, 1, 0.4] + 0.05 * rng.normal(size=10)
    model = fuse_regression(early, early @ [1, 1, 0], late, noisy).fused.model
    assert model.coefficients[2] == pytest.approx(0.4, abs=0.05)
