import csv

import numpy as np
import pyarrow.parquet as pq
import pytest

from oracles.formula_model import Formula, run_formula
from orchestrator.commands.export import export
from orchestrator.errors import InputError
from orchestrator.model import Status

pytestmark = pytest.mark.usefixtures("no_report")


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_csv_holds_every_sample_in_order_to_the_last_digit(tmp_path):
    model = Formula(status_of=lambda points: (points[:, 2] > 1) * Status.ERROR)
    run = run_formula(tmp_path, model, method={"samples": 50})
    rows, samples = (
        read_csv(export(tmp_path, tmp_path / "new" / "a.csv", inputs=True)),
        run.samples(),
    )
    assert list(rows[0]) == ["sample", "corner", "status", "passed", "y", "last", "a", "b", "c"]
    assert [int(row["sample"]) for row in rows] == list(range(50))
    assert [row["passed"] == "true" for row in rows] == samples.passed.tolist()
    np.testing.assert_array_equal([float(row["y"] or "nan") for row in rows], samples.metrics["y"])
    for row in rows:
        assert (row["status"], row["last"]) in (("ok", row["c"]), ("error", ""))


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_equal_runs_give_equal_bytes(tmp_path, suffix):
    run_formula(tmp_path / "two", Formula(), method={"samples": 70})
    one = run_formula(tmp_path / "one", Formula())
    two = run_formula(tmp_path / "two", Formula(), jobs=2)
    files = [export(run, run.folder / f"rows{suffix}", inputs=True) for run in (one, two)]
    assert files[0].read_bytes() == files[1].read_bytes()


def test_a_name_like_a_formula_stays_text_in_a_spreadsheet(tmp_path):
    run = run_formula(tmp_path, {"=cmd()": Formula(names="ab@")}, method={"samples": 2})
    [row, _] = read_csv(export(run, tmp_path / "a.csv", inputs=True))
    assert row["corner"] == "'=cmd()" and "'@" in row


def test_a_variable_named_like_a_metric_gets_a_column_of_its_own(tmp_path):
    run = run_formula(tmp_path, Formula(names="aby"), method={"samples": 2})
    table = pq.read_table(export(run, tmp_path / "a.parquet", inputs=True))
    assert table["input_y"] == table["last"] != table["y"]


def test_the_weights_of_a_rare_event_run_give_the_true_mean(tmp_path):
    run = run_formula(tmp_path, Formula(), specs={"y": {"max": 3}}, method="subset")
    table = pq.read_table(export(run, tmp_path / "a.parquet"))
    y, weight = table["y"].to_numpy(), table["weight"].to_numpy()
    assert np.average(y, weights=weight) == pytest.approx(0, abs=0.15)
    assert y.mean() > 0.5


def test_a_bad_name_or_a_folder_that_is_no_run_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.csv or \.parquet"):
        export(tmp_path, tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="not a run directory"):
        export(tmp_path, tmp_path / "a.csv")
