import json

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import binomtest

from oracles.formula_model import Formula, Recorder, run_formula
from orchestrator.errors import SimulationError
from orchestrator.estimators.estimate import Estimate
from orchestrator.model import Status
from orchestrator.report.verdict import qualifiers
from orchestrator.sampling.inputs import points_of
from orchestrator.sampling.summarise import verdict_of
from orchestrator.store import open_run

pytestmark = pytest.mark.usefixtures("no_report")


def test_the_summary_agrees_with_theory_and_with_scipys_exact_interval(tmp_path):
    run = run_formula(tmp_path, Formula(0.5), method={"samples": 20_000, "cells": 3})
    summary, y = run.summary, run.samples().metrics["y"]
    exact = binomtest(int((y > 2).sum()), len(y)).proportion_ci()
    assert (summary.failure.low, summary.failure.high) == pytest.approx(exact)
    assert summary.failure.estimate == pytest.approx(ndtr(-1.5), abs=0.007)
    assert summary.metrics["y"].mean == pytest.approx(y.mean())
    assert summary.metrics["y"].std == pytest.approx(y.std(ddof=1))
    assert summary.specs["y"].cpk == pytest.approx(0.5, abs=0.02)
    assert summary.array.working.estimate == pytest.approx((y <= 2).mean() ** 3)
    assert open_run(tmp_path).summary == summary


def test_the_file_has_the_promised_keys_and_no_nan(tmp_path):
    unmeasured = Formula(status_of=lambda points: np.full(len(points), Status.MISSING))
    run_formula(tmp_path, unmeasured, specs={}, method={"samples": 10})
    data = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    promised = {"format": 1, "method": "monte-carlo", "engine": "in-place", "complete": True}
    promised |= {"variables": 3, "simulations": 10, "errors": 0, "failure": None, "verdict": None}
    assert promised.items() <= data.items()
    assert {"nominal": 0, "mean": None, "missing": 10}.items() <= data["metrics"]["y"].items()
    assert data["warnings"] == ["y could not be measured in any sample"]


def test_unsimulated_and_unmeasured_samples_fail_and_are_counted_apart(tmp_path):
    def status_of(points):
        c = points[:, 2]
        return np.select([c > 2, c > 1.5, c < -2], [Status.TIMEOUT, Status.ERROR, Status.MISSING])

    run = run_formula(tmp_path, Formula(status_of=status_of), method={"samples": 4000})
    a, b, c = points_of(run, None, range(4000)).T
    errored, missing, beyond = c > 1.5, c < -2, 0.6 * a + 0.8 * b > 2
    summary = run.summary
    assert (summary.errors, summary.missing) == (errored.sum(), missing.sum())
    assert summary.metrics["y"].missing == missing.sum()
    assert summary.failure.estimate == (errored | missing | beyond).mean()
    without = (missing | beyond)[~errored].mean()
    assert summary.failure_without_errors.estimate == pytest.approx(without)
    assert "without them the yield would be" in summary.warnings[0]
    assert "singular matrix" in summary.warnings[0]


def test_corners_are_paired_by_variable_name(tmp_path):
    models = {"low": Formula(-0.5), "high": Formula(1, names="abd"), "middle": Formula()}
    run = run_formula(tmp_path, models, specs={"y": {"min": -2, "max": 2}}, method="sobol")
    y, summary = run.samples("middle").metrics["y"], run.summary
    assert run.samples("high").metrics["y"] == pytest.approx(y + 1)
    assert summary.failure.estimate == pytest.approx(((y < -1.5) | (y > 1)).mean())
    assert not summary.failure.bound
    assert (summary.worst_corner, summary.variables, summary.simulations) == ("high", 4, 3 * len(y))
    assert summary.metrics == summary.corners["high"].metrics
    last = points_of(run, "high", [5, 0])[:, -1]
    assert last.tolist() == run.samples("high").metrics["last"][[5, 0]].tolist()


def test_where_no_corner_fails_the_worst_is_the_one_nearest_its_limit(tmp_path):
    run = run_formula(tmp_path, {"far": Formula(-9), "near": Formula(-5)})
    assert run.summary.worst_corner == "near"
    assert "high-sigma" in run.summary.warnings[-1]


def test_an_adaptive_method_gives_a_marked_bound_over_corners_and_weighted_moments(tmp_path):
    models = {"a": Formula(), "b": Formula(0.2)}
    run = run_formula(tmp_path, models, specs={"y": {"max": 4.5}}, method="subset")
    summary = run.summary
    a, b = (summary.corners[name].failure for name in "ab")
    assert summary.failure.bound and not a.bound
    assert summary.failure.estimate == a.estimate + b.estimate
    assert summary.failure.low < ndtr(-4.3) < summary.failure.high
    assert run.samples("a").metrics["y"].mean() > 1
    assert summary.corners["a"].metrics["y"].mean == pytest.approx(0, abs=0.15)
    indices = np.arange(0, len(run.samples("b")), 997)
    assert (points_of(run, "b", indices)[:, 2] == run.samples("b").metrics["last"][indices]).all()


@pytest.mark.parametrize(
    ("wanted", "verdict", "status"),
    [("90%", "met", 0), ("97.7%", "inconclusive", 1), ("99.9%", "missed", 1)],
)
def test_only_a_target_that_is_met_exits_with_0(tmp_path, wanted, verdict, status):
    run = run_formula(tmp_path, Formula(), target={"yield": wanted})
    assert (run.summary.verdict, run.exit_status) == (verdict, status)


def test_an_interval_that_ends_on_the_target_meets_it():
    assert verdict_of(Estimate(0.005, 0.001, 0.01), 0.01) == "met"
    assert verdict_of(Estimate(0.02, 0.01, 0.03), 0.01) == "inconclusive"


def test_a_decided_target_stops_the_run_early(tmp_path):
    model = Formula()
    target = {"yield": "80%", "stop_early": True}
    summary = run_formula(tmp_path, model, target=target, method={"samples": 10**6}).summary
    assert (summary.stopped_early, summary.verdict, summary.complete) == ("target", "met", True)
    assert summary.simulations == model.simulated < 500


def test_the_reason_for_stopping_early_is_told_in_words(tmp_path):
    run = run_formula(tmp_path, Formula(2), method={"precision": "10%"})
    assert "Stopped early: the precision was reached." in map(str, qualifiers(run))


def test_a_precision_that_the_budget_cannot_reach_is_warned_of(tmp_path):
    run = run_formula(tmp_path, Formula(), method={"precision": "1%"})
    assert run.summary.stopped_early is None
    assert "precision of 1.0%" in run.summary.warnings[0]


def test_progress_ends_at_the_budget_and_the_final_yield(tmp_path):
    heard = Recorder()
    run = run_formula(tmp_path, Formula(), listener=heard)
    last = heard.progress[-1]
    assert (last.done, last.budget, last.simulated) == (1000, 1000, 1000)
    assert last.running_yield == 1 - run.summary.failure.estimate


def test_a_run_in_which_only_the_nominal_simulates_stops_early(tmp_path):
    model = Formula(status_of=lambda points: points.any(axis=1) * Status.ERROR)
    with pytest.raises(SimulationError, match=r"none of the first .* singular matrix"):
        run_formula(tmp_path, model, method={"samples": 10**5})
    assert model.simulated < 300
    assert not open_run(tmp_path).summary.complete
