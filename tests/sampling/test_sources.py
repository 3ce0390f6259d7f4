import numpy as np
import pytest

from oracles.formula_model import Formula, run_formula
from orchestrator import InputError, export
from orchestrator.model import Status
from orchestrator.sampling.sources import load_corners, load_source

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.mark.parametrize("name", ["rows.csv", "rows.parquet"])
def test_a_run_and_its_export_give_the_same_numbers(tmp_path, name):
    crashes = Formula(1.0, status_of=lambda points: Status.ERROR * (points[:, 2] > 1))
    run = run_formula(tmp_path / "run", {"typ": Formula(), "-40C": crashes}, method={"samples": 50})
    direct = load_source(run.folder, "-40C").measured(["Y", "a", "b"])
    table = load_source(export(run, tmp_path / name, inputs=True), "-40C").measured(["Y", "a", "b"])
    np.testing.assert_equal(direct.values, table.values)
    assert direct.values @ [1, -0.6, -0.8] == pytest.approx(1.0)
    assert direct.missing == run.summary.errors > 0
    assert f"{direct.missing} of 50 samples have no value of 'Y'" in table.warnings[0]


def test_the_worst_corner_is_the_default_of_a_run_but_a_table_must_be_told(tmp_path):
    run = run_formula(
        tmp_path / "run", {"typ": Formula(), "hot": Formula(2)}, method={"samples": 50}
    )
    source = load_source(run)
    assert (source.corner, source.nominal["y"], source.specs["y"].max) == ("hot", 2, 2)
    assert "worst of 2 corners" in source.warnings[0]
    with pytest.raises(InputError, match="pick one corner with --corner; there are typ, hot"):
        load_source(export(run, tmp_path / "rows.csv"))
    with pytest.raises(InputError, match="did you mean 'hot'"):
        load_source(run, "hott")


@pytest.mark.parametrize("method", ["min-norm", "scaled-sigma", "grid"])
def test_samples_that_are_not_plain_draws_are_refused_and_so_is_their_export(tmp_path, method):
    run = run_formula(tmp_path / "run", Formula(), method={"name": method, "samples": 1500})
    for source in (run.folder, export(run, tmp_path / "rows.csv")):
        with pytest.raises(InputError, match="use a monte-carlo run"):
            load_corners(source)


def test_columns_that_number_the_samples_are_not_metrics(tmp_path):
    (tmp_path / "t.csv").write_text(",Chip ID,wafer,gain,note\n0,7,1,2.5,a\n1,9,1,2.6,b\n")
    assert load_source(tmp_path / "t.csv").metrics == ("gain",)
