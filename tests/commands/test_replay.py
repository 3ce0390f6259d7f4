"""Replayed decks, held against plain `ngspice -b`."""

import re
import subprocess

import numpy as np
import pytest
from typer.testing import CliRunner

from orchestrator import run
from orchestrator.cli import app
from orchestrator.commands.replay import replay
from orchestrator.errors import InputError
from orchestrator.files.bundled import bundled
from orchestrator.sampling.inputs import points_of
from tests.dividers import DECK, HOSTILE, SIGMA, divider

pytestmark = pytest.mark.ngspice

RISE = DECK.replace(".op", ".tran 20p 4n\n.meas tran rise when v(out)=0.5")


@pytest.fixture(scope="module")
def cornered(tmp_path_factory):
    corners = {"low": {"parameters": {"supply": 1.999}}, "high": {"parameters": {"supply": 2.02}}}
    return divider(tmp_path_factory.mktemp("run"), name=f"{HOSTILE}\nr9 out 0 1", corners=corners)


def plain_ngspice(deck):
    done = subprocess.run(
        ["ngspice", "-b", deck], cwd="/", capture_output=True, text=True, check=True
    )
    return {
        name: float(value) for name, value in re.findall(r"^(\w+) *= *(\S+)", done.stdout, re.M)
    }


def test_a_sample_prints_its_stored_values_from_anywhere(cornered, tmp_path):
    deck = tmp_path / "new folder" / "sample.cir"
    arguments = ["replay", cornered.folder, "--sample", 17, "--corner", "low", "--out", deck]
    assert CliRunner().invoke(app, list(map(str, arguments))).exit_code == 0
    stored = {name: values[17] for name, values in cornered.samples("low").metrics.items()}
    assert plain_ngspice(deck) == pytest.approx(stored, rel=2e-6)


def test_the_largest_deviation_heads_the_deck(cornered, tmp_path):
    found = replay(cornered, tmp_path / "deck", sample=5)
    point = points_of(cornered, None, [5])[0]
    largest = np.abs(point).argmax()
    first = found.deck.read_text().split("Largest deviations:\n")[1].splitlines()[0]
    name = cornered.about().variables[largest].name
    assert first.split() == ["*", f"{name}:", f"{point[largest]:+.2f}", "sigma"]


def test_the_worst_is_the_farthest_outside_its_spec_at_any_corner(cornered, tmp_path):
    found = replay(cornered, tmp_path / "deck", worst="OUT")
    values = cornered.samples("high").metrics["out"]
    assert (found.corner, found.sample, found.passed) == ("high", values.argmax(), False)
    assert plain_ngspice(found.deck)["out"] == pytest.approx(values.max(), rel=2e-6)


@pytest.mark.parametrize("method", ["high-sigma", {"name": "scaled-sigma", "samples": 3000}])
def test_the_most_likely_failure_lies_near_the_design_point(tmp_path, method):
    limit = 1 + 4 * SIGMA
    rare = divider(tmp_path / "run", specs={"out": {"max": limit}}, method=method)
    found = replay(rare, tmp_path / "deck", most_likely=True)
    assert plain_ngspice(found.deck)["out"] >= limit - 1e-6
    assert np.linalg.norm(points_of(rare, None, [found.sample])) == pytest.approx(4.2, abs=0.3)


@pytest.mark.parametrize(
    ("changes", "label"),
    [
        ({}, "less nominal"),
        ({"circuit": {"text": RISE}, "metrics": {}}, "ns<"),
        ({"analysis": "ac dec 5 1meg 10g", "metrics": {"gain": "vecmax(vdb(out))"}}, "dB<"),
    ],
    ids=["op", "tran", "ac"],
)
def test_waveforms_of_each_analysis_are_drawn(tmp_path, changes, label):
    done = divider(tmp_path / "run", specs={}, method={"samples": 3}, **changes)
    replay(done, tmp_path / "deck", sample=2, plot=tmp_path / "waves.svg", signals=["V(out)"])
    drawing = (tmp_path / "waves.svg").read_text()
    assert label in drawing
    assert "sample 2" in drawing


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample": 200}, "no sample 200; its 200 samples are numbered from 0"),
        ({"sample": -3}, "no sample -3"),
        ({"sample": 10**30}, f"no sample {10**30}"),
        ({"worst": "outt"}, "no metric 'outt'; did you mean 'out'"),
        ({"sample": 1, "corner": "hot"}, "no corner 'hot'"),
        ({}, "choose the sample"),
        ({"sample": 1, "worst": "out"}, "choose the sample"),
        ({"sample": 1, "plot": "waves.doc"}, "end its name in"),
        ({"sample": 1, "plot": "waves.png", "signals": ["outt"]}, "no signal 'outt'"),
    ],
)
def test_what_does_not_exist_is_named(cornered, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        replay(cornered, tmp_path / "deck", **options)


def test_a_gate_level_run_has_no_deck(tmp_path):
    gates = run(bundled("configs") / "iscas_c17.yaml", tmp_path / "run", samples=5, jobs=1)
    with pytest.raises(InputError, match="gate-level"):
        replay(gates, tmp_path / "deck", sample=0)


def test_values_and_limits_have_their_units(cornered, tmp_path):
    found = replay(cornered, tmp_path / "deck", sample=5)
    [line] = [line for line in found.header if line.startswith("  out:")]
    shown = re.fullmatch(r"  out: (\S+) (m?)V \(\w+ 985.858 mV to 1.01414 V\)", line)
    assert float(shown[1]) * (1e-3 if shown[2] else 1) == pytest.approx(found.metrics["out"], 1e-6)
