import pytest

from tests.circuits.bench import edited, generated, measured, shifted

pytestmark = pytest.mark.ngspice


@pytest.mark.parametrize("view", ["schematic", "layout"])
@pytest.mark.parametrize("rows", [1, 5, 64])
def test_any_number_of_rows_reads_with_a_like_swing(tmp_path, rows, view):
    deck = generated("sram_read_path", rows=rows, view=view)
    found = measured(tmp_path, deck)
    assert deck.count("\nXrow") == rows
    assert found["correct"] == 1
    assert 0.11 < found["swing"] < 0.17


@pytest.mark.parametrize(("view", "cells"), [("schematic", 2), ("layout", 3)])
def test_lumped_idle_rows_read_as_the_whole_column_does(tmp_path, view, cells):
    whole, lumped = (generated("sram_read_path", view=view, lump=lump) for lump in (False, True))
    assert lumped.count("\nXrow") == cells
    assert measured(tmp_path, lumped) == pytest.approx(measured(tmp_path, whole), rel=2e-3)


def test_the_output_is_what_the_cell_holds(tmp_path):
    deck = edited(generated("sram_read_path", rows=2), "v(xrow0.q)=0", "v(xrow0.qb)=0")
    found = measured(tmp_path, deck)
    assert found["correct"] == 0
    assert found["swing"] < -0.11
    assert found["margin"] < 0


def test_a_longer_timer_buys_the_swing_that_an_offset_needs(tmp_path):
    early, late = (
        measured(tmp_path, shifted(generated("sram_read_path", rows=2, timer=timer), minput_b=0.22))
        for timer in (1, 5)
    )
    assert (early["correct"], late["correct"]) == (0, 1)
    assert early["margin"] < 0 < late["margin"]
    assert early["swing"] < late["swing"]


@pytest.mark.parametrize("view", ["schematic", "layout"])
def test_against_a_fine_time_step(tmp_path, view):
    deck = generated("sram_read_path", view=view)
    coarse = measured(tmp_path, deck)
    fine = measured(tmp_path, edited(deck, "{2.5p*", "{0.25p*"))
    for name in ("delay", "swing", "margin"):
        assert coarse[name] == pytest.approx(fine[name], rel=0.01, abs=0)


@pytest.mark.parametrize("offset", [0, 0.22])
def test_stopping_at_the_decision_reads_as_the_whole_cycle_does(tmp_path, offset):
    whole, early = (
        measured(tmp_path, shifted(generated("sram_read_path", rows=2, until=it), minput_b=offset))
        for it in ("cycle", "decided")
    )
    assert early["correct"] == whole["correct"] == (offset == 0)
    assert early["margin"] == pytest.approx(whole["margin"], rel=0.06)
    for name in ("delay", "swing"):
        assert early[name] == pytest.approx(whole[name], rel=2e-3, abs=0)
