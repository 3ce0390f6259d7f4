import json

import pytest

import spiceyield as sy
from oracles.formula_model import Formula, formula_study, run_formula
from orchestrator import InputError
from orchestrator.fusion import fuse_yield
from orchestrator.sampling.strategy import validate_prior
from orchestrator.store.summary import FusedMean, FusedPassRate, VarianceShares


def test_a_study_with_a_prior_reports_fused_figures_beside_the_plain_ones(tmp_path):
    early = run_formula(tmp_path / "early", Formula(0.7), method={"samples": 500})
    late = run_formula(tmp_path / "late", Formula(0.8), method={"samples": 20}, prior=early.folder)
    summary = json.loads((late.folder / "summary.json").read_text())
    fused = summary["fused"]
    assert fused["yield"]["estimate"] == fuse_yield(early, late).result.fused.estimate
    assert fused["yield"]["plain"]["estimate"] == pytest.approx(1 - summary["failure"]["estimate"])
    assert fused["means"][0]["plain"]["estimate"] == pytest.approx(summary["metrics"]["y"]["mean"])
    assert sy.open_run(late.folder).summary.fused == fused
    assert fused["yield"].keys() == FusedPassRate.__required_keys__
    assert fused["means"][0].keys() == FusedMean.__required_keys__
    assert summary["attribution"]["y"].keys() == VarianceShares.__required_keys__
    assert "The prior got" in (late.folder / "report.html").read_text()


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize(
    ("models", "method", "cause"),
    [
        (Formula(), "min-norm", "weighted towards failure"),
        ({"hot": Formula(), "cold": Formula(1)}, {"samples": 10}, "it has the corners hot, cold"),
    ],
)
def test_a_prior_that_cannot_be_fused_is_refused_beforehand(tmp_path, models, method, cause):
    early = run_formula(tmp_path / "early", models, method=method)
    with pytest.raises(InputError, match=cause):
        validate_prior(formula_study(Formula(), prior=early.folder).study)
