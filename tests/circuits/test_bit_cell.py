"""The margins against the closed cell: does it really flip, and can it really be written?"""

import re

import pytest

from tests.circuits.bench import generated, measured, shifted, swept

pytestmark = pytest.mark.ngspice


def ends_at_1(folder, deck, *, noise=0.0, bl=1.0):
    """Start the deck's cell at 1 with its loop closed, and apply a noise that works against it."""
    kept = [line for line in deck.splitlines() if re.match(r"M|\.model|\+", line)]
    circuit = [
        "* closed cell",
        *kept,
        "vdd vdd 0 1\nvwl wl 0 1\nvblb blb 0 1",
        f"vbl bl 0 pwl(0 1 10n {bl})",
        f"va gate_a qb pwl(0 0 10n {noise})",
        f"vb q gate_b pwl(0 0 10n {noise})",
        ".ic v(q)=1 v(qb)=0",
    ]
    _, q, qb = swept(folder, "\n".join(circuit), "tran 50p 20n", "v(q) v(qb)")
    return q[-1] > qb[-1]


@pytest.mark.parametrize("shifts", [{}, {"mdown_b": 0.08, "mdown_a": -0.06}, {"maccess_b": 0.1}])
def test_the_read_margin_is_the_noise_that_flips_the_cell(tmp_path, shifts):
    deck = shifted(generated("bit_cell"), **shifts)
    margin = measured(tmp_path, deck)["read_snm_1"]
    assert ends_at_1(tmp_path, deck, noise=margin - 0.002)
    assert not ends_at_1(tmp_path, deck, noise=margin + 0.002)


def test_the_read_margin_goes_on_below_zero_as_the_cell_loses_its_bit(tmp_path):
    margins = []
    for shift in (0.1, 0.15, 0.2, 0.25, 0.3):
        deck = shifted(generated("bit_cell"), mdown_b=shift, mdown_a=-shift)
        found = measured(tmp_path, deck)
        assert ends_at_1(tmp_path, deck) == (found["read_snm_1"] > 0)
        assert found["read_snm"] == pytest.approx(found["read_snm_1"], abs=1e-5)
        margins.append(found["read_snm"])
    assert margins == sorted(set(margins), reverse=True)
    assert margins[0] > 0 > margins[-2]


def test_the_write_margin_is_positive_exactly_when_the_cell_can_be_written(tmp_path):
    margins = []
    for shift in (0, 0.25, 0.3, 0.35, 0.4, 0.5):
        deck = shifted(generated("bit_cell"), maccess_a=shift, mup_a=shift / 2)
        found = measured(tmp_path, deck)
        assert ends_at_1(tmp_path, deck, bl=0) == (found["write_margin_0"] < 0)
        margins.append(found["write_margin"])
    assert margins == sorted(set(margins), reverse=True)
    assert margins[1] > 0 > margins[-2]


def test_a_wider_access_transistor_trades_reading_for_writing(tmp_path):
    base = measured(tmp_path, generated("bit_cell"))
    wide = measured(tmp_path, generated("bit_cell", cell={"access": "200n"}))
    assert base["read_snm_0"] == pytest.approx(base["read_snm_1"], abs=1e-4)
    assert wide["read_snm"] < base["read_snm"]
    assert wide["write_margin"] > base["write_margin"]
