"""The study that `init` writes."""

import importlib

import pytest

import orchestrator
from orchestrator.errors import InputError

pytestmark = pytest.mark.ngspice

DIVIDER = "* divider\nv1 in 0 2 ac 1\nr1 in out 1k\nr2 out 0 1k\n"


def started(folder, deck, **files):
    for name, text in {"deck.cir": deck, **files}.items():
        (folder / name.replace("_", ".")).write_text(text)
    path = orchestrator.init(folder / "deck.cir").path
    return path, orchestrator.check(path)


def nominal(found):
    return next(iter(found.corners.values())).nominal


def test_a_placeholder_is_warned_of_until_it_is_changed(tmp_path):
    path, found = started(tmp_path, DIVIDER)
    assert nominal(found) == pytest.approx({"v_out": 1, "i_v1": -1e-3})  # v(in) cannot vary
    summary = orchestrator.run(path, tmp_path / "run", samples=5, jobs=1).summary
    assert any("placeholder" in text for text in summary.warnings)
    path.write_text(path.read_text().replace("value: 1%", "value: 2%"))
    assert not orchestrator.check(path).warnings


def test_nothing_is_invented_inside_a_macromodel(tmp_path):
    part = ".subckt amp a y\nr1 a 0 1meg\ne1 m 0 a 0 2\nr2 m y 10\n.ends\n"
    own = ".subckt load a\nr1 a 0 1k\n.ends\nx1 out y amp\nx2 y load\n"
    _, found = started(tmp_path, f"{DIVIDER}.include amp.lib\n{own}", amp_lib=part)
    assert {variable.device for variable in found.variables} == {"r1", "r2", "x2"}


@pytest.mark.parametrize(
    "sweep",
    [
        "foreach r 1k 2k\nalter r2 $r\nop\nprint v(out)\nend",
        "foreach r 1k 2k\nalterparam load = $r\nreset\nop\nprint v(out)\nend",
    ],
)
def test_nothing_is_invented_on_what_the_block_sets(tmp_path, sweep):
    deck = DIVIDER.replace("out 0 1k", "out 0 {load}\n.param load=1k")
    _, found = started(tmp_path, f"{deck}.control\n{sweep}\n.endc")
    assert [variable.device for variable in found.variables] == ["r1"]
    assert nominal(found) == pytest.approx({"v_out_1k": 1, "v_out_2k": 4 / 3})


def test_a_transistor_without_a_size_gets_no_pelgrom_term(tmp_path):
    _, found = started(tmp_path, f"{DIVIDER}m1 out in 0 power\n.model power vdmos vto=1 kp=1m\n")
    assert {variable.device for variable in found.variables} == {"r1", "r2"}


def test_the_section_with_mismatch_is_taken(tmp_path):
    library = (
        ".lib typ\n.param load=1k\n.endl\n.lib typ_mismatch\n.param load=agauss(1k,9,1)\n.endl\n"
    )
    deck = DIVIDER.replace("r2 out 0 1k", "r2 out 0 {load}\n.lib parts.lib typ")
    _, found = started(tmp_path, deck, parts_lib=library)
    assert [v.name for v in found.variables] == ["r2.load"] and not found.study.variation.devices


def test_each_print_keeps_the_analysis_that_it_follows(tmp_path):
    block = "op\nprint v(out) v(in)\nalter v1 4\nop\nprint v(out) > out.txt\nac dec 2 1 10\n"
    block += 'let gain = db(v(out))\nplot gain xlimit 1 10 title "a b"\nwrdata f.csv v(out)'
    _, found = started(tmp_path, f"{DIVIDER}.control\n{block}\n.endc")
    expected = {"v_out": 1, "v_out_2": 2, "peak_gain": -6.0206, "peak_out_3": 0.5}
    assert nominal(found) == pytest.approx(expected, rel=1e-4)


def test_print_cards_name_what_is_measured(tmp_path):
    _, found = started(tmp_path, f"{DIVIDER}.dc v1 0 4 1\n.op\n.print dc v(out) v(in)\n")
    assert nominal(found) == {"peak_out": pytest.approx(2)}


def test_no_study_is_written_for_a_deck_that_does_not_run(tmp_path):
    with pytest.raises(InputError, match=r"deck\.cir:5"):
        started(tmp_path, f"{DIVIDER}d1 out 0 nomodel\n")
    assert not list(tmp_path.glob("*.yaml"))


def test_the_commented_parts_hold_once_uncommented_and_the_notes_name_the_switch(tmp_path):
    deck = DIVIDER.replace("out 0 1k", "out 0 {load * (1 + sw_mm * agauss(0, 0.01, 1))}")
    (tmp_path / "deck.cir").write_text(f"{deck}.param sw_mm=0 load=1meg\n.op\n.print op v(out)")
    starter = orchestrator.init(tmp_path / "deck.cir")
    assert starter.notes == (
        "Found 1 metric (v_out) and 1 random variable.",
        "The deck has its statistics off, so the study sets sw_mm to 1.",
    )
    head, tail = starter.path.read_text().split("# specs:")
    starter.path.write_text(head + "specs:" + tail.replace("\n# ", "\n"))
    study = orchestrator.load_study(starter.path)
    assert {name: (it.min, it.max) for name, it in study.design.parameters.items()} == {
        "load": (0.5e6, 4e6)
    }
    assert study.specs["v_out"].max == pytest.approx(1.1 * 2 / 1.001, rel=1e-3)


WANDERING = {
    "resistor": "vr c 0 dc 0 trrandom(2 1m 0 1)\nr3 out 0 r='1k + 50 * v(c)'\n",
    "through a port": (
        "vr c 0 dc 0 trrandom(2 1m 0 1)\nx1 out c part\n"
        ".subckt part a k\nr3 a 0 r='1k + 50 * v(k, 0)'\n.ends\n"
    ),
    "by its current": ("vr c 0 dc 0 trrandom(2 1m 0 1)\nrc c 0 1\nr3 out 0 r='1k + 50 * i(vr)'\n"),
}
PLOTTED = ".tran 0.1m 2m\n.plot tran v(in) v(out)\n"


@pytest.mark.parametrize("way", WANDERING)
def test_nothing_is_invented_where_trrandom_varies_a_part(tmp_path, way):
    path, found = started(tmp_path, DIVIDER + WANDERING[way] + PLOTTED)
    assert not found.variables and not found.study.variation.devices
    assert "follow trrandom" in path.read_text() and list(nominal(found)) == ["peak_out"]
    notes = orchestrator.init(tmp_path / "deck.cir", force=True).notes
    assert "r3 in time, through trrandom" in notes[1]


def test_a_random_stimulus_keeps_the_placeholder(tmp_path):
    _, found = started(tmp_path, f"{DIVIDER}i1 0 out dc 0 trrandom(2 1m 0 1u)\n{PLOTTED}")
    assert {variable.device for variable in found.variables} == {"r1", "r2"}


def test_a_stimulus_is_no_metric_though_the_time_steps_move(tmp_path):
    cards = "* clipper\nvs low 0 0\nv1 in low sin(0 5 1k)\nr1 in out 1k\nd1 out 0 d\nc1 out 0 10n\n"
    block = ".model d d\n.option reltol=1e-6\n.tran 0.1m 3m\n.plot tran v(in) v(out)\n"
    (name,) = nominal(started(tmp_path, cards + block)[1])
    assert name.endswith("_out")


@pytest.mark.parametrize(
    "source", ["{agauss(2, 0.1, 1)}", "2\n.control\nalter v1 = 2 + sunif(0)\n.endc"]
)
def test_a_source_that_is_drawn_varies_its_node(tmp_path, source):
    deck = DIVIDER.replace("2 ac 1", source) + ".op\n.print op v(in)\n"
    assert nominal(started(tmp_path, deck)[1]) == {"v_in": pytest.approx(2)}


def test_a_curve_is_named_after_its_signal_and_a_supply_gives_its_largest_current(tmp_path):
    block = ".control\ndc v1 1 4 1\nplot v(out)*1000 i(v1)\n.endc"
    expected = {"peak_out": 2000, "least_i_v1": -2e-3}
    assert nominal(started(tmp_path, DIVIDER + block)[1]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        ("dc v1 0 4 1; plot v(out); dc v1 0 8 1; plot v(out)", {"peak_out": 2, "peak_out_2": 4}),
        ("op; print v(out); alter v1 6; op; print v(out)", {"v_out": 1, "v_out_2": 3}),
        ("ac lin 3 1 3; plot vm(out); tran 1m 2m; op", {"peak_vm_out": 0.5}),
        ("op; print v(out); dc v1 0 8 1; plot v(out)", {"v_out": 1, "peak_out_2": 4}),
    ],
)
def test_a_deck_with_several_analyses_is_proven_once(tmp_path, monkeypatch, block, expected):
    starting, checks = importlib.import_module("orchestrator.commands.init"), []

    def check(study, **options):
        checks.append(study)
        return orchestrator.check(study, **options)

    monkeypatch.setattr(starting, "check", check)
    commands = block.replace("; ", "\n")
    _, found = started(tmp_path, f"{DIVIDER}.control\n{commands}\n.endc")
    assert nominal(found) == pytest.approx(expected) and len(checks) == 1


def test_an_error_says_when_other_models_stand_in(tmp_path, monkeypatch):
    library = tmp_path / "root/sky130/combined_models/sky130.lib.spice"
    library.parent.mkdir(parents=True)
    library.write_text(".lib tt\n.model n.1 nmos level=54 lmin=0 lmax=1 wmin=1u wmax=1\n.endl\n")
    monkeypatch.setenv("PDK_ROOT", str(tmp_path / "root"))
    cards = ".lib sky130_fd_pr/models/sky130.lib.spice tt\nm1 out in 0 0 n w=0.5u l=1u\n"
    with pytest.raises(InputError, match=r"(?s)no bin.*the deck names the binned ones"):
        started(tmp_path, DIVIDER + cards)


def test_what_is_stored_is_measured_even_if_no_placeholder_can_move_it(tmp_path):
    block = "let t = vector(6); reshape t [2][3]; let k = 0; foreach r 1k 2k; alter r1 $r"
    block += "; dc v1 0 2 1; let t[k] = i(v1); let k = k + 1; end; plot t[0] t[1]"
    deck = "* load\nv1 a 0 1\nr1 a 0 1k\n.control\n{}\n.endc".format(block.replace("; ", "\n"))
    _, found = started(tmp_path, deck)
    assert list(nominal(found).values())[:2] == pytest.approx([-2e-3, -1e-3])
    assert any("moves no metric" in text for text in found.warnings)
