"""What ngspice says, and what it does without a word: each is told once, and only where true."""

import pytest

from oracles.decks import BSIM, compiled, warned, write_files
from orchestrator import check, run
from orchestrator.errors import InputError
from orchestrator.spice.data_files import contents_of
from orchestrator.study import Corner

pytestmark = pytest.mark.ngspice

RC = "v1 in 0 pwl(0 0 1u 1)\nr1 in out {agauss(1k,10,1)}\nc1 out 0 1n\n.tran 10n 1u\n"
LOAD = ".subckt load p q\nr1 p q 1k\n.ends\n"
LOOP = """
    v1 in 0 dc 0 ac 1
    e1 a 0 in 0 {agauss(GAIN,0.1,1)}
    .subckt pole a y
    r1 a b 1k
    c1 b 0 1n
    e1 y 0 b 0 1
    .ends
    x1 a b pole
    x2 b c pole
    x3 c out pole
"""
BITS = """
    a1 [d] src
    .model src d_source(input_file="bits.txt")
    a2 [d] [in] dac
    .model dac dac_bridge(out_low=0.1 out_high=1)
    r1 in 0 1k
    .tran 10n 1u
    .meas tran top max v(in)
"""


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        (".ic v(in)=0\n.ic v(outt)=1", [":7: ngspice says", "outt"]),
        (".nodeset v(outt)=1", [":6: ngspice says", "outt"]),
        (".temp 50c", [":6: ngspice says", "temperature"]),
        (f"{LOAD}{LOAD.replace('1k', '2k')}x1 out 0 load", [":9: ngspice says", "redefinition"]),
        ("d1 out 0 dm\nd2 in out dm\n.model dm d foo=1", [":8: ngspice says", "foo"]),
        (
            f"{LOAD.replace(' q', ' gnd')}x1 in out load",
            [":9: ngspice grounds", "x1 ties it to out"],
        ),
        (f".global q\n{LOAD}x1 in out load\nr2 q 0 1", [":10:", "global node", "port q of load"]),
        (".param spare=agauss(0,1,1)", [":6: nothing in the circuit uses", "spare"]),
    ],
)
def test_a_slip_is_told_once_at_its_line(cards, words):
    model = compiled(RC + cards)
    assert warned(model, *words) == len(model.about.warnings) == 1


def test_the_program_says_the_same_as_the_library():
    said = [compiled(f"{RC}.ic v(outt)=1", engine=e).about.warnings for e in ("auto", "batch")]
    assert said[0] == said[1] != ()


def test_what_is_harmless_is_not_told():
    cards = f"{RC}{LOAD}{LOAD}x1 out 0 load\n.subckt s p gnd\nx1 p gnd load\n.ends\nx2 in gnd s\n"
    cards += "vam in y\nr2 y 0 1k\nm1 y y 0 0 n w=1u l=1u\n.model n nmos level=14\n"
    cards += ".model unused d foo=1\n.meas tran error max v(out)"
    assert not compiled(cards).about.warnings


def test_a_random_parameter_that_the_study_replaces_is_not_unused():
    cards = ".param a={agauss(2,1,1)**2} b=1\nb1 out 0 v={a+b}"
    variation = {"parameters": {"a": {"sigma": 1}, "b": {"sigma": 0}}}
    model = compiled(cards, metrics={"out": "v(out)"}, variation=variation, engine="reload")
    assert (model.about.nominal, model.about.warnings) == ({"out": 5}, ())


def test_a_measurement_that_fails_comes_with_ngspices_reason():
    model = compiled(f"{RC}.meas tran lo min v(out) from")
    assert warned(model, ":6: ngspice says of lo", "equal sign missing") == 1


def test_a_data_file_must_be_there_if_its_model_is_used(tmp_path):
    deck = write_files(tmp_path, {"deck.cir": f"title{BITS}"})
    with pytest.raises(InputError, match=r"deck\.cir:3: cannot read the data file .*bits\.txt"):
        compiled(deck)
    assert not compiled(f'{RC}.model src d_source(input_file="bits.txt")').about.warnings
    with pytest.raises(InputError, match=r"netlist:\d: ngspice says.*cannot open file"):
        compiled(BITS.replace('(input_file="bits.txt")', ""))


@pytest.mark.parametrize(
    ("gain", "phase", "wraps"),
    [(7.9, "vp(out)", True), (20, "vp(out)", True), (2, "vp(out)", False), (20, "whole", False)],
)
def test_a_phase_that_is_read_after_it_has_wrapped(gain, phase, wraps):
    analysis = ["ac dec 50 1k 100meg", "let whole = cph(v(out))"]
    analysis.append(f"meas ac lag find {phase} when vdb(out)=0")
    model = compiled(
        LOOP.replace("GAIN", str(gain)), analysis=analysis, metrics={"pm": "180+lag*180/pi"}
    )
    assert warned(model, "pm", "whole turn", "cph(") == len(model.about.warnings) == wraps


def test_a_device_that_ignores_the_studys_temperature():
    cards = "i1 0 a 1m\nd1 a 0 dm temp=26.85\nd2 a 0 dm dtemp=5\n.model dm d"
    assert not compiled(cards).about.warnings
    hot = compiled(cards, corner=Corner(temperature=125))
    assert warned(hot, ":3:", "changes nothing in d1,") == len(hot.about.warnings) == 1


def test_corners_that_change_nothing():
    text = "title\n.param vdd=1 load=1k\nvdd vdd 0 1\nr1 vdd 0 {load*agauss(1,0.1,1)}"
    corners = {
        "cold": {"temperature": -40},
        "hot": {"temperature": 125},
        "light": {"parameters": {"load": "2k", "vdd": 0.9}},
    }
    found = check({"circuit": {"text": text}, "metrics": {"i": "i(vdd)"}, "corners": corners})
    twins, unused = found.warnings
    assert "corners cold, hot give the very same metrics" in twins
    assert unused.startswith("corner light: nothing in the circuit uses vdd,")


@pytest.mark.parametrize(("encoding", "count"), [("cp1251", 1), ("utf-8", 0), ("utf-16", 0)])
def test_a_name_in_a_guessed_code_page(tmp_path, encoding, count):
    (tmp_path / "deck.cir").write_text(f"title\n{RC}.meas tran top max v(out)")
    (tmp_path / "study.yaml").write_text("# ЦАП\ncircuit: deck.cir\nname: ЦАП\n", encoding)
    found = check(tmp_path / "study.yaml").warnings
    assert (
        sum("study.yaml:3: the file is not UTF-8" in each for each in found) == len(found) == count
    )


def test_a_run_follows_its_data_files_and_an_older_one_continues(tmp_path, monkeypatch):
    cards = f"title{BITS}r2 in 0 {{agauss(1k,1,1)}}"
    deck = write_files(tmp_path, {"deck.cir": cards, "bits.txt": "0 0s\n1e-7 1s\n"})

    def run_of(samples):
        return run({"circuit": deck}, out=tmp_path / "run", samples=samples, jobs=1)

    with monkeypatch.context() as first_release:
        first_release.setattr("orchestrator.spice.compile.contents_of", lambda *_: [])
        run_of(3)
    parts = set(tmp_path.glob("run/circuits/*/part-*"))
    assert run_of(3).summary.metrics["top"].mean == pytest.approx(1)
    assert set(tmp_path.glob("run/circuits/*/part-*")) == parts  # nothing was simulated again
    assert run_of(5).summary.simulations == 5
    (tmp_path / "bits.txt").write_text("0 0s\n1e-7 0s\n")
    assert compiled(deck).about.nominal["top"] == pytest.approx(0.1)
    with pytest.raises(InputError, match="holds results for another circuit"):
        run_of(5)


def test_a_compiled_library_is_known_by_its_contents(tmp_path):
    digests = []
    for content in ("first", "second"):
        (tmp_path / "model.osdi").write_text(content)
        digests += contents_of([], [f"osdi '{tmp_path}/model.osdi'"])
    assert len({None, *digests}) == 3


def test_what_is_varied_and_moves_nothing_is_named():
    cards = f"""
        .param vd=1 spare=1 cap=1p
        v1 d 0 {{vd}}
        c1 d 0 {{cap}}
        m1 d d 0 0 simple w=1u l=1u
        m2 d d 0 0 n w=1u l=1u
        .model simple nmos level=1 kp=1m
        .model n nmos {BSIM}
    """
    variation = {
        "parameters": {name: {"sigma": "1%"} for name in ("vd", "spare", "cap")},
        "devices": [{"match": "m*", "levels": {"device": {"sigma": {"u0": 1e-3}}}}],
    }
    model = compiled(cards, metrics={"i": "i(v1)"}, variation=variation)
    assert warned(model, "nothing in the circuit uses spare") == warned(model, "cap moves no") == 1
    assert warned(model, ":8: u0 of m1 moves no") == 1 and len(model.about.warnings) == 3


@pytest.mark.parametrize(
    "cards",
    [
        ".subckt u a m=1\nr1 a 0 {agauss(1k,9/sqrt(m),1)/m}\n.ends\nx1 a u m=4",
        ".param n=4 s={9/sqrt(n)}\nr1 a 0 {agauss(1k,s,1)} m={n}",
    ],
)
def test_mismatch_that_shrinks_with_its_multiplier_is_no_trap(cards):
    assert not compiled(cards).about.warnings
