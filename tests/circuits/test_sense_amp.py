import numpy as np
import pytest

from orchestrator.circuits.models import build_model
from orchestrator.study import Study
from tests.circuits.bench import edited, generated, measured, shifted

pytestmark = pytest.mark.ngspice


def test_the_margin_follows_the_input_through_zero(tmp_path):
    deck = generated("sense_amp")
    inputs = np.array([-0.1, -0.05, -0.01, -0.001, 0.001, 0.01, 0.05, 0.1])
    rows = [
        measured(tmp_path, edited(deck, "vbl={vdd-0.1}", f"vbl={1.2 - each}")) for each in inputs
    ]
    margins = np.array([row["margin"] for row in rows])
    assert [row["decision"] for row in rows] == [1, 1, 1, 1, 0, 0, 0, 0]
    assert np.array_equal(np.sign(margins), np.sign(inputs))
    assert np.corrcoef(inputs, margins)[0, 1] > 0.99
    assert np.all(np.diff([row["delay"] for row in rows[4:]]) < 0)


def test_the_margin_is_negative_exactly_when_the_decision_is_wrong():
    model = build_model(Study(circuit={"generator": "sense_amp"}))
    points = 2.5 * np.random.default_rng(0).standard_normal((300, len(model.about.variables)))
    try:
        found = dict(zip(model.about.metrics, model.simulate(points).values.T, strict=True))
    finally:
        model.close()
    assert 15 < found["decision"].sum() < 100
    assert np.array_equal(found["margin"] < 0, found["decision"] == 1)
    terms = np.c_[np.ones(len(points)), points]
    fitted = terms @ np.linalg.lstsq(terms, found["margin"])[0]
    assert np.corrcoef(fitted, found["margin"])[0, 1] > 0.95


@pytest.mark.parametrize("offset", [0, 0.06, 0.15])
def test_against_a_fine_time_step(tmp_path, offset):
    deck = shifted(generated("sense_amp"), minput_b=offset)
    coarse = measured(tmp_path, deck)
    fine = measured(tmp_path, edited(deck, "{3p*", "{0.1p*"))
    assert coarse["delay"] == pytest.approx(fine["delay"], rel=0.02, abs=0)
    assert coarse["margin"] == pytest.approx(fine["margin"], rel=0.05, abs=0.006)


def test_multipliers_make_the_same_amplifier(tmp_path):
    whole = measured(tmp_path, generated("sense_amp"))
    split = measured(tmp_path, generated("sense_amp", multipliers=True))
    assert split["delay"] == pytest.approx(whole["delay"], rel=0.1, abs=0)
    assert split["margin"] == pytest.approx(whole["margin"], rel=0.15)


def test_a_latch_that_has_not_decided_is_not_counted_right(tmp_path):
    found = measured(tmp_path, edited(generated("sense_amp"), "vdd=1.2", "vdd=0.6"))
    assert "delay" not in found
    assert found["decision"] == 1
