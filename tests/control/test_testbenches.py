"""Testbenches as people write them, through `init` and from a study that only names the deck."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import orchestrator
from oracles.decks import ngspice_prints

pytestmark = pytest.mark.ngspice

DECKS = Path(__file__).with_name("testbenches")

# The metric, its nominal value and its sigma, by closed form or from plain ngspice.
EXPECTED = {
    "default-before-meas": ("margin", 0.9999995, 0),
    "four-card": ("thd", 5.0, 0.5),
    "func-in-control": ("y", 2.0, 0.01),
    "include-in-control": ("top", 1.5, 7.5e-3),
    "loop-fft": ("peak", None, 7.07e-3),
    "loop-setup-dropped": ("vo", 1.5, 7.5e-3),
    "mc-alter-draw": ("fc", 159.155e3, 19.6e3),
    "mc-reset": ("err_mv", 100, 15.9),
    "print-only": ("printed", 700, 7),
    "search-loop": ("trip", 1.500031, 0.01),
    "sgauss-in-control": ("vo", 1.0, 5e-3),
    "source-script": ("vo", 1.0, 5e-3),
    "sweep-loop": ("droop", 0.49, 24.5e-3),
}
IN_PLACE = ("loop-fft", "loop-setup-dropped", "mc-alter-draw", "mc-reset", "sgauss-in-control")


@pytest.fixture
def decks(tmp_path):
    return Path(shutil.copytree(DECKS, tmp_path / "decks"))


def spread_of(study, name, count=200):
    with orchestrator.open_circuit(study, jobs=1) as circuit:
        points = np.random.default_rng(0).standard_normal((count, len(circuit.variables)))
        return circuit(points)[name].std()


@pytest.mark.parametrize("case", EXPECTED)
@pytest.mark.parametrize("way", ["init", "bare"])
def test_the_authors_figure(decks, case, way):
    deck, (name, nominal, sigma) = decks / f"{case}.cir", EXPECTED[case]
    if case == "loop-fft":  # ngspice 39 and 46 put the bins at different frequencies
        once = deck.read_text().replace("agauss(1k, 30, 1)", "1k").replace("k < 100", "k < 1")
        nominal = ngspice_prints(once)["peak"][0]
    study = orchestrator.init(deck).path if way == "init" else {"circuit": deck}
    found = orchestrator.check(study)
    (about,) = found.corners.values()
    assert about.nominal[name] == pytest.approx(nominal, rel=2e-3 if name == "thd" else 1e-5)
    assert not [text for text in found.warnings if "afresh" not in text and sigma]
    assert about.engine == "in-place" or case not in IN_PLACE
    if way == "bare":
        assert spread_of(study, name) == pytest.approx(sigma, rel=0.15)


@pytest.mark.parametrize("way", ["init", "bare"])
def test_a_temperature_by_pass_gives_corners(decks, way):
    deck = decks / "loop-temperature.cir"
    found = orchestrator.check(orchestrator.init(deck).path if way == "init" else {"circuit": deck})
    values = {name: about.nominal["vo"] for name, about in found.corners.items()}
    assert values == pytest.approx({"-23C": 0.8, "127C": 1.4})
    assert [(loop.kind, loop.varies) for loop in found.loops] == [("corners", "temperature")]
    assert {about.engine for about in found.corners.values()} == {"in-place"}


@pytest.mark.parametrize(
    ("case", "name", "nominal"),
    [("kicad-node-names", "peak_out", 2 * (1 - np.exp(-1))), ("init-after-fft", "peak_out", 0.5)],
)
def test_init_measures_what_is_plotted(decks, case, name, nominal):
    (about,) = orchestrator.check(orchestrator.init(decks / f"{case}.cir").path).corners.values()
    assert about.nominal[name] == pytest.approx(nominal, rel=2e-3)


def test_init_switches_the_mismatch_on_and_invents_none(decks):
    study = orchestrator.load_study(orchestrator.init(decks / "switch-off-placeholder.cir").path)
    assert study.parameters == {"mc_mm_switch": 1} and not study.variation.devices
    assert spread_of(study, "id") == pytest.approx(10e-6, rel=0.15)


def test_steps_that_multiply_without_end_are_refused():
    steps = ".step param p 1 3 1\n" * 30
    text = f"t\n.param p=1\nv1 a 0 {{p}}\nr1 a 0 1k\n.op\n{steps}.end\n"
    with pytest.raises(orchestrator.InputError, match="steps through over"):
        orchestrator.check({"circuit": {"text": text}})
