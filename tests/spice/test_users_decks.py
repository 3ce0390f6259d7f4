"""Decks as people write them, each against plain ngspice with the drawn value typed in."""

import numpy as np
import pytest

from oracles.decks import (
    BSIM,
    at,
    compiled,
    names_of,
    ngspice_prints,
    own_monte_carlo,
    plain,
    sampled,
    warned,
)
from orchestrator.errors import InputError

pytestmark = pytest.mark.ngspice

RC = "v1 in 0 dc 1 ac 1 pulse(0 1 1n 1n 1n 5u 10u)\nr1 in out {p*1k}\nc1 out 0 1n\n"
DIVIDER = "v1 in 0 dc 1 sin(0 1 1k)\nr1 in out {p*1k}\nr2 out 0 1k\n"


def control(*commands):
    return "\n".join([".control", *commands, "print y", ".endc"])


OP = control("op", "let y = v(out)")
DECKS = {
    "blanks around =": f"{RC}.tran 10n 3u\n.meas tran y when v(out) = 0.5 rise = 1",
    "a formula of a measure and a varied parameter": f"{RC}.tran 10n 3u\n"
    ".meas tran top max v(out)\n.meas tran y param='top*p'",
    "bus and global names": "v1 vdd! 0 pwl(0 0 1u 1)\nr<1> vdd! net<3> {p*1k}\nr2 net<3> 0 1k\n"
    ".tran 10n 1u\n.meas tran y find v(net<3>) when v(vdd!)=0.5",
    "an indexed let": DIVIDER + control("op", "let y = 0", "let y[0] = v(out)"),
    "plots renumbered by destroy": DIVIDER
    + control("op", "destroy all", "alter v1 = 2", "op", "let y = op1.v(out)"),
    "fourier": DIVIDER + control("tran 5u 2m", "fourier 1k v(out)", "let y = fourier11[1][1]"),
    "a window on an fft": DIVIDER
    + control(
        "tran 10u 8m",
        "linearize",
        "fft v(out)",
        "let m = mag(v(out))",
        "meas sp y max m from=500 to=2k",
    ),
    "a node named like a parameter": f"v1 p 0 {{p}}\ne1 out 0 poly(1) p 0 0 2\nr1 out 0 1\n{OP}",
    "a constant behavioural source": f"e1 out 0 value={{p*2}}\nr1 out 0 1\n{OP}",
    "a leading alterparam": f".param k=1\n{RC}.tran 10n {{k*1u}}\n"
    + control("alterparam k=2", "reset", "run", "let y = vecmax(v(out))"),
    "an option undone by reset": "i1 0 out 1m\nr1 out 0 {p*1k} tc1=0.01\n"
    + control("option temp=77", "reset", "op", "let y = v(out)"),
    "its own autostop": f"{RC}.option autostop\n.tran 10n 3u\n.meas tran y when v(out)=0.5",
    "a nodeset": f"{DIVIDER}.nodeset v(out)={{p}}\n{OP}",
}
SLOWER = {
    "fourier": "batch",
    "a nodeset": "reload",
}
VARIED = {"parameters": {"p": {"sigma": "5%"}}}


@pytest.mark.parametrize("name", DECKS)
def test_a_varied_parameter_against_plain_ngspice(name):
    model = compiled(f".param p=1\n{DECKS[name]}", variation=VARIED)
    expected = ngspice_prints(f"t\n.param p=1.1\n{DECKS[name]}\n.end\n")["y"][-1]
    assert at(model, {"p": 2})["y"] == pytest.approx(expected, rel=1e-4)
    assert model.about.engine == SLOWER.get(name, "in-place")


@pytest.mark.parametrize(
    ("mode", "included"),
    [
        ("ps", ".subckt load a params: r=1k\nr1 a $n_1 {if(r>0, r, 1)}\nr2 $n_1 0 1\n.ends"),
        ("psa", ".subckt load a\nd1 a 0 big\n.ends\n.model d0 d is=1e-14\n.model big ako:d0 d n=2"),
        ("lta", ".subckt load a\nr1 a 0 4k7\n.ends"),
    ],
)
def test_vendor_models_in_their_compatibility_modes(tmp_path, mode, included):
    (tmp_path / "part.lib").write_text(f"{included}\n")
    (tmp_path / ".spiceinit").write_text(f"set ngbehavior={mode}\n")
    cards = f".include {tmp_path}/part.lib\ni1 0 out {{p*1m}}\nx1 out load\n"
    (tmp_path / "deck.cir").write_text(f"t\n.param p=1\n{cards}")
    model = compiled(tmp_path / "deck.cir", metrics={"y": "v(out)"}, variation=VARIED)
    expected = plain(f".param p=1.1\n{cards}", "v(out)", settings=f"set ngbehavior={mode}")
    assert [at(model, {"p": 2})["y"]] == pytest.approx(expected, rel=1e-6)
    assert not model.about.warnings


@pytest.mark.parametrize(
    ("cards", "match", "parameter", "nominal"),
    [
        ("i1 0 out 1m\nq1 out out 0 n @\n.model n npn", "q1", "area", 8),
        ("v1 out 0 ac 1 dc @", "v1", "value", 2),
        ("v1 out 0 @", "v1", "dc", 2),
        ("v1 a 0 1\ne1 out 0 a 0 @", "e1", "gain", 3),
        ("i1 0 out 1m\nr1 out 0 r='@*(1+0.1*v(out))'", "r1", "value", 1000),
        ("i1 0 out 1m\n.subckt s a k=1\nr1 a 0 {k*k}\n.ends\nx1 out s k=@", "x1", "k", 30),
        (
            "i1 0 out 1m\n.subckt s a l=1\nr1 a 0 {l*1k}\nc1 a 0 1p\n.ends\nx1 out s l=@",
            "x*",
            "l",
            2,
        ),
        ("i1 0 out 1m\nm1 out out 0 0 n w=9u l=1u\n.model n nmos kp=@", "m1", "mobility", 2e-5),
    ],
)
def test_a_device_parameter_wherever_its_card_puts_it(cards, match, parameter, nominal):
    devices = [{"match": match, "levels": {"device": {"sigma": {parameter: "5%"}}}}]
    model = compiled(
        cards.replace("@", str(nominal)), metrics={"y": "v(out)"}, variation={"devices": devices}
    )
    (name,) = names_of(model)
    expected = plain(cards.replace("@", str(1.1 * nominal)), "v(out)")
    assert [at(model, {name: 2})["y"]] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "cards",
    [
        ".param a=agauss(1,0.1,1)\n.param a=2\nv1 out 0 {a}",
        ".subckt s n k={agauss(1,0.1,1)}\nv1 n 0 {k}\n.ends\nx1 out s k=5",
        ".param a=agauss(1,0.1,1)\n.subckt s n a=2\nv1 n 0 {a}\n.ends\nx1 out s",
    ],
)
def test_a_random_parameter_beats_a_plain_value_as_in_ngspice(cards):
    model = compiled(cards, metrics={"x": "v(out)"})
    ours, theirs = sampled(model, 500)["x"], own_monte_carlo(cards, "op\nlet x = v(out)", 100)
    assert (ours.mean(), ours.std()) == pytest.approx((theirs.mean(), theirs.std()), abs=0.04)
    assert warned(model, "ngspice ignores") == 1


@pytest.mark.parametrize(
    ("cards", "study", "warning"),
    [
        (control("alter r1 = 2k", "op", "let y = v(out)"), {}, "overwrites the random resistance"),
        (control("option temp=90", "op"), {"analysis": ["op"]}, "'option temp=90' is not run"),
        (".tran 1u 3m\n" + control("tran 1u 1m"), {}, "'.tran 1u 3m' is not run"),
        ("", {"analysis": ["option temp=5", "op"], "temperature": 90}, "overrules the study's"),
        (control("op", "let y = v(nowhere)"), {}, "cannot evaluate 'let y"),
    ],
)
def test_what_undoes_or_bypasses_the_study_is_warned_of(cards, study, warning):
    assert (
        warned(compiled(f".param p=1\n{DIVIDER}{cards}", variation=VARIED, **study), warning) == 1
    )


def test_a_change_that_the_variation_is_built_on_is_refused():
    cards = f"v1 d 0 1\nm1 d d 0 0 n w=1u l=1u\n.model n nmos {BSIM} vth0=0.4\n"
    devices = [{"match": "m1", "levels": {"die": {"sigma": {"tox": "1%"}}}}]
    with pytest.raises(InputError, match=r"'altermod n vth0=0\.6' changes something"):
        compiled(
            cards + control("altermod n vth0=0.6", "op", "let y = i(v1)"),
            variation={"devices": devices},
        )
    rerun = control("run", "alterparam k=2", "reset", "run")
    with pytest.raises(InputError, match="changes a parameter of an analysis"):
        compiled(f".param p=1 k=1 stop={{k*1u}}\n{RC}.tran 10n {{stop}}\n{rerun}")


def test_variables_that_a_testbench_sets_do_not_reach_the_next_sample():
    commands = ["ac lin 1 100k 100k", "let radians = ph(v(out))", "set units=degrees"]
    commands += [
        "tran 10n 1u",
        "meas tran t when v(out)=0.5",
        "set kept = $&t",
        "op",
        "let y = $kept",
    ]
    model = compiled(f".param p=1\n{RC}{control(*commands)}", variation=VARIED)
    rows = model.simulate(np.array([[0.0], [20.0], [0.0]])).values
    found = dict(zip(model.about.metrics, rows.T, strict=True))
    assert found["radians"][2] == pytest.approx(-np.arctan(0.2 * np.pi))
    assert list(np.isnan(found["y"])) == [False, True, False]


def test_a_latch_keeps_its_state_at_a_supply_far_from_the_nominal():
    cards = f"""
        .param p=1
        vdd vdd 0 {{p}}
        .subckt inverter a y vdd
        mn y a 0 0 n w=1u l=0.2u
        mp y a vdd vdd p w=2u l=0.2u
        .ends
        x1 q qb vdd inverter
        x2 qb q vdd inverter
        .model n nmos {BSIM} vth0=0.4
        .model p pmos {BSIM} vth0=-0.4
        .nodeset v(q)=0 v(qb)={{p}}
    """
    model = compiled(cards, metrics={"y": "v(qb)"}, variation=VARIED)
    rows = model.simulate(np.array([[14.0]]))
    assert list(rows.values[0]) == pytest.approx(plain(cards.replace("p=1", "p=1.7"), "v(qb)"))
    assert not rows.notes
