import json

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

from oracles import leakage_delay
from oracles.formula_model import Formula, run_formula
from orchestrator.cli import app

DECK = """two sources that share a variable
.param a=1 b=1
va a 0 {a}
vb b 0 {b}
.op
.end
"""
STUDY = """circuit: pair.cir
variation: {parameters: {a: {sigma: 0.1}, b: {sigma: 0.1}}}
metrics: {leakage: exp(v(a) - 1), delay: 0.5 * v(b) - 0.5 * v(a) + 1}
specs: {leakage: {max: 1.1}, delay: {max: 1.05}}
"""


def invoke(*arguments):
    return CliRunner().invoke(app, ["joint", *map(str, arguments)])


def found(*arguments):
    result = invoke(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


@pytest.fixture
def table(tmp_path):
    path, columns = tmp_path / "dies.csv", leakage_delay.sample(1000, 1)
    rows = np.column_stack([*columns.values(), columns["delay"] > 1, np.ones(1000)])
    np.savetxt(path, rows, delimiter=",", header="Leakage,delay,slow,vdd", comments="")
    return path


@pytest.fixture
def study(tmp_path):
    (tmp_path / "pair.cir").write_text(DECK)
    (tmp_path / "pair.yaml").write_text(STUDY)
    return tmp_path / "pair.yaml"


def test_a_table_against_the_population_it_came_from(table):
    result = found(table, "--max", "leakage=1010m", "--max", "delay=1.03")
    assert result["low"] < leakage_delay.true_yield(1.01, 1.03) < result["high"]
    assert result["family"] == "gaussian" and len(result["candidates"]) == 10
    assert result["independent"] > result["high"]


def test_a_multiple_is_of_the_stated_nominal_or_else_of_the_median_and_says_so(table):
    limits = ["--max", "leakage=1.1x", "--min", "delay=0.5x", "--nominal", "DELAY=2"]
    result = found(table, *limits)
    median = np.median(leakage_delay.sample(1000, 1)["leakage"])
    assert [limit["value"] for limit in result["limits"]] == pytest.approx([1.1 * median, 1])
    assert "the median of 'Leakage'" in invoke(table, *limits).stderr


@pytest.mark.usefixtures("no_report")
def test_a_run_supplies_its_specs_and_its_nominal(tmp_path):
    specs = {"y": {"max": 3}, "last": {"min": -1, "max": 1}}
    run = run_formula(tmp_path, Formula(2.0), specs=specs)
    assert 1 - found(run.folder)["count"]["estimate"] == pytest.approx(run.summary.failure.estimate)
    alone = found(run.folder, "--max", "y=1.25x")
    assert alone["low"] < stats.norm.cdf(0.5) < alone["high"] and alone["family"] is None
    assert "nominal of 'last' is 0" in invoke(run.folder, "--max", "last=2x").stderr


def test_a_study_on_ngspice_against_the_bivariate_normal(study):
    result = found(study, "--samples", 600, "--jobs", 1)
    normal = stats.multivariate_normal(cov=[[1, -(0.5**0.5)], [-(0.5**0.5), 1]])
    truth = normal.cdf([np.log(1.1) / 0.1, 0.05 / 0.005**0.5])
    assert result["estimate"] == pytest.approx(truth, abs=0.005)
    assert result["low"] < truth < result["high"]
    assert result["simulations"] == 600
    assert [limit["source"] for limit in result["limits"]] == ["line-sampling"] * 2


def test_surface_inverse_and_plot(table, tmp_path):
    plot = tmp_path / "new" / "surface.svg"
    limits = ["--max", "leakage=1.1", "--max", "delay=1.05"]
    shown = invoke(table, *limits, "--surface", "--yield", "90%", "--plot", plot).stdout
    for words in ("Joint yield 6", "gumbel-270", "Yield by max Leakage", "Limits for 90%"):
        assert words in shown
    assert "limits for 90%" in plot.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "there are no limits"),
        ("--max dealy=1", "no column 'dealy'; did you mean 'delay'?"),
        ("--max delay", "write it as NAME=VALUE"),
        ("--max delay=fast", "for 'delay', 'fast' is not a number"),
        ("--max delay=1 --max DELAY=2", "'delay' is given a max twice"),
        ("--max delay=1 --min delay=2", "the min of 'delay', 2, is above its max"),
        ("--max delay=1 --max slow=0", "'slow' is binary"),
        ("--max delay=1 --max vdd=2", "'vdd' is constant"),
        ("--max delay=1 --surface", "needs limits on two metrics"),
        ("--max delay=1 --yield 90", "such as 90% or 0.9"),
        ("--max delay=1 --max leakage=1 --family gumble", "did you mean 'gumbel'?"),
        ("--max delay=1 --samples 100", "are for a study"),
        ("--max delay=1 --plot a.txt", "end its name in .png"),
    ],
)
def test_mistakes_are_named(table, arguments, message):
    result = invoke(table, *arguments.split())
    assert result.exit_code == 2 and message in result.stderr
