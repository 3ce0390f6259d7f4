"""Quantiles against closed forms, and the doubts where there is none to be had."""

import numpy as np
import pytest

from oracles.quantiles import CLOSED_FORMS, ClosedForm

FAR = ["lognormal", "chi-square of 4", "two-sided", "maximum of 8"]
CASES = [*((name, 3, 0.1, 300) for name in CLOSED_FORMS), *((it, 6, 0.15, 800) for it in FAR)]


@pytest.mark.parametrize(("name", "sigma", "tolerance", "budget"), CASES)
def test_against_theory(name, sigma, tolerance, budget):
    form = CLOSED_FORMS[name]
    found, simulations = form.search(sigma, seed=1)
    assert form.sigma_of(found.value) == pytest.approx(sigma, abs=tolerance)
    assert simulations <= budget and not found.doubts
    assert form.function(found.dies[0][None])[0] == pytest.approx(found.value)


def test_the_likeliest_die_of_a_maximum_moves_one_variable():
    found, _ = CLOSED_FORMS["maximum of 8"].search(3, seed=1)
    assert np.sort(found.dies[0]) == pytest.approx([0] * 7 + [found.value], abs=0.02)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.where(x[:, 0] > 2, np.nan, x[:, 0]),
        lambda x: np.where(x[:, 1] > 2.5, np.nan, x[:, 0]),
        lambda x: np.sin(1e3 * x[:, 0]) + np.sin(2e3 * x[:, 1]) + np.sin(3e3 * x[:, 2]),
    ],
    ids=["vanishes in the tail", "vanishes elsewhere", "noise"],
)
def test_it_says_when_it_cannot_be_trusted(function):
    assert ClosedForm(3, function, None).search(3, seed=1)[0].doubts
