import numpy as np
import pytest

from oracles.formula_model import Formula, run_formula
from orchestrator.model import Status
from orchestrator.sampling.attribution import attribute

pytestmark = pytest.mark.usefixtures("no_report")
SHARES = {"b": 0.64, "a": 0.36, "c": 0}


@pytest.mark.parametrize("name", ["monte-carlo", "sobol", "latin-hypercube", "grid"])
def test_the_summary_of_each_fixed_design_holds_the_true_shares(tmp_path, name):
    found = run_formula(tmp_path, Formula(), method={"name": name, "samples": 125})
    assert found.summary.attribution["y"]["variables"] == pytest.approx(SHARES, abs=1e-5)
    assert found.summary.attribution["y"]["note"] == ""


def test_each_corner_is_fitted_on_its_own_variables(tmp_path):
    corners = {"hot": Formula(1.0), "cold": Formula(names="ca")}
    found = run_formula(tmp_path, corners, method={"samples": 100})
    assert attribute(found)["y"].variables == pytest.approx(SHARES, abs=1e-5)
    assert attribute(found, "cold")["y"].variables == pytest.approx({"a": 0.64, "c": 0.36})


def test_unmeasured_samples_are_left_out_with_a_note(tmp_path):
    model = Formula(status_of=lambda points: np.where(points[:, 0] > 0, Status.MISSING, 0))
    found = attribute(run_formula(tmp_path, model, method={"samples": 100}))
    assert found["y"].variables == pytest.approx(SHARES, abs=1e-5)
    assert "without a value" in found["y"].note
    assert found["last"].samples == 100


def test_too_few_samples_give_no_attribution(tmp_path):
    assert run_formula(tmp_path, Formula(), method={"samples": 3}).summary.attribution is None
