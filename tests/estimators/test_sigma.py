import pytest

from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.sigma import array_yield, equivalent_sigma


def test_sigma_against_the_normal_table():
    assert equivalent_sigma(9.8659e-10) == pytest.approx(6, abs=1e-4)
    assert equivalent_sigma(1.3499e-3) == pytest.approx(3, abs=1e-4)
    assert equivalent_sigma(0) is equivalent_sigma(1) is None


def test_array_yield_swaps_the_ends_and_keeps_tiny_probabilities():
    found = array_yield(Estimate(1e-18, 0.0, 1.0), 1e17)
    assert (found.low, found.estimate, found.high) == pytest.approx((0, 0.904837, 1), abs=1e-6)
