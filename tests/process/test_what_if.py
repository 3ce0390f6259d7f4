import json

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

from oracles.formula_model import Formula, run_formula
from orchestrator import run, what_if
from orchestrator.cli import app
from orchestrator.store.parts import Parts

pytestmark = pytest.mark.usefixtures("no_report")
SOURCES = "* two sources in series\n.param shift=0\nv1 a 0 dc 1\nv2 b a dc 1\nv3 c b dc {shift}\n"


def run_sources(folder, engine="auto", **keys):
    """v(c) - 2 V has a sigma of 0.3 V by die, and of 0.4 V by device."""
    (folder / "sources.cir").write_text(f"{SOURCES}r1 c 0 1k\n.op\n.end\n")
    levels = {"die": {"sigma": {"value": 0.3}}, "device": {"sigma": {"value": 0.4}}}
    study = {
        "circuit": folder / "sources.cir",
        "variation": {"devices": [{"match": "v1", "levels": levels}]},
        "metrics": {"y": "v(c) - 2"},
        "specs": {"y": {"max": 0.4}},
        "method": {"name": "sobol", "samples": 512},
    }
    return run(study | keys, folder / "run", jobs=1, engine=engine)


def test_prediction_and_simulation_over_corners_against_the_closed_form(tmp_path):
    corners = {"low": {}, "high": {"parameters": {"shift": 0.1}}}
    result = what_if(run_sources(tmp_path, corners=corners), cut=0.75, jobs=1)
    sigmas = {"die": np.hypot(0.15, 0.4), "device": np.hypot(0.3, 0.2)}
    assert [scenario.level for scenario in result.scenarios] == list(sigmas)
    for scenario in result.scenarios:
        sigma = sigmas[scenario.level]
        for outlook in (scenario.predicted, scenario.simulated):
            assert outlook.std["y"] == pytest.approx(sigma, rel=0.02)
            assert outlook.failure.low < stats.norm.sf(0.3 / sigma) < outlook.failure.high


def test_an_exponential_metric_is_predicted_in_its_logarithm(tmp_path):
    found = run_sources(tmp_path, metrics={"y": "-exp(4 * v(c))"}, method={"samples": 50})
    [scenario] = what_if(found, ["device"], jobs=1).scenarios
    assert scenario.predicted.std == pytest.approx(scenario.simulated.std, rel=1e-4)


def test_simulation_corrects_a_poor_fit_which_is_warned_of(tmp_path):
    found = run_sources(tmp_path, metrics={"y": "abs(v(c) - 2)"})
    result = what_if(found, ["device"], cut=1, jobs=1)
    assert result.scenarios[0].simulated.std["y"] == pytest.approx(stats.halfnorm.std(0, 0.3), 0.03)
    assert "trust the simulated figures" in result.warnings[0]


def test_the_engine_that_the_run_was_given_simulates_the_scenarios(tmp_path):
    found = run_sources(tmp_path, "reload", method={"samples": 20})
    what_if(found, ["die"], jobs=1)
    parts = Parts(found.folder, found.about(), None)
    assert (len(parts), parts.foreign) == (40, set())


def test_a_circuit_edited_since_the_run_makes_no_difference(tmp_path):
    found = run_sources(tmp_path, method={"samples": 20})
    deck = tmp_path / "sources.cir"
    deck.write_text(deck.read_text().replace("1k", "2k"))
    [scenario] = what_if(found, ["die"], cut=1e-9, jobs=1).scenarios
    spreads = {name: metric.std for name, metric in found.summary.metrics.items()}
    assert scenario.simulated.std == pytest.approx(spreads)


def test_the_command_predicts_without_a_simulator(tmp_path):
    run_formula(tmp_path, Formula(), method={"samples": 200})
    arguments = ["what-if", str(tmp_path), "--cut", "75%", "--no-simulate"]
    assert "(-50%)" in CliRunner().invoke(app, arguments).stdout
    printed = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)
    [scenario] = printed["scenarios"]
    assert scenario["predicted"]["std"]["y"] == pytest.approx(printed["baseline"]["std"]["y"] / 2)
    assert scenario["simulated"] is None


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("monte-carlo", ["--level", "lot"], "nothing in the run varies at level 'lot'"),
        ("monte-carlo", ["--cut", "90"], "at most 100%"),
        ("monte-carlo", ["--cut", "most"], "a share such as 90%"),
        ("grid", [], "run the study with monte-carlo"),
    ],
)
def test_mistakes_name_the_cause(tmp_path, method, options, words):
    run_formula(tmp_path, Formula(), method={"name": method, "samples": 125})
    result = CliRunner().invoke(app, ["what-if", str(tmp_path), *options])
    assert result.exit_code == 2
    assert words in result.stderr


def test_a_spread_is_printed_with_its_unit(tmp_path):
    found = run_sources(tmp_path, metrics={"y": "v(c)"}, method={"samples": 50})
    printed = CliRunner().invoke(app, ["what-if", str(found.folder), "--no-simulate"]).stdout
    assert [line.count(" mV") for line in printed.splitlines() if "σ of y" in line] == [2, 2]
