"""Where ngspice reads a deck otherwise than it seems: against closed forms and plain ngspice."""

import numpy as np
import pytest

from oracles.decks import (
    BSIM,
    at,
    compiled,
    names_of,
    own_monte_carlo,
    plain,
    sampled,
    warned,
    write_files,
)
from orchestrator.errors import InputError
from orchestrator.variation import formula

pytestmark = pytest.mark.ngspice

OUT = {"out": "v(out)"}
UNIT = "vd d 0 1\nvg g 0 1\n.model n nmos level=14 vth0=0.4\n.subckt unit d g\n"
PELGROM = {"devices": [{"match": "x1", "levels": {"device": {"pelgrom": {"vth": "4m"}}}}]}


def in_mode(tmp_path, setting, cards, **study):
    files = {"deck.cir": f"title\n{cards}\n", ".spiceinit": f"{setting}\n"}
    return compiled(write_files(tmp_path, files), **study)


def varied(match, **sigma):
    return {"devices": [{"match": match, "levels": {"device": {"sigma": sigma}}}]}


@pytest.mark.parametrize(
    ("mode", "cards", "expected"),
    [
        ("", ".param err={@**3}\nb1 out 0 v={err}", -8),
        ("", ".param err={pwr(@,1)}\nb1 out 0 v={err}", -2),
        ("", ".param err={pow(@,1)}\nb1 out 0 v={err}", 2),
        ("", ".param err={@**3}\nv1 out 0 {err}", 8),
        ("", ".func odd(x) {pwr(x,3)}\n.param err={odd(@)}\ne1 out 0 value={err}", -8),
        ("", "b1 out 0 v=8/@**2", -2),
        ("psa", ".param z={@}\n.param p={z}\nv1 out 0 {pwr(p,1)}", -2),
        ("psa", "v1 out 0 {1>0?pwr(@,1):0}", 2),
    ],
)
def test_powers_of_a_negative_draw(tmp_path, mode, cards, expected):
    setting = f"set ngbehavior={mode}" * bool(mode)
    model = in_mode(tmp_path, setting, cards.replace("@", "agauss(0.5,1,1)"), metrics=OUT)
    theirs = plain(cards.replace("@", "agauss(-2,0,1)"), "v(out)", settings=setting)
    assert [at(model, {names_of(model)[0]: -2.5})["out"], *theirs] == pytest.approx([expected] * 2)
    assert warned(model, "without brackets") == ("**2" in cards)


def test_a_function_in_a_b_source_draws_at_each_mention_of_its_argument():
    cards = ".param g=agauss(0,1,1)\n.func less(x) {x-x}\nv1 a 0 1\nb1 out 0 v=less(g*v(a))"
    theirs = own_monte_carlo(cards, "op\nlet x = v(out)", 200).std()
    assert sampled(compiled(cards, metrics=OUT), 200)["out"].std() == pytest.approx(theirs, 0.2)


def test_the_proof_sees_a_rule_that_holds_only_for_negative_values(monkeypatch):
    monkeypatch.setitem(formula.OPERATIONS, "sgn", lambda x: np.abs(np.sign(x)))
    with pytest.raises(InputError, match=r":2: ngspice reads dc of v1 as -1, and spiceyield as 1"):
        compiled("v1 out 0 {sgn(agauss(0,1,1))}", metrics=OUT)


def test_the_proof_sees_a_difference_of_two_draws(monkeypatch):
    monkeypatch.setitem(formula.OPERATIONS, "sinh", np.negative)
    cards = ".param a=agauss(0,1,1)\n.param b=agauss(0,1,1)\nv1 out 0 {sinh(a-b)}"
    with pytest.raises(InputError, match="ngspice reads dc of v1"):
        compiled(cards, metrics=OUT)


def test_the_proof_sees_a_device_deviation_that_does_not_arrive(monkeypatch):
    cards = ".subckt s a\nr1 a 0 1k m=2\n.ends\ni1 0 out 1m\nx1 out s m=3"
    with pytest.raises(InputError, match=r"should move m of x1\.r1 from 3 to .* loads 3$"):
        compiled(cards, metrics=OUT, variation=varied("x1.r1", m="10%"))


@pytest.mark.parametrize(
    ("setting", "card"),
    [
        ("", ".option tnom=25,temp=85"),
        ("", ".option seed=1,temp=85,tnom=25"),
        ("", ".option temp=85\n.option temp=85.0001 reltol=1e-4"),
        ("", ".subckt s a\n.option temp=85\nr1 a 0 1\n.ends\nx1 out s"),
        ("option temp=85", ""),
    ],
)
def test_the_temperature_varies_about_the_one_that_ngspice_loads(tmp_path, setting, card):
    study = {"metrics": OUT, "variation": {"temperature": {"sigma": 3}}}
    model = in_mode(tmp_path, setting, f"{card}\nb1 out 0 v=temper", **study)
    assert at(model, {"temperature": -2})["out"] == pytest.approx(79, abs=1e-3)


@pytest.mark.parametrize(
    ("mode", "inside", "call", "area", "lost"),
    [
        ("", ".option scale=1u\nm1 d g 0 0 n w=1 l=1", "", 1, False),
        ("", "m1 d g 0 0 n w=1u l=1u m=8", "m=2", 2, True),
        ("hsa", "m1 d g 0 0 n w=1u l=1u m=8", "m=2", 16, False),
        ("", "m1 d g 0 0 n w=1u l=1u", "m=2", 2, False),
    ],
)
def test_pelgrom_takes_the_area_that_ngspice_loads(tmp_path, mode, inside, call, area, lost):
    model = in_mode(
        tmp_path,
        f"set ngbehavior={mode}" * bool(mode),
        f"{UNIT}{inside}\n.ends\nx1 d g unit {call}",
        metrics={"shift": "@m.x1.m1[delvto]"},
        variation=PELGROM,
    )
    assert at(model, {"x1.m1.vth": 1})["shift"] == pytest.approx(4e-3 / area**0.5)
    assert warned(model, "x1.m1 with m=2", "multiply to 16") == len(model.about.warnings) == lost


@pytest.mark.parametrize(
    ("wrapper", "call", "size", "sigma", "moved"),
    [
        ("w=1u\nm1 d d 0 0 n w={w} l=1u ad={w*1u}", "w=@u", "w", "5%", 2.2),
        ("wide=1\nm1 d d 0 0 n w={wide*1u+1u} l=1u ad={wide*1p}", "wide=@", "w", "0.1u", 2.2),
        ("l=1u ad=0\nm1 d d 0 0 n w=1u l={l} ad={ad}", "l=@u ad={l*1u}", "l", "5%", 2.2),
    ],
)
def test_a_wrapped_size_reaches_all_that_depends_on_it(wrapper, call, size, sigma, moved):
    cards = f"vd d 0 1\n.model n nmos {BSIM}\n.subckt fet d {wrapper}\n.ends\nx1 d fet {call}"
    metrics = {"i": "i(vd)", "ad": "@m.x1.m1[ad]*1e12"}
    model = compiled(
        cards.replace("@", "2"), metrics=metrics, variation=varied("*", **{size: sigma})
    )
    expected = plain(cards.replace("@", str(moved)), *metrics.values())
    assert list(at(model, {f"x1.m1.{size}": 2}).values()) == pytest.approx(expected, rel=1e-6)
    assert expected[1] == pytest.approx(moved)


@pytest.mark.parametrize(
    ("device", "kind", "gain"),
    [("m1 d d 0 0 n w=1u l=1u", "nmos level=6 kc=", 1e-4), ("j1 d 0 0 n", "njf beta=", 1e-3)],
)
def test_mobility_moves_the_gain_of_a_model_without_one(device, kind, gain):
    cards = f"v1 d 0 1\n{device}\n.model n {kind}"
    model = compiled(
        f"{cards}{gain}", metrics={"i": "i(v1)"}, variation=varied(device[:2], mobility="5%")
    )
    expected = plain(f"{cards}{1.1 * gain}", "i(v1)")
    assert [at(model, {names_of(model)[0]: 2})["i"]] == pytest.approx(expected, rel=1e-6)


def test_the_suffix_a_is_read_as_this_ngspice_reads_it():
    cards = "v1 out 0 0 ac 1\nc1 out 0 500a\ni1 0 b 2A\nr1 b 0 1"
    study = {"analysis": ["ac lin 1 1g 1g"], "metrics": {"i": "mag(i(v1))"}}
    model = compiled(cards, variation=varied("c1", value="10%"), **study)
    (theirs,) = plain(cards, "mag(i(v1))", commands="ac lin 1 1g 1g")
    assert at(model, {"c1.value": 1})["i"] == pytest.approx(1.1 * theirs, rel=1e-9, abs=0)
    assert warned(model, "reads 2a on i1 as 2e-18" if theirs < 1 else "500a on c1 as 500;") == 1


def test_a_negative_spread_is_drawn_and_warned_of_where_ngspice_would_not():
    cards = ".param vt=-0.5\nv1 out 0 {agauss(vt,0.1*vt,1)}"
    model = compiled(cards, metrics=OUT)
    assert at(model, {"v1.value": 1})["out"] == pytest.approx(-0.55)
    assert warned(model, ":3:", "negative") == (plain(cards, "v(out)") == [-0.5])


def test_a_missing_comma_gives_no_spread_as_in_ngspice():
    cards = (
        ".param n=2 \n.param drawn='gauss(1000, 0.1  n)'\n.param r=drawn\ni1 0 out 1m\nr1 out 0 {r}"
    )
    model = compiled(cards, metrics=OUT)
    assert (names_of(model), [model.about.nominal["out"]]) == ([], plain(cards, "v(out)"))
    assert warned(model, ":3: a comma is missing") == len(model.about.warnings) == 1


def test_ltspices_worst_case_function_and_windows():
    model = compiled("""
        .func wc(nom,tol) {if(flat(1)>0,nom*(1+tol),nom*(1-tol))}
        v1 in 0 2
        r1 in out {wc(1k,0.05)}
        r2 out 0 {wc(1k,0.05)}
        .tran 1u 10u
        .meas tran lo min v(out) from 5u to 10u
        """)  # fmt: skip
    assert set(sampled(model, 40)["lo"].round(6)) == {0.95, 1, 1.05}
    assert not model.about.warnings


def test_a_function_may_follow_a_question_mark():
    cards = ".func f(x) {2*x}\n.param p={agauss(1,1,1)>0?f(3):0}\nv1 out 0 {p}"
    assert compiled(cards, metrics=OUT).about.nominal == {"out": 6}


def test_a_function_of_another_mode_names_the_setting():
    with pytest.raises(InputError, match=r":2: .*uplim.*ngbehavior=ltpsa"):
        compiled("v1 out 0 {uplim(1,2,0.1)}")


@pytest.mark.parametrize("source", ["trrandom(2 1m 0 1)", "trnoise(1 0.1m 0 0)"])
def test_ngspices_own_noise_does_not_upset_the_proof(source):
    cards = f"vr ctl 0 dc 0 {source}\nv1 in 0 2\nr1 in out r='1k + 50 * v(ctl)'\nr2 out 0 1k\n"
    model = compiled(cards + ".tran 0.1m 10m\n.meas tran level pp v(out)")
    assert warned(model, "draws the noise of vr") == len(model.about.warnings) == 1
    assert 0.01 < model.about.nominal["level"] < 0.3


def test_pspice_tolerances_are_drawn():
    model = compiled("""
        i1 0 a 1m
        r1 a 0 rmod 1k
        i2 0 b 1m
        r2 b 0 2k rmod
        .model rmod res (r=1 dev=5% lot/gauss 10%)
        c1 a 0 cmod 1n
        .model cmod cap(c=2 lot/1 0.2)
        .subckt stage b
        q1 c b 0 qmod
        vc c 0 1
        .ends
        i3 0 x 1u
        x1 x stage
        .model qmod npn (bf=100 dev/gauss 10% lot/1/uniform=20 is=1f)
        """, metrics={
            "a": "v(a)", "b": "v(b)", "c": "@c1[capacitance]*1e9", "beta": "-i(v.x1.vc)*1e6"
        })  # fmt: skip
    half = 0.6744897501960817
    point = {"r1.r": half, "lot_rmod_r.sy_rmod_r": 1, "x1.q1.bf": -1}
    point["lot_lot1_uniform.sy_lot1_uniform"] = half
    assert set(names_of(model)) == {*point, "r2.r"}
    assert at(model, point) == pytest.approx({"a": 1.125, "b": 2.2, "c": 2.1, "beta": 100}, 1e-4)
    assert at(model, {"x1.q1.bf": 1})["beta"] == pytest.approx(110, rel=1e-4)
    assert not model.about.warnings


def test_a_lattice_of_parameters_is_answered_unless_ngspice_would_write_it_out():
    levels = "".join(
        f".param a{n + 1}={{(a{n}+b{n})/2}} b{n + 1}={{(a{n}+b{n})/2}}\n" for n in range(30)
    )
    cards = f".param a0=1 b0=3\n{levels}v1 out 0 {{a30*agauss(1,1,1)}}"
    assert at(compiled(cards, metrics=OUT), {"v1.value": 1}) == {"out": 4}
    with pytest.raises(InputError, match=r"netlist:\d+: .*expands past the limit"):
        compiled(cards.replace("a0=1", "a0={temper}").replace("agauss(1,1,1)", "1"))


@pytest.mark.parametrize(
    ("link", "use"),
    [
        ("NEXT(x)+NEXT(x)", "v1 a 0 {f0(1)}"),
        ("NEXT(x+x)", "v1 a 0 {f0(agauss(0,1,1))}"),
        ("NEXT(NEXT(x))", "b1 a 0 v=f0(v(b))"),
        ("NEXT(x)*NEXT(x)", "r1 a 0 1"),
        ("x+x", f"v1 a 0 {{{'f0(' * 40}1{')' * 40}}}"),
    ],
)
def test_functions_that_double_are_refused_before_ngspice_expands_them(link, use):
    chain = "".join(f".func f{n}(x) {{{link.replace('NEXT', f'f{n + 1}')}}}\n" for n in range(40))
    with pytest.raises(InputError, match=r"netlist:\d+: .*expands past the limit"):
        compiled(f"{chain}.func f40(x) {{x}}\n{use}")
