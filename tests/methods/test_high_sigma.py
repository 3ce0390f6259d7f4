import json
from functools import partial

import numpy as np
import pytest
from scipy.special import ndtr

from oracles import limit_states as states
from oracles.calibration import calibrate
from oracles.limit_states import SIX_SIGMA, LimitState, variables
from oracles.quantiles import AWKWARD_FORMS
from orchestrator.estimators.weighted import weighted_moments
from orchestrator.methods import high_sigma

run = partial(high_sigma.run, samples=10_000, precision=0.1)
SLOW = {"rotated", "rotated curved", "many weak bends", "binary curved", "wedge", "noisy"}


def overlaps(failure, truth):
    """Whether the interval holds the truth once it is widened from 95% to 99.99%."""
    reach = (failure.high / failure.estimate) ** 2
    return failure.estimate / reach <= truth <= failure.estimate * reach


@pytest.mark.parametrize("name", states.PUBLISHED)
def test_calibration_at_six_sigma(name):
    found = calibrate(run, states.PUBLISHED[name](SIX_SIGMA, 150), 25)
    assert found.coverage >= 0.8
    assert abs(found.bias) < 0.07
    assert found.width < 1.5
    assert found.cost <= (1300 if name == "union" else 900)
    assert found.doubted == 0


@pytest.mark.parametrize("name", states.HARDER)
def test_harder_limit_states_against_their_exact_answers(name):
    state = states.named(name, 7e-6 if name in SLOW else SIX_SIGMA)
    result = run(state.problem())
    failure, trusted = result.failure, result.details["trusted"]
    assert overlaps(failure, state.truth)
    assert failure.high < 2 * failure.low or (name == "binary curved" and not trusted)


@pytest.mark.parametrize("seed", [0, 2, 5])
def test_a_fit_that_is_exact_in_one_region_is_not_believed_at_the_nominal(seed):
    cubic = AWKWARD_FORMS["cubic"]
    state = LimitState(lambda x: 5.234 - cubic.function(x), cubic.beyond(5.234), variables(10))
    result = run(state.problem(seed), precision=0.15)
    assert result.details["trusted"] and overlaps(result.failure, state.truth)


def test_regions_have_their_shares_causes_and_design_points():
    state, log = states.several_specs(SIX_SIGMA, 60), []
    result = run(state.problem(log=log), precision=0.04)
    regions = result.details["regions"]
    assert [region["cause"] for region in regions] == ["y > 0", "leakage > 0", "y < 0"]
    assert [region["share"] for region in regions] == pytest.approx([0.5, 0.4, 0.1], abs=0.06)
    assert result.details["shares"] == pytest.approx(
        {"y": 0.6, "leakage": 0.4, "slack": 0}, abs=0.06
    )
    leakage = regions[1]
    assert {it["variable"]: it["sigmas"] for it in leakage["deviations"]} == pytest.approx(
        {"x22": 0.8 * 6.15, "x21": 0.6 * 6.15}, rel=0.04
    )
    point = np.vstack(log)[leakage["sample"]]
    assert np.linalg.norm(point) == pytest.approx(leakage["distance"])
    assert state.margins(point[None])[0, 2] < 0


def test_weights_give_the_statistics_of_the_true_process():
    log = []
    result = run(states.linear(SIX_SIGMA, 60).problem(log=log), precision=0.04)
    moments = weighted_moments(states.u(np.vstack(log)), result.weights)
    assert (moments.mean, moments.std) == pytest.approx((0, 1), abs=0.15)


def test_a_dense_direction_is_learnt_once_for_both_sides():
    state = states.rotated(states.two_sided(SIX_SIGMA, 400), 20)
    result = run(state.problem())
    assert len(result.details["regions"]) == 2
    assert len(result.weights) < 2400


def test_an_impossible_failure_gets_a_bound_and_not_zero():
    kinds = variables(3, distribution="uniform")
    result = run(LimitState(lambda x: 3.1 - x.sum(axis=1), 0, kinds).problem())
    assert result.failure.estimate == 0 < result.failure.high < SIX_SIGMA
    assert "Nothing failed" in result.warnings[0]


@pytest.mark.parametrize(("level", "words"), [(-1.0, "nominal circuit fails"), (0.6, "not rare")])
def test_common_failure_is_counted(level, words):
    result = run(LimitState(lambda x: level - x[:, 0], 0, variables(4)).problem())
    assert overlaps(result.failure, ndtr(-level))
    assert words in result.warnings[0]


def test_a_search_cut_short_is_doubted_and_widens_the_interval():
    result = run(states.union(SIX_SIGMA, 200, 100).problem(), samples=1200)
    assert not result.details["trusted"]
    assert result.details["diagnostics"]["unexplained_failures"] > 0
    assert result.failure.estimate < SIX_SIGMA / 2 < result.failure.high


def test_a_diffuse_region_that_no_design_point_stands_for_is_doubted():
    ball, plane = states.sphere(SIX_SIGMA, 30), states.linear(SIX_SIGMA, 30)

    def margins(x):
        return np.minimum(plane.margins(x), ball.margins(x[:, 20:]) / 8)

    result = run(states.rotated(LimitState(margins, 0, variables(30)), 30).problem())
    assert overlaps(result.failure, 2 * SIX_SIGMA) or not result.details["trusted"]


def test_failures_that_are_simulator_errors_are_doubted():
    result = run(states.cliff(SIX_SIGMA, 40, -np.inf).problem())
    assert result.details["diagnostics"]["error_share"] == pytest.approx(0.5, abs=0.15)
    assert "not simulated" in [region["cause"] for region in result.details["regions"]]
    assert not result.details["trusted"]


def test_errors_scattered_at_random_are_doubted():
    def margins(x):
        return np.where(states.jitter(x + 0.1) > 2.3, -np.inf, 5 - states.u(x))

    result = run(LimitState(margins, 0, variables(30)).problem(), samples=3000)
    assert not result.details["trusted"]
    assert any("could not be simulated" in warning for warning in result.warnings)
    json.dumps(result.details, allow_nan=False)


def test_a_budget_that_runs_out_says_so():
    result = run(states.linear(SIX_SIGMA, 40).problem(), samples=800, precision=0.02)
    assert len(result.weights) == 800
    assert "raise 'samples'" in result.warnings[0]
