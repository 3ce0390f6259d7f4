import json

import numpy as np
import pytest
from typer.testing import CliRunner

from orchestrator.cli import app
from tests.dividers import divider


def fuse(*arguments):
    return CliRunner().invoke(app, ["fuse", *map(str, arguments)])


@pytest.fixture
def stages(tmp_path):
    """Options that name an early table and a late one of so many rows."""

    def write(late_rows):
        for name, rows in (("early", 300), ("late", late_rows)):
            x, noise = np.random.default_rng(rows).normal(size=(2, rows))
            table = np.column_stack([x, 5 + x + 0.1 * noise])
            np.savetxt(
                tmp_path / f"{name}.csv", table, delimiter=",", header="x,[b]$y$", comments=""
            )
        return ["--early", tmp_path / "early.csv", "--late", tmp_path / "late.csv"]

    return write


def test_the_papers_example_as_json_and_as_text():
    found = json.loads(fuse("yield", "--early", 0.8988, "--late", "16/20", "--json").stdout)
    expected = {"estimate": 0.8451, "low": 0.5990, "high": 0.9286, "a": 16.10}
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-4)
    text = fuse("yield", "--early", 0.8988, "--late", "16/20").stdout
    assert all(part in text for part in ("84.51%", "80.0%", "46% of the weight"))


@pytest.mark.parametrize("late_rows", [1, 12])
@pytest.mark.parametrize(
    "call",
    [
        ["yield", "--max", "[b]$y$=6"],
        ["mean"],
        ["density", "--max", "[b]$y$=6", "--quantile", "95%"],
        ["model", "--metric", "[b]$y$"],
    ],
    ids=lambda call: call[0],
)
def test_each_command_prints_draws_and_gives_strict_json(tmp_path, stages, call, late_rows):
    options = [*call, *stages(late_rows)]
    text = fuse(*options, "--plot", tmp_path / "new" / "plot.svg")
    assert text.exit_code == 0 and "weight" in text.stdout and "fused" in text.stdout
    assert call[0] == "yield" or "[b]$y$" in text.stdout
    assert "<svg" in (tmp_path / "new" / "plot.svg").read_text()
    assert (
        json.loads(fuse(*options, "--json").stdout, parse_constant=pytest.fail)["kind"] == call[0]
    )


def test_a_saved_model_is_applied_to_a_table(tmp_path, stages):
    fuse("model", *stages(5), "--metric", "[b]$y$", "--out", tmp_path / "model.json")
    printed = fuse("apply", tmp_path / "model.json", tmp_path / "early.csv").stdout
    x, _, predicted = np.loadtxt(printed.splitlines()[1:], delimiter=",").T
    assert np.sqrt(np.mean((predicted - 5 - x) ** 2)) < 0.1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (["yield", "--max", "6"], "write it as NAME=VALUE"),
        (["yield", "--min", "x=2", "--max", "X=1"], "is above its --max"),
        (["mean", "--plot", "plot.jpg"], "end its name in .png"),
        (["mean", "--corner", "hot"], "neither stage has corners"),
        (["mean", "--shift", "1m"], "a shift belongs to one metric"),
        (["density", "--metric", "x", "--quantile", "99"], "between 0 and 1"),
        (["density", "--metric", "x", "--max", "y=1"], "those of the one metric"),
    ],
)
def test_a_mistake_exits_with_2_and_its_cause(stages, call, cause):
    result = fuse(*call, *stages(3))
    assert result.exit_code == 2 and cause in result.stderr


@pytest.mark.ngspice
def test_the_metrics_of_runs_are_printed_with_their_units(tmp_path):
    early = divider(tmp_path / "early").folder
    late = divider(tmp_path / "late", seed=2, method={"samples": 12}).folder
    for kind in ("mean", "density", "model"):
        printed = fuse(kind, "--early", early, "--late", late, "--metric", "out").stdout
        assert " mV" in printed and "(V)" not in printed
