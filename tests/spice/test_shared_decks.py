"""Real PDKs against ngspice's own Monte Carlo loop, and decks that trip other tools."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from oracles.decks import compiled, names_of, normals, own_monte_carlo, plain, sampled, warned
from orchestrator.errors import InputError, SimulationError
from orchestrator.model import Status

pytestmark = pytest.mark.ngspice

DECKS = Path(__file__).parents[1] / "decks"

GF180_GLOBAL = """
    .include ${PDK_ROOT}/gf180/design.ngspice
    .lib ${PDK_ROOT}/gf180/sm141064.ngspice statistical
    .param sw_stat_global=1 sw_stat_mismatch=1
    i1 0 a 50u
    x1 a a b 0 nfet_03v3 w=10u l=0.5u
    x2 0 0 b b pfet_03v3 w=2u l=0.28u
"""
SKY130_PROCESS = """
    .lib ${PDK_ROOT}/sky130/combined_models/continuous/sky130.lib.spice mc
    i1 0 a 50u
    x1 a a 0 0 sky130_fd_pr__nfet_01v8 w=7 l=0.15
"""
SKY130_WHOLE = ".lib ${PDK_ROOT}/sky130/combined_models/sky130.lib.spice tt_mm\n"
# Plain ngspice 46 takes minutes over the whole library, so the oracle reads only these parts of it.
SKY130_CELLS = """
    .option scale=1u
    .param mc_mm_switch=1 mc_pr_switch=0 lv_dlc_rotweak=0 hv_dlc_rotweak=0
    .include ${PDK_ROOT}/sky130/combined_models/parameters/invariant.spice
    .include ${PDK_ROOT}/sky130/combined_models/corners/tt/specialized_cells.spice
""" + "".join(
    f".include ${{PDK_ROOT}}/sky130/cells/special_{name}/sky130_fd_pr__special_{name}.pm3.spice\n"
    f"    .param sky130_fd_pr__special_{name}__dlc_rotweak=0\n"
    for name in ("nfet_pass", "nfet_latch", "pfet_latch")
)
SKY130_SRAM = """
    .subckt stack a
    i1 0 a 5u
    x1 a a b 0 sky130_fd_pr__special_nfet_pass w=0.14 l=0.15
    x2 b b c 0 sky130_fd_pr__special_nfet_latch w=0.21 l=0.15
    x3 0 0 c c sky130_fd_pr__special_pfet_latch w=0.14 l=0.15
    .ends
"""
LATCH = "tran 10p 1.5n\nmeas tran x trig v(en) val=1.65 rise=1 targ v(o2) val=0.5 fall=1"


def assert_same_distribution(ours, theirs):
    """Mean and spread, each at a false-alarm rate of one in a thousand."""
    assert stats.ttest_ind(ours, theirs, equal_var=False).pvalue > 1e-3
    assert stats.levene(ours, theirs).pvalue > 1e-3


def standalone(cards):
    cards = re.sub(r"^\.(end|op|tran|meas)\b.*", "", cards, flags=re.MULTILINE)
    return os.path.expandvars(cards)


@pytest.mark.parametrize(
    ("name", "variables", "commands", "count"),
    [
        ("gf180_pair", (2, 4), "op\nlet x = v(os)", 600),
        ("sky130_pair", (2,), "op\nlet x = v(os)", 300),
        ("gf180_latch", (9, 18), LATCH, 100),
    ],
    ids=["gf180_pair", "sky130_pair", "gf180_latch"],
)
def test_benchmark_decks_against_ngspices_own_loop(pdk, name, variables, commands, count):
    pdk(name.partition("_")[0])
    path = DECKS / f"{name}.cir"
    model = compiled(path, metrics={"offset": "v(os)"} if "pair" in name else {})
    assert (model.about.engine, model.about.warnings) == ("in-place", ())
    assert len(model.about.variables) in variables  # the older gf180 varies the threshold alone
    (ours,) = sampled(model, 3 * count).values()
    theirs = own_monte_carlo(standalone(path.read_text()), commands, count)
    assert_same_distribution(ours, theirs)


def test_sram_devices_against_many_instances_in_ngspice(pdk):
    pdk("sky130")
    whole, cards = (standalone(each + SKY130_SRAM) for each in (SKY130_WHOLE, SKY130_CELLS))
    model = compiled(f"{whole}x1 a stack", metrics={"x": "v(a)"})
    copies = "".join(f"x{n} a{n} stack\n" for n in range(120))
    theirs = plain(cards + copies, *(f"v(a{n})" for n in range(120)))
    assert model.about.engine == "in-place" and "x1.x1.vth0" in names_of(model)
    assert_same_distribution(sampled(model, 1000)["x"], theirs)


@pytest.mark.parametrize("cards", [GF180_GLOBAL, SKY130_PROCESS], ids=["gf180", "sky130"])
def test_process_statistics_inside_model_cards_against_ngspices_own_loop(pdk, cards):
    pdk("gf180" if "gf180" in cards else "sky130")
    cards = standalone(cards)
    model, reloaded = (compiled(cards, engine=e, metrics={"x": "v(a)"}) for e in ("auto", "reload"))
    points = normals(model, 5, scale=2)
    np.testing.assert_allclose(
        model.simulate(points).values, reloaded.simulate(points).values, 1e-6
    )
    assert model.about.engine == "in-place"
    assert_same_distribution(
        sampled(model, 1000)["x"], own_monte_carlo(cards, "op\nlet x=v(a)", 200)
    )


def test_a_pdk_switch_left_off_is_named(pdk):
    pdk("gf180")
    path = DECKS / "gf180_pair.cir"
    model = compiled(path, parameters={"sw_stat_mismatch": 0})
    assert not names_of(model) and warned(model, "sw_stat_mismatch=0") == 1


def test_a_false_operating_point_is_solved_again(pdk):
    pdk("gf180")
    path = DECKS / "awkward" / "false_operating_point.cir"
    model = compiled(path, analysis=["op"], metrics={node: f"v({node})" for node in "xyt"})
    rows = model.simulate(normals(model, 4000))
    assert (rows.status == Status.OK).all() and 0 < rows.values.min() < rows.values.max() < 3.3
    if model.about.versions["ngspice"].startswith("39"):
        assert any("false operating point" in note for note in rows.notes.values())
    latch = compiled(path)
    decided = latch.simulate(normals(latch, 4000)[list(rows.notes)])
    assert (decided.status == Status.OK).all()


@pytest.mark.parametrize(
    ("name", "metric", "value", "warning"),
    [
        ("control_quits", "v(a)", 1, None),
        ("device_on_line_one", "v(a)", 1, "ignores 'r2 a 0 1k'"),
        ("floating_node", "v(a)", 1, "not defined at m"),
        ("gauss_of_zero", "v(c)", 1, "never vary"),
        ("greek_mu", "v(a)", 2e-3, None),
        ("latin1_mu", "v(a)", 2e-3, None),
        ("twice_encoded_mu", "v(a)", 2e-3, None),
        ("utf16_no_bom", "v(a)", 2e-3, None),
        ("library_path_with_space", "v(a)", 2, None),
        ("multiplier", "i(vd)", -1e-3, "draws once"),
        ("sigma_switched_off", "v(a)", 1, None),
        ("suffixes", "v(d)", 4000, "4k7"),
        ("temper_in_model", "v(a)", 0.536, None),
        ("width_crosses_bin", "i(vd)", -7.93474e-05, "the bin and areas follow"),
        ("draws_per_use", "v(d1) - v(xb.gd)", 0, "acts as mismatch"),
        ("failed_measures", "td * 3e6", 1, "never, late, dep cannot be measured"),
    ],
)
def test_awkward_decks_give_their_stated_answer(name, metric, value, warning):
    model = compiled(DECKS / "awkward" / f"{name}.cir", metrics={"answer": metric})
    assert model.about.nominal["answer"] == pytest.approx(value, rel=1e-4)
    assert warned(model, warning) == 1 if warning else not model.about.warnings


@pytest.mark.parametrize(
    ("name", "error", "message"),
    [
        ("dies_part_way", SimulationError, "Timestep too small"),
        ("singular", SimulationError, "singular matrix"),
        ("never_ends", SimulationError, "would time out"),
        ("undefined_parameter", InputError, r"undefined_parameter.cir:3: .*nope"),
    ],
)
def test_awkward_decks_that_must_fail(name, error, message):
    with pytest.raises(error, match=message):
        compiled(DECKS / "awkward" / f"{name}.cir")


@pytest.mark.parametrize("sweep", ["dc ven 3.3 0 -1.65", "dc vdd 0 3.3 1.65"])
def test_a_sweep_that_jumps_to_a_false_solution_is_solved_again(shared, sweep):
    path = shared / "decks" / "awkward" / "false_operating_point.cir"
    model = compiled(path, analysis=[sweep], metrics={n: f"vecmax(v({n}))" for n in "xyt"})
    rows = model.simulate(normals(model, 600))
    assert (rows.status == Status.OK).all() and rows.values.max() < 3.4
    if model.about.versions["ngspice"].startswith("39"):
        assert any("false operating point" in note for note in rows.notes.values())
