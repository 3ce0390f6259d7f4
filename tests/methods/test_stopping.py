import numpy as np
import pytest
from scipy import stats

from oracles.designs import bad_lots, by_lot, exact_outcomes, linear, repeat, variables
from orchestrator.methods.dispatch import build_design
from orchestrator.methods.stopping import StoppingRule
from orchestrator.study.methods import Method, Target
from orchestrator.study.variation import Plan

TARGET = Target.model_validate({"yield": "95%", "stop_early": True})


def rule(samples, *, name="monte-carlo", plan=None, **settings):
    design = build_design(Method(name=name, samples=samples), variables(2, "lot"), 1, plan=plan)
    return StoppingRule(design, **settings)


def test_without_a_rule_there_is_one_look_and_the_plain_interval():
    plain = rule(1000, target=Target.model_validate({"yield": "95%"}))
    failed = np.arange(1000) < 3
    assert plain.looks == (1000,)
    assert plain.reason(failed) is None
    assert plain.estimate(failed).high == pytest.approx(stats.beta.ppf(0.975, 4, 997))


def test_a_grid_is_never_cut_short():
    assert rule(1000, name="grid", target=TARGET).looks == (25,)


def test_a_larger_budget_keeps_the_earlier_looks():
    few, many = (rule(samples, precision=0.1).looks for samples in (1000, 10**9))
    assert few[:-1] == many[: len(few) - 1]
    assert len(many) < 100


def test_looks_fall_on_whole_lots_and_whole_rounds_of_replicates():
    assert not np.any(np.array(rule(7000, plan=Plan(dies=35), target=TARGET).looks) % 35)
    assert not np.any(np.array(rule(8000, name="sobol", precision=0.1).looks) % 8)


@pytest.mark.parametrize("truth", [0.04, 0.05, 0.3])
def test_stopping_at_a_verdict_covers_by_enumeration(truth):
    assert exact_outcomes(rule(1000, target=TARGET), [truth]).coverage[0] >= 0.95


def test_stopping_at_a_precision_covers_by_enumeration():
    truths = np.geomspace(0.01, 0.95, 60)
    assert exact_outcomes(rule(1500, precision=0.2), truths).coverage.min() >= 0.95


def test_precision_stops_near_the_samples_that_it_needs():
    record = repeat(linear(1, 0.1), 50, samples=5000, precision=0.1)
    assert 900 <= np.median(record.samples) <= 1250


def test_a_clear_verdict_comes_early_either_way():
    assert repeat(linear(1, 1e-6), 3, samples=5000, target=TARGET).samples.max() <= 110
    assert repeat(linear(1, 0.5), 3, samples=5000, target=TARGET).samples.max() == 64


def test_no_failures_never_count_as_precise():
    assert rule(10**6, precision=0.5).reason(np.zeros(10**5, bool)) is None


@pytest.mark.parametrize("name", ["sobol", "latin-hypercube"])
@pytest.mark.parametrize("settings", [{"precision": 0.1}, {"target": TARGET}])
def test_stopped_replicates_cover(name, settings):
    assert repeat(linear(2, 0.05), 150, name=name, samples=2000, **settings).coverage >= 0.92


@pytest.mark.parametrize("event", [by_lot(0.9, 0.05), bad_lots(0.05, 0.001)])
def test_stopping_allows_for_lots(event):
    assert repeat(event, 12, samples=600, plan=Plan(dies=20), target=TARGET).coverage == 1
