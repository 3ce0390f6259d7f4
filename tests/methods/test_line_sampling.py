from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.special import ndtr

from oracles import joint_cases, leakage_delay, limit_states as states
from oracles.calibration import calibrate
from oracles.limit_states import LimitState, named, variables
from orchestrator.methods import line_sampling
from orchestrator.methods.problem import Limit

pytestmark = pytest.mark.filterwarnings("error")


def method(samples, precision=0.1):
    return partial(line_sampling.run, samples=samples, precision=precision)


@pytest.mark.parametrize("probability", [0.1, 7e-6])
def test_a_variable_with_a_shorter_name_keeps_its_draws(probability):
    state, before, after = named("parabola", probability), [], []
    renamed = tuple(replace(v, name=v.name[1:], drawn_as=v.name) for v in state.variables)
    method(2000)(state.problem(log=before))
    method(2000)(replace(state, variables=renamed).problem(log=after))
    assert np.array_equal(np.vstack(before), np.vstack(after))


@pytest.mark.parametrize(("side", "limit"), [("min", 0.72), ("max", 1.65), ("max", 1.9)])
def test_truncated_leakage_from_218_simulations_against_quadrature(side, limit):
    found = calibrate(method(218, 0.001), leakage_delay.leakage_state(side, limit), 50)
    assert found.coverage >= 0.9 and abs(found.bias) < 0.015 and found.doubted == 0


@pytest.mark.parametrize(
    "name",
    [
        "several specs",
        "missing on failure",
        "binary",
        "coarse steps",
        "cliff to missing",
        "exponential curved",
        "parabola",
        "one variable",
        "6 truncated",
        "12 uniform",
    ],
)
def test_rare_failures_against_closed_forms(name):
    found = calibrate(method(10_000), named(name, 7e-6), 5)
    assert found.coverage >= 0.8 and abs(found.bias) < 0.04 and found.doubted == 0


def test_the_interval_of_an_array_allows_for_overlaps_and_overlooked_cells():
    found = calibrate(method(10_000), named("column of 32", 7e-6), 5)
    assert found.coverage == 1 and found.width < 1.25 and found.doubted == 0


@pytest.mark.parametrize("p", [0.9, 0.4, 0.05])
@pytest.mark.parametrize(
    "make",
    [
        partial(states.several_specs, size=24),
        partial(states.two_sided, size=20),
        partial(states.bounded_sum, count=2, distribution="uniform"),
    ],
    ids=["several specs", "magnitude", "two uniforms"],
)
def test_common_failures_and_a_failing_nominal(make, p):
    found = calibrate(method(600, 0.01), make(p), 10)
    assert found.coverage >= 0.8 and abs(found.bias) < 0.15 * min(1, 1 / p - 1)


def test_thousands_of_variables_on_a_small_budget():
    weights = np.concatenate([[0.7, -0.5, 0.5], np.full(2997, (0.01 / 2997) ** 0.5)])
    state = LimitState(lambda x: 4 - x @ weights, ndtr(-4), variables(3000))
    found = calibrate(method(400), state, 4)
    assert found.coverage >= 0.75 and found.width < 1.5 and found.doubted == 0


def test_a_small_budget_finds_the_mirror_image_and_says_that_it_looked_no_further():
    truth = ndtr(-3.5) + ndtr(-3.9)
    state = LimitState(
        lambda x: np.minimum(3.5 - x[:, 0], 9 * (3.9 + x[:, 0])), truth, variables(1)
    )
    results = [method(300)(state.problem(seed)) for seed in range(10)]
    assert all(result.failure.low <= truth <= result.failure.high for result in results)
    assert all("mirror image" in result.warnings[0] for result in results)


@pytest.mark.parametrize(
    "state",
    [
        named("noisy", 7e-6),
        named("12 two-point", 7e-6),
        LimitState(lambda x: np.abs(x[:, 0] - 4.2) - 0.3, ndtr(-3.9) - ndtr(-4.5), variables(2)),
    ],
    ids=["noisy", "two-point", "band"],
)
def test_what_lines_cannot_measure_is_never_wrong_in_silence(state):
    assert calibrate(method(3000), state, 4).silent == 0


def test_a_limit_that_shows_no_direction_is_not_left_out():
    def margins(x):
        return np.column_stack([4.5 - x[:, 0], 3 - np.abs(x[:, 1])])

    limits = Limit("a", "max", 0), Limit("b", "max", 0)
    state = LimitState(margins, 2 * ndtr(-3) + ndtr(-4.5), variables(8), limits)
    assert calibrate(method(500), state, 10).coverage >= 0.9


def test_failures_with_no_direction_are_counted():
    def margins(x):
        return np.where(states.jitter(x) > 1.5, -np.inf, 4 - x[:, 0])

    result = method(2000)(LimitState(margins, ndtr(-1.5), variables(3)).problem())
    assert result.failure.low < ndtr(-1.5) < result.failure.high
    assert "counted instead" in result.warnings[0]


@pytest.mark.parametrize("samples", [100, 137, 999, 1000])
@pytest.mark.parametrize("name", ["several specs", "binary", "wedge", "12 uniform"])
def test_the_budget_holds_and_a_run_repeats(name, samples):
    logs = [], []
    first, second = (method(samples, 0.001)(named(name, 1e-3).problem(log=log)) for log in logs)
    assert first.failure == second.failure
    assert np.array_equal(*map(np.vstack, logs))
    assert len(first.weights) == len(np.vstack(logs[0])) <= samples


def test_a_limit_beyond_the_reach_of_bounded_variables_is_never_missed():
    state = LimitState(lambda x: 2.5 - x.sum(axis=1), 0.0, variables(2, distribution="uniform"))
    assert [method(n)(state.problem()).failure.estimate for n in (200, 2000)] == [0, 0]


@pytest.mark.parametrize("limits", [(0.82, 1.03), (1.01, 1.09)])
def test_the_papers_flow_beats_counting_the_same_budget(limits):
    truth = leakage_delay.true_yield(*limits)
    results = [joint_cases.full_flow_on_formulas(*limits, seed) for seed in range(15)]
    errors = np.array([result.estimate - truth for result in results])
    assert np.sqrt(np.mean(errors**2)) < 0.6 * np.sqrt(truth * (1 - truth) / 2000)
    assert joint_cases.coverage(results, truth) >= 0.9
    assert {limit.source for result in results for limit in result.limits} == {"line-sampling"}
