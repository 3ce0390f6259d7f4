import pytest
from hypothesis import given, strategies as st

from oracles.decks import write_files
from orchestrator.errors import InputError
from orchestrator.netlist import reader
from orchestrator.netlist.hierarchy import definitions
from orchestrator.netlist.reader import parse_deck, read_deck

CLEAN = [".param r=1k", "i1 0 a 2u", "r1 a 0 {r} tc1=0", ".model d d is=1e-14 n=1"]


def texts(deck):
    return [card.text for card in deck.cards]


@given(st.data())
def test_comments_case_and_continuations_do_not_change_the_cards(tmp_path, data):
    gaps = [" ", "\t", "  ", "\n+ ", "\n+", "\n* note\n+ ", "\n\n + ", " ; x=1\n+ ", " \\\\\n "]
    endings = ["", " ; note", " $ note", " // note", "\n* r9 a 0 1", "\n", "\n; note", "\n$ note"]
    lines = ["title"]
    for card in CLEAN:
        first, *words = data.draw(st.sampled_from([card, card.upper()])).split()
        line = first + "".join(data.draw(st.sampled_from(gaps)) + word for word in words)
        lines.append(
            data.draw(st.sampled_from(["", "  "])) + line + data.draw(st.sampled_from(endings))
        )
    assert texts(parse_deck("\n".join(lines), "deck", tmp_path)) == CLEAN


@given(st.text("rx1 a0{}'()=+*.\n$;,", max_size=40), st.sampled_from(["", ".param ", ".subckt "]))
def test_any_text_is_read_or_refused_with_its_place(tmp_path, text, opening):
    try:
        deck = parse_deck(f"title\n{opening}{text}", "deck", tmp_path)
        assert all(card.fields or not card.names for card in deck.cards)
        assert all(definitions(deck.cards).parameters)
    except InputError as error:
        assert error.place.file == "deck"


@pytest.mark.parametrize("sign", ["µ", "μ", "\u039c", "U"])
def test_every_micro_sign_is_micro(tmp_path, sign):
    assert texts(parse_deck(f"t\nc1 a 0 2{sign}F\n", "deck", tmp_path)) == ["c1 a 0 2uf"]


def test_a_suffix_from_another_code_page_is_named(tmp_path):
    (tmp_path / "d").write_bytes("t\nc1 a 0 2µ\n".encode("cp437"))
    with pytest.raises(InputError, match=r"d:2: cannot tell what the suffix"):
        read_deck(tmp_path / "d")


def test_includes_start_from_the_including_file_and_may_hold_an_end(tmp_path, monkeypatch):
    monkeypatch.setenv("KIT", str(tmp_path / "kit"))
    path = write_files(
        tmp_path,
        {
            "top.cir": "t\n.INCLUDE 'Modèles à moi/a.inc'\n"
            ".inc Sub Dir\\B.INC\n.lib ${KIT}/l TT\nr4 a 0 4",
            "Modèles à moi/a.inc": "r1 a 0 1\n.include ../x.inc\n.end\n",
            "x.inc": "r2 a 0 2",
            "sub dir/b.inc": "r3 a 0 3",
            "kit/l": ".lib ss\nrs a 0 1\n.endl\n.lib tt\n.lib 'l' common\n.endl tt\n"
            ".lib common\nrc a 0 1\n.endl",
        },
    )
    assert [card.head for card in read_deck(path).cards] == ["r1", "r2", "r3", "rc", "r4"]
    assert [card.head for card in read_deck(path, {"TT": "ss"}).cards][3] == "rs"
    assert str(read_deck(path).cards[3].place) == f"{tmp_path}/kit/l:8"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"d": "t\n\n.include gone.inc"}, r"d:3: cannot find 'gone.inc'"),
        ({"d": "t\n.lib l typcal", "l": ".lib typical\n.endl"}, r"d:2: .*did you mean 'typical'"),
        ({"d": "t\n.include a", "a": ".include b", "b": ".include a"}, r"b:1: .*cycle"),
        ({"d": "t\n.include ${NO_SUCH_ROOT}/a"}, r"d:2: .*NO_SUCH_ROOT"),
        ({"d": "t\nr1 a 0 1\n.control\nop"}, r"not closed by .endc"),
        ({"d": ""}, "no circuit"),
        ({f"f{n}": f"* t\n.include f{n + 1}" for n in range(60)}, "limit of 50 levels"),
    ],
)
def test_a_deck_that_cannot_be_read_gets_its_line(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read_deck(write_files(tmp_path, files))


def test_includes_that_double_at_each_level_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MAX_INCLUDES", 200)
    files = {f"f{n}": "* t\n" + f".include f{n + 1}\n" * 2 for n in range(40)} | {"f40": ""}
    with pytest.raises(InputError, match="limit of 200 includes"):
        read_deck(write_files(tmp_path, files))


def test_ltspice_spellings_and_seeds(tmp_path):
    text = "t\nR1 a 0 {mc(1k,tol)}\n.options seed=3 reltol=1m\n.option seed = 4\n.backanno\n"
    assert texts(parse_deck(text, "d", tmp_path)) == ["r1 a 0 {unif(1k,tol)}", ".option reltol=1m"]
    own = texts(parse_deck(f"{text}.func mc(a,b) {{a}}", "d", tmp_path))
    assert own[0] == "r1 a 0 {mc(1k,tol)}"


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("R2 a 0 1k\nr1 a 0 1", "ignores 'R2 a 0 1k'"),
        ("vdd vdd 0 dc 1.8\nr1 a 0 1", "first line is the title"),
        ("M1 d g 0 0 nch w=1u l=1u\nr1 a 0 1", "first line is the title"),
        (".param r=1\nr1 a 0 1", "first line is the title"),
        ("t\nR1 a 0 1M\nR2 a 0 2.2M", "1M on R1 is 1 milliohm; write 1meg for megohms (also R2)"),
        ("t\nr1 a 0 4k7", "write 4.7k"),
        ("t\n.param a=1 + 2 b=3", "ignores '+'"),
        ("common source stage\nR1 a 0 1Meg\nr2 a 0 1m\nc1 a 0 1M\nq1 c b 0 2n2222", None),
        ("rc filter at 1 kHz\nr1 a 0 1", None),
    ],
)
def test_traps_are_named_once(tmp_path, text, warning):
    warnings = parse_deck(text, "d", tmp_path).warnings
    assert [warning in each for each in warnings] == ([True] if warning else [])


def test_only_settings_are_taken_from_a_spiceinit(tmp_path):
    init = "set ngbehavior=hsa\nset num_threads=8\nshell touch x\nset ng_nomodcheck\noption klu\n"
    deck = read_deck(write_files(tmp_path, {"d": "t\nr1 a 0 1", ".spiceinit": init}))
    assert deck.settings == ("set ngbehavior=hsa", "set ng_nomodcheck", "option klu")
    assert deck.behaviour == "hsa"
    assert "'shell' is not run" in deck.warnings[0]
