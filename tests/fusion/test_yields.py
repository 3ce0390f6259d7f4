import numpy as np
import pytest

from oracles.formula_model import Formula, run_formula
from orchestrator import InputError, export
from orchestrator.fusion import fuse_yield
from orchestrator.study import Spec

pytestmark = pytest.mark.usefixtures("no_report")

LATE = np.arange(20) >= 4


@pytest.mark.parametrize(
    "early", [0.8988, "89.88%", "0,8988", "4494/5000", {"ok": np.arange(5000) < 4494}]
)
@pytest.mark.parametrize(
    "late",
    [
        "16/20",
        (16, 20),
        {"failed": ~LATE},
        {"chip": np.arange(20), "final test": np.where(LATE, "Pass", "FAIL")},
    ],
)
def test_every_way_to_state_the_papers_example(early, late):
    answer = fuse_yield(early, late)
    assert (answer.result.fused.estimate, answer.warnings) == (pytest.approx(0.8451, abs=1e-4), ())


@pytest.mark.parametrize(
    ("early", "late", "cause"),
    [
        ("90", "16/20", "from 0 to 1"),
        ("nan", "16/20", "from 0 to 1"),
        ("0.9", "0.8", "needs its number of samples"),
        ("0.9", "21/20", "21/20 cannot be"),
        ("0.9", "0/0", "0/0 cannot be"),
        ("0.9", {"delay": [1.5, 2.5]}, "no pass/fail column"),
        ("0.9", {"passed": ["", ""]}, "all 2 samples have no verdict"),
        ("0.9", "absent.csv", "no such file"),
    ],
)
def test_what_cannot_be_a_yield_is_named(early, late, cause):
    with pytest.raises(InputError, match=cause):
        fuse_yield(early, late)


def test_disagreement_is_warned_of():
    assert "disagree on the yield" in fuse_yield(0.99, (12, 20)).warnings[0]


def test_a_missing_measurement_fails_and_is_counted():
    answer = fuse_yield(0.6, {"delay": [1, 2, np.nan, 9]}, limits={"Delay": Spec(max=2)})
    assert (answer.result.passed, answer.result.total) == (2, 4)
    assert "1 of 4 samples lack a measurement, and so fail" in answer.warnings[0]


def test_a_sample_passes_if_it_does_in_every_corner(tmp_path):
    corners, specs = {"low": Formula(-1), "high": Formula(1)}, {"y": {"min": -2, "max": 2}}
    run = run_formula(tmp_path / "run", corners, specs=specs, method={"samples": 200})
    for late in (run, export(run, tmp_path / "rows.csv")):
        assert fuse_yield(0.7, late).result.passed == 200 - run.summary.failures
        assert fuse_yield(0.7, late, corner="low").result.passed == run.samples("low").passed.sum()


def test_a_runs_specs_judge_a_table_in_the_tables_unit(tmp_path):
    run = run_formula(tmp_path / "run", Formula(), method={"samples": 100})
    (tmp_path / "late.csv").write_text("y (mV)\n1500\n1999\n2001\n")
    assert fuse_yield(run, tmp_path / "late.csv").result.passed == 2


def test_the_early_run_is_judged_by_the_late_specs(tmp_path):
    early = run_formula(tmp_path / "early", Formula(), method={"samples": 300})
    late = run_formula(tmp_path / "late", Formula(), specs={"y": {"max": 0}}, method={"samples": 9})
    answer = fuse_yield(early, late)
    assert answer.result.early == np.mean(early.samples().metrics["y"] <= 0)
    assert "has other specs" in answer.warnings[0]


@pytest.mark.parametrize(("seed", "narrower"), [(1, False), (2, True)])
def test_only_independent_draws_narrow_the_interval(tmp_path, seed, narrower):
    early = run_formula(tmp_path / "early", Formula(1), method={"samples": 30})
    late = run_formula(tmp_path / "late", Formula(1.01), method={"samples": 30}, seed=seed)
    found = fuse_yield(early, late).result
    assert (found.fused.high - found.fused.low < found.plain.high - found.plain.low) == narrower
