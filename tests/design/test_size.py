"""`size` on ngspice, against known optima."""

import json
import re
from pathlib import Path

import pytest
import yaml
from scipy.stats import norm
from typer.testing import CliRunner

import spiceyield
from oracles.formula_model import Recorder
from oracles.sizing import KNOWN_OPTIMA, TARGET, shared_area
from orchestrator.cli import app
from orchestrator.design.space import DesignSpace
from orchestrator.files.bundled import bundled

pytestmark = pytest.mark.usefixtures("no_report")

ONE = shared_area(4)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def designed(study, **design):
    return study | {"design": study["design"] | design}


def test_it_comes_near_the_least_cost_and_truly_meets_the_target():
    known = KNOWN_OPTIMA["centring an absolute value"]
    sized = spiceyield.size(known.study, "out", jobs=1)
    assert sized.verdict == "met" and known.failure(**sized.parameters) <= TARGET
    assert sized.cost <= 1.1 * known.least and sized.simulations <= 5000
    assert yaml.safe_load(Path("out/parameters.yaml").read_text()) == {
        "parameters": sized.parameters
    }
    assert sized.verification.study.seed != 1 and "Target met" in str(sized)


def test_a_target_out_of_reach_gives_the_safest_design_and_what_holds_it_back():
    study = designed(ONE.study, parameters={"a0": {"min": 1, "max": 4, "step": 1}})
    Path("s.yaml").write_text(json.dumps(study))
    done = CliRunner().invoke(app, ["size", "s.yaml", "--json", "-j", "1"], catch_exceptions=False)
    found = json.loads(done.stdout)
    assert (done.exit_code, found["verdict"], found["out_of_reach"]) == (1, "missed", True)
    assert (found["parameters"], found["bounds"]) == ({"a0": 4}, {"a0": "max"})
    assert found["failure"]["estimate"] == pytest.approx(2 * norm.sf(2), abs=0.022)
    page = Path("runs/s-size/report.html").read_text()
    (link,) = re.findall(r'href="\./(.+?)/report.html"', page)
    assert "a0 at its max" in page and Path("runs/s-size", link, "summary.json").is_file()
    assert not any(limit["in_conflict"] for limit in found["limits"])


def test_a_limit_that_bars_the_way_is_in_conflict_though_it_never_fails():
    study = designed(ONE.study, parameters={"a0": {"min": 1, "max": 30, "step": 1}})
    study["circuit"] = {"text": ONE.study["circuit"]["text"] + "va a 0 {a0}\n"}
    study["metrics"] = study["metrics"] | {"area": "v(a)"}
    study["specs"] = {"y": {"max": 4}, "area": {"min": 0, "max": 2.5}}
    sized = spiceyield.size(study, jobs=1)
    assert sized.out_of_reach and sized.parameters == {"a0": 2}
    assert "Limits in conflict: y ≤ 4 V, area ≤ 2.5 V." in str(sized)


def test_it_leaves_a_start_that_does_not_simulate_and_continues_when_interrupted():
    class Impatient(Recorder):
        def __init__(self):
            super().__init__()
            del self.advance

        def advance(self, progress):
            if progress.done > 60:
                raise KeyboardInterrupt

    deck = ONE.study["circuit"]["text"].replace("sqrt(a0)", "sqrt(a0 - 2)")
    study = designed(ONE.study, parameters={"a0": {"min": 1, "max": 30, "step": 1}})
    study["circuit"] = {"text": deck}
    with pytest.raises(KeyboardInterrupt):
        spiceyield.size(study, "out", jobs=1, progress=Impatient())
    sized = spiceyield.size(study, "out", jobs=2, progress=(heard := Recorder()))
    assert (sized.parameters, sized.verdict) == ({"a0": 13}, "met") and sized.warnings
    assert max(it.done for it in heard.progress if not it.simulated) > 60


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        ({"parameters": {"a00": {"min": 1, "max": 2}}}, "did you mean 'a0'"),
        ({"parameters": {"a0": {"min": 2, "max": 1}}}, "must be below max"),
        ({"parameters": {"a0": {"min": 1, "max": 2, "step": 3}}}, "beyond max"),
        ({"parameters": {"idle": {"min": 1, "max": 2}}, "minimize": "idle"}, "changes nothing"),
        ({"minimize": "a0 * b"}, "'b' is neither"),
        ({"minimize": "2 * 3"}, "a constant"),
        ({"minimize": "v(n1)"}, "under `metrics`"),
        ({"minimize": "1 / (a0 - a0)"}, "no finite value"),
        ({"minimize": "a0 *"}, "ends too soon"),
    ],
)
def test_a_bad_design_is_refused(design, cause):
    deck = ONE.study["circuit"]["text"] + ".param idle=1\n"
    with pytest.raises(spiceyield.InputError, match=cause):
        spiceyield.size(designed(ONE.study, **design) | {"circuit": {"text": deck}}, jobs=1)


def test_a_generators_options_start_from_its_defaults_and_are_written_under_circuit():
    space = DesignSpace(spiceyield.load_study(bundled("configs") / "sram_bit_cell_sizing.yaml"))
    cell = {"pull_down": 200e-9, "access": 130e-9, "pull_up": 90e-9}
    assert space.keys(space.start) == {"circuit": {"generator": "bit_cell", "cell": cell}}


def test_a_gate_models_supply_starts_from_its_default():
    study = spiceyield.load_study(bundled("configs") / "iscas_c17.yaml")
    design = {"parameters": {"vdd": {"min": 0.8, "max": 1.4}}}
    assert DesignSpace(study.revised(design=design)).start == (1.0,)
