import numpy as np
import pytest
from scipy.special import ndtr

from oracles.formula_model import Formula, run_formula
from orchestrator import InputError
from orchestrator.fusion import fuse_density, fuse_mean
from orchestrator.model import Status
from orchestrator.study import Spec

pytestmark = pytest.mark.usefixtures("no_report")

DRAWS = np.random.default_rng(1).normal(size=2000)


def test_several_corners_borrow_from_one_with_their_nominal_shifts(tmp_path):
    early = run_formula(tmp_path / "early", Formula(), method={"samples": 2000})
    corners = {"cold": Formula(-3), "hot": Formula(5)}
    late = run_formula(tmp_path / "late", corners, method={"samples": 5}, seed=2)
    means = fuse_mean(early, late, metrics=["y"]).to_json()["means"]
    assert [(row["corner"], row["shift"]) for row in means] == [("cold", -3), ("hot", 5)]
    assert [row["prior"] for row in means] == pytest.approx([-3, 5], abs=0.07)
    for row in means:
        plain, weight = late.summary.at(row["corner"]).metrics["y"].mean, row["prior_weight"]
        assert row["estimate"] == pytest.approx(weight * row["prior"] + (1 - weight) * plain)


def test_configurations_of_a_table_borrow_from_the_one_that_is_named():
    table = {"setup": ["base"] * 2000 + ["near"] * 4 + ["far"] * 4}
    table["margin"] = np.concatenate([DRAWS, [-1, 1, -0.5, 0.6], [9, 11, 9.5, 10.5]])
    answer = fuse_mean(table, table, by="setup", early_corner="base")
    weights = {column.corner: moments.mean.prior_weight for column, moments in answer.means}
    assert weights["near"] > 0.99 and weights["far"] < 0.01
    assert [text for text in answer.warnings if "mean of 'margin' at far" in text]


def test_stages_in_different_units_are_brought_to_the_late_one(tmp_path):
    for name, text in {
        "e": "t (ps)\n1000\n3000\n",
        "l": "T [ns]\n1.9\n2.1\n",
        "v": "t (mV)\n1\n",
    }.items():
        (tmp_path / name).write_text(text)
    column, moments = fuse_mean(tmp_path / "e", tmp_path / "l").means[0]
    assert (column.unit, moments.mean.prior) == ("ns", pytest.approx(2))
    with pytest.raises(InputError, match="in ps and in mV"):
        fuse_mean(tmp_path / "e", tmp_path / "v")


def test_columns_that_differ_between_stages_are_named():
    answer = fuse_mean({"gain": DRAWS, "pm": DRAWS}, {"gain": DRAWS[:5], "bw": DRAWS[:5]})
    assert answer.warnings == ("left out, as only one stage has numbers for them: bw, pm",)
    with pytest.raises(InputError, match=r"in common: .* has gain, and .* has bw"):
        fuse_density({"gain": DRAWS}, {"bw": DRAWS[:5]})


def test_a_column_without_values_does_not_stop_the_others():
    answer = fuse_mean({"a": DRAWS, "b": DRAWS}, {"a": DRAWS[:3], "b": [np.nan] * 3})
    assert [column.metric for column, _ in answer.means] == ["a"]
    assert "every sample lacks a value of 'b'; it is left out" in answer.warnings[0]


def test_the_density_of_two_runs_uses_their_shift_and_spec(tmp_path):
    early = run_formula(tmp_path / "early", Formula(), method={"samples": 3000})
    late = run_formula(tmp_path / "late", Formula(1), method={"samples": 10}, seed=2)
    answer = fuse_density(early, late, quantiles=[0.5, 0.9])
    assert answer.result.moved == pytest.approx(1)
    assert answer.within.fused.estimate == pytest.approx(ndtr(1), abs=0.03)
    assert [q.fused.estimate for q in answer.quantiles] == pytest.approx([1, 2.28], abs=0.12)


def test_samples_without_a_value_count_against_the_yield_of_a_density(tmp_path):
    lossy = Formula(status_of=lambda points: Status.MISSING * (points[:, 2] > 0))
    early = run_formula(tmp_path / "early", lossy, method={"samples": 1000})
    late = run_formula(tmp_path / "late", lossy, method={"samples": 100}, seed=2)
    assert fuse_density(early, late).within.fused.estimate == pytest.approx(0.49, abs=0.07)


def test_the_yield_interval_of_a_density_covers_under_a_wrong_prior():
    rng, limit = np.random.default_rng(2), Spec(max=1.0)
    found = [
        fuse_density({"x": DRAWS[:300]}, {"x": rng.normal(0.6, size=8)}, limits=limit).within.fused
        for _ in range(60)
    ]
    assert np.mean([each.low <= ndtr(0.4) <= each.high for each in found]) >= 0.9


def test_a_metric_of_two_values_is_sent_to_fuse_yield():
    answer = fuse_density({"x": 1.0 * (DRAWS > -1)}, {"x": [1.0, 0.0, 1.0, 1.0]})
    assert "no density describes" in answer.warnings[-1]


def test_a_column_that_is_spoilt_in_one_stage_is_refused_at_its_cell(tmp_path):
    (tmp_path / "early.csv").write_text("delay,offset\n1,0.3\n2,-0.4\n3,-0.1\n")
    (tmp_path / "late.csv").write_text("delay,offset\n1,0.3\n2,(0.4)\n3,(0.1)\n")
    with pytest.raises(InputError, match=r"late\.csv:3: .*'\(0\.4\)' is not a number"):
        fuse_mean(tmp_path / "early.csv", tmp_path / "late.csv")
