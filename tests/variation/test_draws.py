"""The deck's own random calls: what is one draw, what it is called, and how large it is."""

import numpy as np
import pytest

from oracles.decks import at, compiled, names_of, own_monte_carlo, sampled, warned
from orchestrator.errors import InputError
from orchestrator.study import Corner

pytestmark = pytest.mark.ngspice

RULES = """
    .param g=agauss(0,1,1)
    .param d={g}
    .func f(x) {agauss(x,1,1)}
    .func twice(x) {x+x}
    .subckt s n p=0 q={agauss(0,1,1)}
    .param own=agauss(0,1,1)
    .param kept={own}
    vl1 l1 0 {own}
    vl2 l2 0 {own}
    vk1 k1 0 {kept}
    vk2 k2 0 {kept}
    vd gd 0 {d}
    vp1 p1 0 {p}
    vp2 p2 0 {p}
    vq1 q1 0 {q}
    vq2 q2 0 {q}
    .ends
    xa g1 s p={g}
    xb g1 s p={g}
    vg1 g1 0 {g}
    vg2 g2 0 {g}
    vd1 d1 0 {d}
    vf1 f1 0 {f(0)}
    vf2 f2 0 {f(0)}
    vt t 0 {twice(g)}
    .model rm r rsh={100+g}
    i1 0 m1 1
    r1 m1 0 rm l=1 w=1
    i2 0 m2 1
    r2 m2 0 rm l=1 w=1
"""
DIFFERENCES = ["g1-g2", "d1-xa.gd", "f1-f2", "t-0", "m1-m2", "m1-0", "xa.l1-xa.l2", "xa.k1-xa.k2"]
DIFFERENCES += ["xa.k1-xb.k1", "xa.p1-xa.p2", "xa.p1-xb.p1", "xa.q1-xa.q2", "d1-g1"]


def expression(difference):
    return "-".join(node if node == "0" else f"v({node})" for node in difference.split("-"))


@pytest.fixture(scope="module")
def rules():
    metrics = {f"m{n}": expression(difference) for n, difference in enumerate(DIFFERENCES)}
    return list(sampled(compiled(RULES, metrics=metrics), 2000).values())


@pytest.mark.parametrize("number", range(len(DIFFERENCES)), ids=DIFFERENCES)
def test_what_is_one_draw_against_ngspice(rules, number):
    theirs = own_monte_carlo(RULES, f"op\nlet x = {expression(DIFFERENCES[number])}", 150)
    assert rules[number].std() == pytest.approx(theirs.std(), rel=0.2, abs=1e-9)


def test_each_function_against_its_definition():
    calls = ["agauss(2,0.3,3)", "gauss(2,0.3,3)", "aunif(2,0.3)", "unif(2,0.3)", "limit(2,0.3)"]
    cards = "".join(f"v{n} n{n} 0 {{{call}}}\n" for n, call in enumerate(calls))
    model = compiled(cards, metrics={f"m{n}": f"v(n{n})" for n in range(5)})
    upper_quartile = 0.6744897501960817
    found = at(model, dict.fromkeys(names_of(model), upper_quartile))
    expected = [2 + 0.1 * upper_quartile, 2 + 0.2 * upper_quartile, 2.15, 2.3, 2.3]
    assert list(found.values()) == pytest.approx(expected)
    assert list(model.about.nominal.values()) == [2] * 5


def test_names_say_where_the_draw_is_and_survive_edits():
    cell = ".subckt fet a\n.param dv=agauss(0,1,1)\nv1 a 0 {dv}\n.ends\n"
    before = compiled(cell + "x1 a fet\nx2 b fet\nr1 a b {gauss(1k,0.1,1)}")
    after = compiled(cell + "x0 c fet\nr1 a b {gauss(2k,0.1,1)}\nx2 b fet\nx1 a fet")
    assert names_of(before) == ["x1.dv", "x2.dv", "r1.value"]
    assert set(names_of(after)) == {"x0.dv", *names_of(before)}
    assert {(v.level, v.device) for v in before.about.variables[:1]} == {("device", "x1")}


def test_only_draws_that_reach_a_device_are_variables():
    model = compiled("""
        .param on=1 unused=agauss(0,1,1)
        .model never r rsh={agauss(1,1,1)}
        .subckt s a kind=0
        .if (kind == 1)
        v1 a 0 {agauss(0,1,1)}
        .elseif (kind == 2)
        v1 a 0 {on ? 2 : agauss(0,1,1)}
        .else
        v1 a 0 {agauss(3,1,0)}
        .endif
        .ends
        x1 a s kind=1
        x2 b s kind=2
        x3 c s
        """, metrics={"b": "v(b)", "c": "v(c)"})  # fmt: skip
    assert names_of(model) == ["x1.value"]
    assert model.about.nominal == {"b": 2, "c": 3}


def test_arguments_reach_through_nested_subcircuits_as_in_ngspice():
    model = compiled("""
        .param l=1 w=2
        .subckt outer a l=5 w=7
        .subckt inner b k=1
        v1 b 0 {k+agauss(0,w,1)}
        .ends
        x1 a inner k={10*l}
        .ends
        x1 a outer w={2*l} l=3
        x2 b outer l={w}
        """, metrics={"a": "v(a)", "b": "v(b)"})  # fmt: skip
    assert at(model, {"x1.x1.value": 1, "x2.x1.value": 1}) == {"a": 36, "b": 77}


def test_a_top_level_parameter_is_mismatch_until_it_is_shared():
    cards = ".param dv=agauss(0,1,1)\nv1 a 0 {dv}\nv2 b 0 {dv}"
    separate = compiled(cards, metrics={"d": "v(a)-v(b)"})
    assert warned(separate, "acts as mismatch", "dv", "v1, v2") == 1
    for share in ("all", ["DV"]):
        shared = compiled(cards, metrics={"d": "v(a)-v(b)"}, variation={"share": share})
        assert names_of(shared) == ["dv"]
        assert not shared.about.warnings
        assert not sampled(shared, 5)["d"].any()
    with pytest.raises(InputError, match="did you mean 'dv'"):
        compiled(cards, variation={"share": ["dvv"]})


def test_the_decks_statistics_can_be_left_out():
    model = compiled("v1 a 0 {agauss(2,1,1)}", metrics={"a": "v(a)"}, variation={"netlist": False})
    assert (names_of(model), model.about.nominal) == ([], {"a": 2})


def test_random_values_inside_behavioural_expressions():
    model = compiled("""
        .param k=agauss(2,0.5,1) drift={1+temper/100*agauss(1,0.1,1)}
        .func amp(x) {k*x}
        vk k 0 3
        b1 a 0 v = k * v(k) + 1
        b2 b 0 v=amp(v(k))
        e1 c 0 value={v(k)*k}
        i1 0 d 1
        r1 d 0 {100*drift}
        """, metrics={n: f"v({n})" for n in "abcd"}, temperature=50)  # fmt: skip
    found = at(model, {"b1.k": -6, "b2.k": 2, "e1.k": 4, "r1.value": 1})
    assert found == pytest.approx({"a": -2, "b": 9, "c": 12, "d": 155})


@pytest.mark.parametrize(
    ("spread", "z", "value"),
    [
        ({"sigma": "2%"}, 2, 10.4),
        ({"sigma": 1, "mean": 5}, -1, 4),
        ({"sigma": 1, "truncate": 2}, 8, 12),
        ({"distribution": "truncated", "sigma": 1}, -8, 7),
        ({"distribution": "lognormal", "sigma": "10%"}, 2, 10 * np.exp(0.2)),
        ({"distribution": "uniform", "low": 9, "high": 13}, 0.6744897501960817, 12),
        ({"distribution": "uniform", "low": "-10%", "high": "10%"}, 8, 11),
        ({"distribution": "uniform", "low": "90%", "high": "110%"}, -8, 9),
        ({"distribution": "two-point", "low": 9, "high": 13}, 0.1, 13),
    ],
)
def test_a_studys_parameter_against_its_distribution(spread, z, value):
    cards = ".param vdd=1 half={vdd/2}\n.subckt s a\nv1 a 0 {2*half}\n.ends\nx1 a s\nv2 b 0 {vdd}"
    study = {"parameters": {"VDD": 10}, "variation": {"parameters": {"vdd": spread}}}
    model = compiled(cards, metrics={"a": "v(a)", "b": "v(b)"}, **study)
    assert at(model, {"vdd": z}) == pytest.approx({"a": value, "b": value})


@pytest.mark.parametrize("card", [".temp 60", ".option temp=60", ".param t=60\n.temp {t}"])
def test_temperature_varies_around_the_decks_own(card):
    cards = f"i1 0 a 1\nr1 a 0 100 tc1=0.01\n{card}"
    model = compiled(cards, metrics={"a": "v(a)"}, variation={"temperature": {"sigma": 5}})
    assert model.about.engine == "in-place"
    assert at(model, {"temperature": 2})["a"] == pytest.approx(100 + 70 - 27)
    assert compiled(cards, metrics={"a": "v(a)"}, temperature=37).about.nominal == {"a": 110}


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        ("v1 a 0 {gauss(0,0.1,1)}", ["never vary", "v1"]),
        (".param sw_mm=0\nv1 a 0 {1+sw_mm*agauss(0,1,1)}", ["switched off", "sw_mm=0"]),
        (".param mm=0\nv1 a 0 {agauss(1,0.1*mm,1)}", ["switched off", "mm=0"]),
        (".subckt u a\nr1 a 0 {gauss(1k,0.1,1)}\n.ends\nx1 a u m=4", ["draws once", "x1"]),
        (".subckt u a m=1\nr1 a 0 1k\n.ends\nx1 a u m=4", ["no effect on x1"]),
        ("r1 a 0 {gauss(1k,0.1,1)} m=4", ["draws once", "r1"]),
    ],
)
def test_traps_are_named_once(cards, words):
    model = compiled(cards)
    assert warned(model, *words) == len(model.about.warnings) == 1


def test_a_multiplier_that_scales_its_mismatch_is_no_trap():
    cards = ".subckt u a mult=1\nr1 a 0 {1k+agauss(0,9,1)/sqrt(mult)}\n.ends\nx1 a u m=4 mult=4"
    assert not compiled(cards).about.warnings


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        (".param a={b+agauss(0,1,1)} b={a}\nv1 a 0 {b}", "in terms of itself"),
        (".func f(x) {f(x)+agauss(0,1,1)}\nv1 a 0 {f(1)}", "refer to themselves"),
        (".subckt s a\nx1 a s\n.ends\nx1 a s", ":3: subcircuits are nested deeper"),
        (".if (agauss(0,1,1) > 0)\nr1 a 0 1\n.endif", ":2: this condition is random"),
        ("r1 a 0 {agauss(rnom,1,1)}\n.param rnon=1", ":2: .*'rnom' is not defined; did you mean"),
        ("r1 a 0 {agauss(1,1)}", "takes 3 arguments"),
        (".subckt amp a\n.ends\nx1 a ampp", ":4: .*did you mean 'amp'"),
        (
            "".join(
                f".subckt s{n} a\n" + f"x1 a s{n + 1}\nx2 a s{n + 1}\n.ends\n" for n in range(40)
            )
            + ".subckt s40 a\nr1 a 0 1\n.ends\nx1 a s0",
            "flattened circuit passes the limit",
        ),
        (
            "".join(f".func f{n}(x) {{f{n + 1}(x)+f{n + 1}(x)}}\n" for n in range(40))
            + ".func f40(x) {agauss(x,0,1)}\nv1 a 0 {f0(1)}",
            "expands past the limit",
        ),
    ],
    ids=range(9),
)
def test_what_cannot_be_elaborated_is_refused_with_its_cause(cards, message):
    with pytest.raises(InputError, match=message):
        compiled(cards)


def test_a_corner_moves_a_relative_range_and_is_warned_of_under_an_absolute_one():
    def at_corner(low, high):
        spread = {"distribution": "uniform", "low": low, "high": high}
        study = {"metrics": {"a": "v(a)"}, "variation": {"parameters": {"vdd": spread}}}
        return compiled(".param vdd=2\nv1 a 0 {vdd}", corner=Corner(parameters={"vdd": 1}), **study)

    relative, absolute = at_corner("-5%", "5%"), at_corner(1.9, 2.1)
    assert (relative.about.nominal, relative.about.warnings) == ({"a": 1}, ())
    assert absolute.about.nominal == {"a": 2} and warned(absolute, "vdd = 1 has no effect") == 1
