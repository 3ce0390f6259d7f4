"""`worst-case` and `check --at`, on ngspice."""

import json
import re
import subprocess
from pathlib import Path

import pytest
from scipy.stats import norm
from typer.testing import CliRunner

import spiceyield
from oracles.formula_model import Recorder
from orchestrator.cli import app

DECK = """lognormal
.param spread=0.5 level=1
v1 a 0 {level * exp(spread * agauss(0, 0.6, 1))}
v2 b 0 {exp(spread * agauss(0, 0.8, 1))}
b1 y 0 v=v(a) * v(b)
.op
"""
STUDY = {"circuit": {"text": DECK}, "metrics": {"y": "v(y)"}}


def command(*words):
    return CliRunner().invoke(app, words, catch_exceptions=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_both_tails_are_those_of_theory_and_plain_ngspice_repeats_them():
    Path("s.yaml").write_text(json.dumps(STUDY))
    found = json.loads(command("worst-case", "s.yaml", "--json", "--jobs", "1").stdout)
    assert [case["side"] for case in found["cases"]] == ["min", "max"]
    assert found["simulations"] < 150
    for case, sign in zip(found["cases"], (-1, 1), strict=True):
        assert case["value"] == pytest.approx(2.718282 ** (1.5 * sign), rel=0.04)
        assert list(case["die"].values()) == pytest.approx([1.8 * sign, 2.4 * sign], abs=0.07)
        done = subprocess.run(["ngspice", "-b", case["deck"]], capture_output=True, check=True)
        printed = re.search(rb"^y = (\S+)", done.stdout, re.MULTILINE)[1]
        assert float(printed) == pytest.approx(case["value"], rel=1e-5)
    printed = command("worst-case", "s.yaml", "--jobs", "1").stdout
    assert "v2" in printed and "Dies and decks: runs/s-worst-case\n" in printed
    assert "before" in command("check", "s.yaml", "--at", "runs/s-worst-case").stdout


def test_limits_at_corners_at_the_target_and_a_second_call_simulates_nothing():
    corners = {"a/b": {}, "a_b": {"parameters": {"level": 2}}}
    study = STUDY | {"specs": {"Y": {"max": 5}}, "target": {"yield": "99%"}, "corners": corners}
    found = spiceyield.worst_case(study, "out", jobs=1)
    exact = 2.718282 ** (0.5 * norm.ppf(0.99))
    assert [it.value for it in found.cases] == pytest.approx([exact, 2 * exact], rel=0.04)
    assert [case.met for case in found.cases] == [True, False]
    assert len(list(Path("out").glob("*.cir"))) == 2
    again = spiceyield.worst_case(study, "out", jobs=1, progress=(heard := Recorder()))
    assert again == found and heard.progress[-1].simulated == 0


def test_a_change_in_a_model_card_is_named_after_its_device():
    deck = "pair\n.model n nmos vto=0.4\nv1 g 0 1\nm1 g g 0 0 n\nm2 g g 0 0 n w=200u\n.op\n"
    variation = {"devices": [{"match": ["m*"], "levels": {"device": {"sigma": {"vth": 0.01}}}}]}
    study = {"circuit": {"text": deck}, "variation": variation, "metrics": {"i": "i(v1)"}}
    case = spiceyield.worst_case(study | {"specs": {"i": {"max": 0}}}, jobs=1).cases[0]
    assert list(case.devices) == ["m2.vto", "m1.vto"]
    assert case.devices["m2.vto"] == pytest.approx(0.01 * case.die["m2.vth"])


def test_a_limit_within_the_interval_is_neither_met_nor_missed():
    value = spiceyield.worst_case(STUDY | {"specs": {"y": {"max": 5}}}, jobs=1).cases[0].value
    found = spiceyield.worst_case(STUDY | {"specs": {"y": {"max": 1.001 * value}}}, jobs=1)
    assert found.cases[0].met is None and "too close" in str(found)


def test_a_revision_keeps_its_dies_and_names_what_is_new_or_gone():
    found = spiceyield.worst_case(STUDY | {"specs": {"y": {"max": 5}}}, "out", jobs=1)
    edited = DECK.replace("v2 b", "v3 b").replace("level=1", "level=3")
    revision = spiceyield.check_at(STUDY | {"circuit": {"text": edited}}, "out", jobs=1)
    (first, z), (second, _) = found.cases[0].die.items()
    assert revision.cases[0].value == pytest.approx(3 * 2.718282 ** (0.3 * z), rel=1e-5)
    assert first.startswith("v1") and revision.gone == (second,) and len(revision.warnings) == 1
    assert revision.new[0].startswith("v3") and revision.new[0] in str(revision)
    with pytest.raises(spiceyield.InputError, match="none of the metrics"):
        spiceyield.check_at(STUDY | {"metrics": {"other": "v(a)"}}, "out")


@pytest.mark.parametrize(
    "words", [("worst-case", "--sigma", "0"), ("check", "--at", "."), ("check", "--at", "s.yaml")]
)
def test_bad_input_exits_with_2(words):
    Path("s.yaml").write_text(json.dumps(STUDY))
    assert command(*words, "s.yaml").exit_code == 2
