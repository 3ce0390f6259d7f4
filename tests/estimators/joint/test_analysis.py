import json
from dataclasses import replace

import numpy as np
import pytest

from oracles import joint_cases as cases, leakage_delay
from oracles.joint_cases import analyse
from orchestrator.errors import InputError
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.joint.analysis import joint_yield
from orchestrator.estimators.joint.marginals import Bound

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize(
    ("draw", "signs", "family", "parameter"),
    [
        (cases.clayton, (1, 1), "clayton", 2),
        (cases.clayton, (-1, 1), "clayton-90", 2),
        (cases.gumbel, (-1, -1), "gumbel-180", 2),
        (cases.gumbel, (1, -1), "gumbel-270", 2),
        (cases.frank, (1, -1), "frank", -5),
        (cases.gaussian, (-1, 1), "gaussian", -0.6),
    ],
)
def test_aic_recovers_the_family_that_drew_the_rows(rng, draw, signs, family, parameter):
    pair = np.array(signs)[:, None] * draw(rng, 4000)
    result = analyse(pair, np.median(pair, axis=1))
    assert (result.family, result.basis, result.warnings) == (family, "copula", ())
    assert result.candidates[0].parameter == pytest.approx(parameter, rel=0.07)
    assert result.candidates[0].mse_score == min(c.mse_score for c in result.candidates)


def test_the_papers_families_miss_negative_dependence():
    pair = list(leakage_delay.sample(20_000, 1).values())
    result = analyse(pair, np.median(pair, axis=1))
    yields = {candidate.family: candidate.estimate for candidate in result.candidates}
    expected = {"gaussian": 0.1066, "frank": 0.094, "gumbel-90": 0.115, "clayton": 0.25}
    assert {name: yields[name] for name in expected} == pytest.approx(expected, abs=0.002)
    assert result.kendall_tau == pytest.approx(-0.574, abs=0.01)
    assert result.independent == pytest.approx(0.25)


def test_a_thousand_rows_are_within_a_point_given_exact_marginals():
    levels = (0.05, 0.3, 0.5, 0.7, 0.95)
    exact, counted = np.swapaxes([cases.errors_of_one_fit(s, levels) for s in range(40)], 0, 1)
    assert np.abs(exact).max() < 0.01
    assert np.sqrt(np.mean(counted**2)) < 0.017


@pytest.mark.parametrize("case", ["leakage and delay", "two lots (no family)"])
def test_interval_covers_whether_or_not_a_family_fits(case):
    assert cases.coverage(*cases.repeat(case, (0.6, 0.7), 200, 60)) >= 0.9


def test_interval_covers_when_the_wrong_family_is_forced():
    results, truth = cases.repeat("leakage and delay", (0.5, 0.5), 500, 20, family="clayton")
    assert cases.coverage(results, truth) >= 0.9
    assert all(r.estimate > 0.2 and "badly" in r.warnings[0] for r in results)


def test_a_bad_fit_is_said_and_gives_way_to_the_count(rng):
    result = analyse(cases.parabola(rng, 2000), (0.5, 1.0))
    assert "fits 'a' and 'b' badly" in result.warnings[0]
    assert result.basis == "rows"
    assert result.estimate == pytest.approx(result.count.estimate)


@pytest.mark.parametrize(("sign", "noise"), [(1, 0), (-1, 0), (1, 1e-3), (-1, 1e-3)])
def test_perfect_dependence_gives_frechets_bound(rng, sign, noise):
    a, b = rng.standard_normal((2, 1000))
    result = analyse((a, np.exp(sign * a + noise * b)), (0.5, 2.0))
    assert result.estimate == pytest.approx(result.count.estimate, abs=0.002)
    assert result.low < result.estimate < result.high < result.low + 0.07


def test_three_metrics_one_a_copy_and_two_sided_limits_against_brute_force(rng):
    def draw(rows):
        a, b = cases.gaussian(rng, rows)
        return {"a": a, "b": np.exp(b), "c": a - b, "copy": 2 * a}

    bounds = [Bound("a", "min", -1), Bound("a", "max", 1.5), Bound("b", "max", 3)]
    bounds += [Bound("c", "min", -1), Bound("copy", "max", 2)]
    many = draw(400_000)
    truth = np.all([bound.margins(many[bound.metric]) >= 0 for bound in bounds], axis=0).mean()
    result = joint_yield(draw(5000), bounds, rng)
    assert (result.family, result.basis) == ("gaussian", "copula")
    assert result.low < truth < result.high < result.low + 0.04
    assert result.correlation[0][1] == pytest.approx(0.6, abs=0.03)


def test_rows_without_a_value_fail(rng):
    a, b = cases.gaussian(rng, 3000)
    b[:600] = np.nan
    result = analyse((a, b), (9, 9))
    assert (result.estimate, result.missing) == (pytest.approx(0.8), 600)
    assert "'b' has no value in 600 of 3,000 rows" in result.warnings[0]


def test_limits_beyond_every_row_keep_an_interval(rng):
    pair = cases.gaussian(rng, 300)
    loose, tight = analyse(pair, (9, 9)), analyse(pair, (-9, 9))
    assert loose.estimate == loose.high == 1 and 0.97 < loose.low < 0.99
    assert tight.estimate == tight.low == 0 and 0.01 < tight.high < 0.03


def test_known_marginals_carry_the_interval_past_what_the_rows_can_see(rng):
    missed = Estimate(1e-5, 0.9e-5, 1.1e-5)
    bounds = [Bound(name, "max", 4.265, missed) for name in "ab"]
    result = joint_yield(dict(zip("ab", cases.gaussian(rng, 500), strict=True)), bounds, rng)
    assert 1 - 2.3e-5 < result.low < 1 - 1.97e-5 < result.high < 1 - 0.9e-5


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda a, b: (a, 0 * b + 3), "'b' is constant"),
        (lambda a, b: (1.0 * (a > 0), b), "'a' is binary"),
        (lambda a, b: (a[:19], b[:19]), "too few rows.* there are 19"),
        (lambda a, b: (a, b * np.nan), "too few rows.*'b' is missing most"),
    ],
)
def test_unusable_rows_are_named(rng, spoil, message):
    with pytest.raises(InputError, match=message):
        analyse(spoil(*cases.gaussian(rng, 100)), (0, 0))


def test_heavy_ties_are_named_and_counted(rng):
    a, b = cases.gaussian(rng, 1000)
    result = analyse((a, np.round(b)), (0.3, 0))
    assert "'b' has heavy ties" in result.warnings[0]
    assert result.estimate == pytest.approx(np.mean((a <= 0.3) & (np.round(b) <= 0)))


@pytest.mark.parametrize("draw", [cases.leakage_and_delay, cases.two_lots])
def test_surface_and_its_inverse_against_brute_force(rng, draw):
    (a, b), (many_a, many_b) = draw(rng, 20_000), draw(rng, 200_000)
    bounds = [Bound("a", "max", 1.0), Bound("b", "min", 1.0)]
    result = joint_yield({"a": a, "b": b}, bounds, rng, surface=True, wanted=0.8)

    def truth(most, least):
        return pytest.approx(np.mean((many_a <= most) & (many_b >= least)), abs=0.012)

    surface, reach = result.surface, result.reach
    for i, j in [(3, 30), (20, 20), (40, 7), (40, 40)]:
        assert surface.yields[i, j] == truth(surface.first_values[i], surface.second_values[j])
    assert all((np.diff(surface.yields, axis=axis) > -1e-12).all() for axis in (0, 1))
    assert len(reach.frontier) == 7
    for first, second in (reach.balanced, *reach.frontier):
        assert truth(first.value, second.value) == 0.8
    assert 0.8 <= reach.reached.estimate < 0.801
    json.dumps(result.to_json(), allow_nan=False)


def test_surface_passes_through_a_line_sampled_yield(rng):
    columns = dict(zip("ab", cases.gaussian(rng, 500), strict=True))
    bounds = [Bound("a", "max", 0.0), Bound("b", "max", 0.0)]
    plain = joint_yield(columns, bounds, rng, surface=True).surface
    nodes = plain.first_values[15], plain.second_values[15]
    missed = Estimate(0.4, 0.39, 0.41)
    bounds = [replace(b, value=at, missed=missed) for b, at in zip(bounds, nodes, strict=True)]
    result = joint_yield(columns, bounds, rng, surface=True)
    assert result.surface.yields[15, 15] == pytest.approx(result.estimate)


def test_a_yield_that_the_rows_cannot_show_is_refused(rng):
    with pytest.raises(InputError, match=r"99\.99%: they lie beyond all 500 rows"):
        analyse(cases.gaussian(rng, 500), (0, 0), wanted=0.9999)
