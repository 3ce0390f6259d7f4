import numpy as np
import pytest
from scipy import stats

from orchestrator.estimators.change import Criterion
from orchestrator.estimators.jackknife import jackknife
from orchestrator.estimators.metric_change import compare_metric

BOTH = Criterion(tests=3)


def normals(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def test_jackknife_against_leaving_each_lot_out():
    values, lots = 1e6 + normals(40), np.repeat(np.arange(10), 4)
    values[[3, 17]] = np.nan
    kept = [values] + [values[lots != lot] for lot in range(10)]
    found = jackknife(values, lots)
    assert found.mean == pytest.approx([np.nanmean(part) for part in kept], rel=1e-14)
    assert found.std == pytest.approx([np.nanstd(part, ddof=1) for part in kept], rel=1e-8)


def test_mean_interval_is_the_paired_t_interval():
    base = normals(400)
    new = base + 0.1 + np.random.default_rng(1).uniform(-0.2, 0.2, 400)
    change = compare_metric(base, new, (None, None), BOTH, paired=True).mean.change
    assert (change.low, change.high) == pytest.approx(
        stats.ttest_rel(new, base).confidence_interval()
    )


def test_margin_is_three_cpk_in_each_revisions_own_sigma():
    base = normals(500)
    new = 1.2 * base + 0.5
    found = compare_metric(base, new, (-3, 4), BOTH, paired=True)
    assert found.margin.base == pytest.approx((base.mean() + 3) / base.std(ddof=1))
    assert found.margin.new == pytest.approx(min(new.mean() + 3, 4 - new.mean()) / new.std(ddof=1))
    assert found.std.change.estimate == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("scale", "finding"), [(1.0, "held"), (1.02, "held"), (1.1, "worse"), (0.9, "better")]
)
def test_only_a_loss_beyond_the_tolerance_is_worse(scale, finding):
    base = normals(200)
    found = compare_metric(base, scale * base, (-3, 3), BOTH, paired=True)
    assert found.judgement.finding == finding


def test_a_mean_that_crosses_the_middle_loses_no_margin():
    changes = [
        compare_metric(z - 0.1, z + 0.1, (-3, 3), BOTH, paired=True) for z in normals((200, 100))
    ]
    assert np.mean([found.judgement.finding == "worse" for found in changes]) <= 0.05
    assert (
        np.mean([found.margin.change.low <= 0 <= found.margin.change.high for found in changes])
        > 0.9
    )


def test_a_small_baseline_of_a_long_tailed_metric_raises_no_false_alarm():
    rng = np.random.default_rng(2)
    findings = [
        compare_metric(
            rng.lognormal(size=30), rng.lognormal(size=1000), (None, 10), Criterion(2), paired=False
        ).judgement.finding
        for _ in range(300)
    ]
    assert findings.count("worse") <= 0.05 * 300


def test_a_few_outliers_that_all_grow_are_no_certain_loss():
    base = np.append(normals(200), [40, 41, 42])
    new = np.append(normals(200), [60, 61, 62])
    found = compare_metric(base, new, (None, 200), Criterion(2), paired=True)
    assert found.margin.change.estimate < -10
    assert found.judgement.finding == "unsettled"


def test_a_loss_is_found_although_the_mean_moved_away_from_the_limit():
    base = normals(100)
    found = compare_metric(base, 2 * base - 6, (None, 10), Criterion(2), paired=True)
    assert found.judgement.finding == "worse"


def test_intervals_allow_for_samples_that_share_a_lot():
    rng, lots = np.random.default_rng(3), np.repeat(np.arange(20), 25)
    covered = 0
    for _ in range(200):
        base, new = (rng.standard_normal(20)[lots] + rng.standard_normal(500) for _ in range(2))
        found = compare_metric(base, new, (None, 4), BOTH, paired=False, lots=(lots, lots))
        covered += found.margin.change.low <= 0 <= found.margin.change.high
    assert covered >= 0.92 * 200


def test_the_samples_asked_for_settle_it():
    def judge(count, seed):
        base, new = normals((2, count), seed)
        return compare_metric(base, 1.15 * new, (None, 3), Criterion(2), paired=False).judgement

    asked = [judge(200, seed) for seed in range(100)]
    needed = int(np.median([one.samples_needed for one in asked if one.finding == "unsettled"]))
    assert needed > 200
    assert np.mean([judge(needed, seed).finding == "worse" for seed in range(100, 200)]) > 0.7


@pytest.mark.parametrize(
    "values", [np.full(50, 1.1), np.full(50, np.nan), 1.1 + 2e-16 * normals(50), np.eye(50)[0]]
)
def test_a_metric_without_spread_has_no_margin(values):
    found = compare_metric(values, values[::-1], (0, 2), BOTH, paired=True)
    assert found.margin.change is None
    assert found.judgement is None


def test_a_handful_of_samples_is_unsettled_unless_identical():
    base = normals(5)
    assert (
        compare_metric(base, 2 * base, (-3, 3), BOTH, paired=True).judgement.finding == "unsettled"
    )
    assert compare_metric(base, base, (-3, 3), BOTH, paired=True).judgement is None
