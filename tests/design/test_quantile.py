"""Quantiles against closed forms, and the doubts where there is none to be had."""

import numpy as np
import pytest
from scipy.stats import norm

from oracles.quantiles import AWKWARD_FORMS, BOUNDED_FORMS, CLOSED_FORMS, ClosedForm
from orchestrator.design.tail import TailPopulation

FAR = ["lognormal", "chi-square of 4", "two-sided", "maximum of 8"]
CASES = [*((name, 3, 0.1, 300) for name in CLOSED_FORMS), *((it, 6, 0.15, 800) for it in FAR)]


@pytest.mark.parametrize(("name", "sigma", "tolerance", "budget"), CASES)
def test_against_theory(name, sigma, tolerance, budget):
    form = CLOSED_FORMS[name]
    found, simulations = form.search(sigma, seed=1)
    assert form.sigma_of(found.value) == pytest.approx(sigma, abs=tolerance)
    assert simulations <= budget and not found.doubts
    assert form.function(found.dies[0][None])[0] == pytest.approx(found.value)


@pytest.mark.parametrize("name", ["cubic", "normal plus uniform", "quartic", "cosh", "steps"])
def test_a_shape_that_no_model_takes_is_still_right(name):
    form = AWKWARD_FORMS[name]
    found, _ = form.search(6, seed=1)
    assert form.error(found.value, 6) < 0.1 and form.covers(found, 6) and not found.doubts
    assert form.function(found.dies[0][None])[0] == pytest.approx(found.value)


@pytest.mark.parametrize("name", BOUNDED_FORMS)
def test_at_a_bound_the_interval_is_narrow_and_holds_the_truth(name):
    found, simulations = BOUNDED_FORMS[name].search(6, seed=1)
    assert BOUNDED_FORMS[name].covers(found, 6) and found.high - found.low < 0.005
    assert simulations < 800


def test_sheer_noise_is_sampled():
    """Near its top, a sum of three sines falls short of 3 by half the square of a distance."""
    noise = ClosedForm(3, lambda x: np.sin([1e3, 2e3, 3e3] * x).sum(axis=1), None)
    found, _ = noise.search(3, seed=1)
    assert found.low < 3 - (6 * np.pi**2 * norm.sf(3)) ** (2 / 3) / 2 < found.high < 2.97


def test_a_steep_face_that_rules_only_far_out_is_not_lost():
    def faces(x):
        return np.array([x[:, 0], 10 * x[:, 1] - 55])

    for seed in range(3):
        level = TailPopulation.grow(faces, 12, 6, np.random.default_rng(seed)).height_at(6)
        assert norm.isf(norm.sf(level) + norm.sf((level + 55) / 10)) == pytest.approx(6, abs=0.05)


def test_the_likeliest_die_of_a_maximum_moves_one_variable():
    found, _ = CLOSED_FORMS["maximum of 8"].search(3, seed=1)
    assert np.sort(found.dies[0]) == pytest.approx([0] * 7 + [found.value], abs=0.02)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.where(x[:, 0] > 2, np.nan, x[:, 0]),
        lambda x: np.where(x[:, 1] > 2.5, np.nan, x[:, 0]),
    ],
    ids=["vanishes in the tail", "vanishes elsewhere"],
)
def test_it_says_when_it_cannot_be_trusted(function):
    assert ClosedForm(3, function, None).search(3, seed=1)[0].doubts
