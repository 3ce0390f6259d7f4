import numpy as np
import pytest

from orchestrator.estimators.nested_anova import nested_anova


def test_a_balanced_design_against_the_textbook_mean_squares():
    values = np.random.default_rng(1).normal(size=(6, 4, 3))
    values += np.arange(6)[:, None, None] + np.random.default_rng(2).normal(size=(6, 4, 1))
    within = values.var(axis=2, ddof=1).mean()
    wafers = 3 * values.mean(axis=2).var(axis=1, ddof=1).mean()
    lots = 12 * values.mean(axis=(1, 2)).var(ddof=1)
    rows = np.arange(72)
    found = nested_anova([rows // 12, rows // 3, rows], values.reshape(-1, 1))
    expected = [(lots - wafers) / 12, (wafers - within) / 3, within]
    assert [level.covariance[0, 0] for level in found] == pytest.approx(expected)


def test_an_unbalanced_design_against_the_one_way_formula():
    sizes = np.array([1, 2, 7, 3, 12])
    lot = np.repeat(np.arange(5), sizes)
    values = np.random.default_rng(1).normal(size=25) + lot
    means = np.bincount(lot, values) / sizes
    between, within = (
        sizes @ (means - values.mean()) ** 2 / 4,
        np.sum((values - means[lot]) ** 2) / 20,
    )
    found = nested_anova([lot, np.arange(25)], values[:, None])
    expected = (between - within) / ((25 - sizes @ sizes / 25) / 4)
    assert found[0].covariance[0, 0] == pytest.approx(expected)


def test_a_negative_estimate_is_clipped_and_keeps_an_upper_bound():
    rows = np.arange(40)
    outer, _ = nested_anova([rows // 2, rows], (-1.0) ** rows[:, None])
    assert outer.clipped
    assert outer.sigmas[0].estimate == outer.sigmas[0].low == 0 < outer.sigmas[0].high
