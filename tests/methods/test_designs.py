import numpy as np
import pytest
from scipy import stats

from oracles.designs import bad_lots, by_lot, linear, offset, repeat, variables
from orchestrator.errors import InputError
from orchestrator.methods.dispatch import build_design
from orchestrator.methods.draws import normals
from orchestrator.methods.monte_carlo import MonteCarlo
from orchestrator.methods.sobol import leading_first
from orchestrator.model import Variable
from orchestrator.study.methods import Method
from orchestrator.study.variation import Plan

STRATIFIED = ["sobol", "latin-hypercube"]
NESTED = [Variable(level, level) for level in ("lot", "wafer", "die", "device")]


def design(name, count=3, seed=1, **options):
    return build_design(Method(name=name, **options), variables(count), seed)


@pytest.mark.parametrize("name", ["monte-carlo", *STRATIFIED, "grid"])
def test_points_do_not_depend_on_how_they_are_sliced(name):
    whole, sliced = design(name, samples=125).points(0, 125), design(name, samples=125)
    for start, stop in [(0, 0), (90, 125), (0, 1), (1, 4), (4, 90), (17, 30)]:
        assert np.array_equal(sliced.points(start, stop), whole[start:stop])


@pytest.mark.parametrize("name", ["monte-carlo", "sobol"])
def test_a_larger_budget_keeps_the_earlier_points(name):
    assert np.array_equal(*(design(name, samples=n).points(0, 100) for n in (100, 300)))


@pytest.mark.parametrize("name", STRATIFIED)
def test_each_replicate_has_a_point_in_each_stratum(name):
    points = design(name, 5, samples=256, replicates=4).points(0, 256)
    strata = np.floor(64 * stats.norm.cdf(points)).reshape(64, 4, 5)
    assert (np.sort(strata, axis=0) == np.arange(64)[:, None, None]).all()
    assert not np.array_equal(strata[:, 0], strata[:, 1])


@pytest.mark.parametrize("name", STRATIFIED)
@pytest.mark.parametrize("samples", [1, 2, 7, 9, 100])
@pytest.mark.parametrize("outcome", [False, True])
def test_unanimous_samples_give_the_binomial_interval(name, samples, outcome):
    found = design(name, samples=samples).estimate(np.full(samples, outcome))
    assert found.estimate == outcome
    assert found.high - found.low == pytest.approx(1 - 0.025 ** (1 / samples))


def test_replicates_that_agree_exactly_still_leave_an_interval():
    found = design("sobol", samples=800).estimate(np.arange(800) < 80)
    assert found.low < 0.1 - 0.3 / 100 and found.high > 0.1 + 0.3 / 100


@pytest.mark.parametrize("name", STRATIFIED)
@pytest.mark.parametrize(
    ("event", "samples"),
    [
        (linear(1, 0.0785), 512),
        (linear(4, 0.1), 500),
        (linear(4, 0.003), 500),
        (offset(6, 0.3), 37),
    ],
)
def test_replicate_intervals_cover(name, event, samples):
    assert repeat(event, 200, name=name, samples=samples).coverage >= 0.92


def test_sobol_beats_plain_sampling_in_error_and_in_its_interval():
    sobol, plain = (
        repeat(linear(2, 0.1), 100, name=name, samples=1024) for name in ("sobol", "monte-carlo")
    )
    assert sobol.error < plain.error / 2
    assert sobol.width < 0.6 * plain.width


def test_sobol_takes_more_variables_than_it_has_dimensions():
    points = design("sobol", 22_000, samples=4, replicates=2).points(0, 4)
    assert stats.kstest(points[0], "norm").pvalue > 0.001


def test_sobol_leads_with_what_moves_the_devices():
    named = [Variable("faint", "die"), Variable("b", "device"), Variable("a", "group")]

    def realise(z):
        return np.column_stack([1e-9 * (z[:, 1] + 0.01 * z[:, 0]), 1e3 * z[:, 2]])

    assert leading_first(named, realise) == [2, 1, 0]
    assert leading_first(named, None) == [0, 2, 1]


def test_a_plan_repeats_lot_and_wafer_draws_and_nothing_else():
    points = MonteCarlo(NESTED, 24, 1, plan=Plan(wafers=3, dies=4)).points(0, 24)
    plain = normals(1, [variable.name for variable in NESTED], 0, 24)
    assert np.array_equal(points[:, 0], plain[:2, 0].repeat(12))
    assert np.array_equal(points[:, 1], plain[:6, 1].repeat(4))
    assert np.array_equal(points[:, 2:], plain[:, 2:])


def test_clusters_are_the_widest_level_that_varies():
    plan = Plan(wafers=3, dies=4)
    planned = [MonteCarlo(NESTED[first:], 120, 1, plan=plan) for first in range(3)]
    assert [each.step for each in planned] == [12, 4, 1]
    for each, words in zip(planned, ("10 lots", "30 wafers", "no effect"), strict=True):
        assert words in each.warnings[0]


def test_a_plan_with_lots_caps_the_samples_and_says_so():
    planned = MonteCarlo(NESTED, 1000, 1, plan=Plan(lots=5, wafers=2, dies=10))
    assert planned.count == 100
    assert "100 dies" in planned.warnings[0]


@pytest.mark.parametrize("event", [by_lot(0.1, 0.05), by_lot(0.9, 0.2), bad_lots(0.03, 0.01)])
@pytest.mark.parametrize("samples", [150, 1030])
def test_intervals_cover_under_a_plan(event, samples):
    assert repeat(event, 60, samples=samples, plan=Plan(wafers=2, dies=25)).coverage >= 0.95


def test_only_monte_carlo_follows_a_plan():
    with pytest.raises(InputError, match="use monte-carlo"):
        build_design(Method(name="sobol"), NESTED, 1, plan=Plan(dies=4))
