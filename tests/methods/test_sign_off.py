"""Shapes that a search by enlarged sigmas alone is blind to, and arrays, against exact answers."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from oracles.reliability_problems import CASES, scatter
from oracles.variants import VARIANTS
from orchestrator import estimate

ALL = CASES | VARIANTS


def run(case, method="high-sigma", **keys):
    def metrics(x):
        margins = np.reshape(case.function(x), (len(x), -1))
        return {f"m{number}": column for number, column in enumerate(margins.T)}

    specs = {name: {"min": 0} for name in metrics(np.zeros((1, case.dimension)))}
    return estimate(metrics, case.dimension, specs, method, **keys)


def holds(failure, truth):
    """Whether the interval holds the truth once it is widened from 95% to 99.99%."""
    reach = (failure.high / failure.estimate) ** 2
    return failure.estimate / reach <= truth <= failure.estimate * reach


@pytest.mark.parametrize(
    "name",
    [
        *("current_floor_32", "rp54", "rp63", "floor_and_delay", "leakage_floor_heavy"),
        *("leakage_mild", "leakage_heavy", "leakage_in_decibels", "jump", "jump_exponential"),
        *("hidden_pair_turned", "hidden_all_3", "own_spec_all_6", "window_wide", "pass_fail_pair"),
        *("solver_outliers", "delay_unmeasured", "four_branch", "rp25", "rp31"),
    ],
)
def test_hidden_and_diffuse_regions_are_found_and_trusted(name):
    summary = run(ALL[name])
    assert summary.trusted
    assert holds(summary.failure, ALL[name].truth)
    assert summary.failure.high < 2 * summary.failure.low


@pytest.mark.parametrize(("name", "regions"), [("worst_of_64", 64), ("both_sides_of_64", 128)])
def test_an_array_takes_few_batches(name, regions):
    summary = run(ALL[name])
    assert summary.trusted
    assert holds(summary.failure, ALL[name].truth)
    assert regions / 3 < len(summary.details["regions"]) <= regions
    assert summary.details["batches"] <= 40


@pytest.mark.parametrize(("name", "most"), [("linear_3", 400), ("linear_exponential", 800)])
def test_one_smooth_region_is_cheap(name, most):
    runs = [run(ALL[name], seed=seed) for seed in range(1, 6)]
    assert np.median([summary.simulations for summary in runs]) <= most
    assert np.median([summary.details["batches"] for summary in runs]) <= 10


@pytest.mark.parametrize("method", ["scaled-sigma", "subset", "min-norm", "line-sampling"])
@pytest.mark.parametrize("name", ["current_floor_32", "metastable", "hidden_pair"])
def test_no_other_method_signs_off_what_it_is_blind_to(name, method):
    summary = run(ALL[name], {"name": method, "samples": 10_000}, target={"sigma": 5.2})
    assert summary.verdict != "met"
    assert not summary.trusted or ALL[name].truth < 2 * summary.failure.high


def test_a_sign_off_and_a_larger_budget_both_search_deeper():
    case = ALL["linear_exponential"]
    plain, missed = run(case), run(case, target={"sigma": 6.5})
    met, deep = run(case, target={"sigma": 5}), run(case, {"name": "high-sigma", "samples": 80_000})
    assert (missed.verdict, met.verdict) == ("missed", "met")
    assert plain.simulations == missed.simulations < met.simulations - 300 < deep.simulations - 2000
    assert "up to 3 faults" in plain.details["ruled_out"]
    assert "up to 3 faults" not in deep.details["ruled_out"]


def test_a_near_limit_that_cannot_be_searched_contradicts_a_rare_claim():
    def metrics(x):
        return {"delay": x[:, 0], "jitter": ndtri(scatter(x))}

    summary = estimate(metrics, 5, {"delay": {"max": 6}, "jitter": {"max": 4.2}})
    assert not summary.trusted or summary.failure.high > ndtr(-4.2) / 2


def test_a_limit_that_a_metric_only_approaches_is_no_contradiction():
    def metrics(x):
        return {"delay": x[:, 0], "current": np.exp(0.5 * x[:, 1])}

    summary = estimate(metrics, 5, {"delay": {"max": 6}, "current": {"min": 0}})
    assert summary.trusted
    assert holds(summary.failure, ndtr(-6))
