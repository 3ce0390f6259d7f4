"""Commands in other files, and scripts that load their circuit."""

import pytest

from oracles.decks import compiled, write_files
from orchestrator.errors import InputError
from orchestrator.netlist.reader import read_deck

DIVIDER = "v1 in 0 2\nr1 in out {agauss(1k, 10, 1)}\nr2 out 0 1k\n"
FILES = {
    "c.cir": f"op amp\n{DIVIDER}.control\nsave out\n.endc\n.end\n",
    "other.cir": "* other\nr1 a 0 1\n.end\n",
    "bare.txt": "let a = 1\nprint $&a $b\n",
    "marked.txt": "*ng_script\nsetplot new\n",
    "block.txt": "* steps\n.control\nop\n.endc\n.end\n",
}


def script(folder, commands, cards=""):
    text = f"* script\n{cards}.control\n" + commands.replace("; ", "\n") + "\n.endc\n.end\n"
    return write_files(folder, {"s.cir": text, **FILES})


@pytest.mark.parametrize(
    ("commands", "expected"),
    [
        ("echo a; source c.cir; op", "echo a; save out; op"),
        ("source c.cir; op; SOURCE ./c.cir; op", "save out; op; reset; save out; op"),
        ("repeat 2; source c.cir; op; end", "repeat 2; reset; save out; op; end"),
        (
            "repeat 2; echo; end; if 1; source c.cir; end",
            "repeat 2; echo; end; if 1; save out; end",
        ),
        ("label top; source c.cir; goto top", "label top; reset; save out; goto top"),
        ("set f = c.cir; source $inputdir/$f", "set f = c.cir; save out"),
        ("source c.cir; source bare.txt", "save out; let a = 1; print $&a $b"),
        ("source marked.txt; source c.cir; source block.txt", "setplot new; save out; op"),
        ("source c.cir; .include bare.txt; op", "save out; let a = 1; print $&a $b; op"),
    ],
)
def test_commands_come_in_the_order_in_which_they_run(tmp_path, commands, expected):
    deck = read_deck(script(tmp_path, commands))
    assert "; ".join(card.text for card in deck.control) == expected
    assert (deck.title, deck.place.file) == ("op amp", str(tmp_path / "c.cir"))
    assert [card.head for card in deck.cards] == ["v1", "r1", "r2"]
    assert deck.warnings == ()


def test_an_included_command_keeps_its_place(tmp_path):
    deck = read_deck(script(tmp_path, ".include bare.txt", DIVIDER))
    assert [str(card.place) for card in deck.control] == [
        f"{tmp_path}/bare.txt:{n}" for n in (1, 2)
    ]


def test_a_mode_set_before_source_holds_for_the_circuit_and_other_cards_do_not(tmp_path):
    deck = read_deck(script(tmp_path, "set ngbehavior=hsa; source c.cir", ".temp 90\n"))
    assert deck.behaviour == "hsa"
    assert len(deck.cards) == 3
    assert ["s.cir:2" in text for text in deck.warnings] == [True]


@pytest.mark.parametrize(
    ("commands", "cards", "message"),
    [
        ("source c.cir; source other.cir", "", r"s.cir:4: .*other.cir, a second circuit"),
        ("source c.cir", "r9 a 0 1\n", r"s.cir:4: .*c.cir, a second circuit"),
        ("source gone.cir", "", r"s.cir:3: cannot find 'gone.cir'"),
        ("if a; set f=c.cir; else; set f=other.cir; end; source $f", "", r"s.cir:8: cannot find"),
        ("source s.cir", "", r"s.cir:3: .*cycle"),
        ("source c.cir; alterparam r=2; reset; op; source c.cir; op", "", r"s.cir:7: .*alterparam"),
    ],
)
def test_what_cannot_be_followed_gets_its_line(tmp_path, commands, cards, message):
    with pytest.raises(InputError, match=message):
        read_deck(script(tmp_path, commands, cards))


@pytest.mark.ngspice
def test_included_and_sourced_commands_measure_but_reach_nothing_outside(tmp_path):
    steps = f"dc v1 0 4 1\nmeas dc top find v(out) at=3\nshell touch {tmp_path}/touched\n"
    write_files(tmp_path, {"steps.inc": steps})
    for commands, cards in (
        (".include steps.inc", DIVIDER),
        ("source c.cir; source steps.inc", ""),
    ):
        model = compiled(script(tmp_path, commands, cards))
        model.close()
        assert model.about.nominal == {"top": pytest.approx(1.5)}
    assert not (tmp_path / "touched").exists()
