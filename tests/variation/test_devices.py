"""`variation.devices`, against the same change typed into the deck for plain ngspice."""

import numpy as np
import pytest

from oracles.decks import BSIM, at, compiled, names_of, normals, plain, warned
from orchestrator.errors import InputError
from orchestrator.model import Status

pytestmark = pytest.mark.ngspice

PAIR = """
    vg g 0 0.8
    v1 d1 0 1
    v2 d2 0 1
    m1 d1 g 0 0 {first} w={w} l={l}
    m2 d2 g 0 0 n w=2u l=0.5u
    .model n nmos {model}
"""
CURRENTS = {"i1": "-i(v1)", "i2": "-i(v2)"}
BINNED = f"""
    vd d 0 1
    .subckt fet d w=1
    m1 d d 0 0 n w={{w}} l=1 ad={{w}}
    .model n.1 nmos {BSIM} lmin=1u lmax=9u wmin=0.1u wmax=2u vth0={{0.4+agauss(0,0.01,1)}}
    .model n.2 nmos {BSIM} lmin=1u lmax=9u wmin=2u wmax=9u vth0=0.6
    .model n.3 nmos {BSIM} lmin=1u lmax=9u wmin=90u wmax=99u vth0={{agauss(0.7,0.01,1)}}
    .ends
    .option scale=1u
    .param size=1.8
    x1 d fet w={{size}}
"""


def pair(model=f"{BSIM} vth0=0.4", first="n", w="2u", l="0.5u"):  # noqa: E741
    return PAIR.format(model=model, first=first, w=w, l=l)


def varied(match, **levels):
    return {"devices": [{"match": match, "levels": levels}]}


@pytest.mark.parametrize(
    ("model", "sigma", "edited"),
    [
        (f"{BSIM} vth0=0.4", {"vth": "20m"}, ("vth0=0.4", "vth0=0.44")),
        (f"{BSIM} vth0=0.4", {"vth": "5%"}, ("vth0=0.4", "vth0=0.44")),
        (f"{BSIM} vth0=0.4", {"mobility": "5%"}, ("u0=0.03", "u0=0.033")),
        (f"{BSIM} toxm=2n toxp=1.5n", {"tox": "0.1n"}, ("toxp=1.5n", "toxp=1.7n toxe=2.2n")),
        (f"({BSIM} vth0=0.4 rdsw=100)", {"rdsw": 50}, ("rdsw=100", "rdsw=200")),
        (f"({BSIM} vth0=0.4)", {"vsat": "10%"}, ("vth0=0.4", "vth0=0.4 vsat=96000")),
        ("level=1 vto=0.4 kp=100u", {"vth": "20m"}, ("vto=0.4", "vto=0.44")),
        ("level=1 vto=0.4 kp=100u", {"mobility": "5%"}, ("kp=100u", "kp=110u")),
    ],
)
def test_a_parameter_moves_one_device_as_an_edited_card_would(model, sigma, edited):
    compiled_pair = compiled(
        pair(model), metrics=CURRENTS, variation=varied("m*", device={"sigma": sigma})
    )
    oracle = pair(model, first="other") + f".model other nmos {model.replace(*edited)}"
    found = at(compiled_pair, {f"m1.{next(iter(sigma))}": 2})
    assert compiled_pair.about.engine == "in-place"
    assert list(found.values()) == pytest.approx(plain(oracle, *CURRENTS.values()), rel=1e-6)
    assert found["i1"] != pytest.approx(found["i2"], rel=1e-3)


def test_sizes_are_in_metres_whatever_the_scale():
    variation = varied("m1", device={"sigma": {"l": "10n", "w": "5%"}})
    expected = plain(pair(w="2.1u", l="0.52u"), "-i(v1)")[0]
    scaled = pair().replace("2u", "2").replace("0.5u", "0.5") + ".option scale=1u"
    for cards in (pair(), scaled):
        model = compiled(cards, metrics=CURRENTS, variation=variation)
        assert at(model, {"m1.l": 2, "m1.w": 1})["i1"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("card", [f"{BSIM} vth0={{}}", "level=1 kp=100u vto={}"])
def test_a_higher_threshold_weakens_both_kinds_of_transistor(card):
    cards = f"""
        vn n 0 1
        vp p 0 -1
        mn n n 0 0 n w=1u l=1u
        mp p p 0 0 p w=1u l=1u
        .model n nmos {card.format(0.4)}
        .model p pmos {card.format(-0.4)}
    """
    metrics = {"n": "-i(vn)", "p": "i(vp)"}
    model = compiled(cards, metrics=metrics, variation=varied("m*", die={"sigma": {"vth": "50m"}}))
    expected = plain(cards.replace("0.4", "0.45"), *metrics.values())
    assert list(at(model, {"die.vth": 1}).values()) == pytest.approx(expected, rel=1e-6)


def test_values_of_passives_and_sources_and_other_devices_parameters():
    cards = """
        .param big=2k
        i1 0 a dc 1m ac 1
        r1 a b 1k
        r2 b 0 r={big}
        c1 a 0 1n
        i2 0 d 1m
        d1 d 0 dm
        .model dm d is=1e-14
    """
    entries = [(["r*", "c1", "i1"], {"value": "10%"}), ("d1", {"is": "10%", "area": 0.5})]
    devices = [{"match": match, "levels": {"device": {"sigma": s}}} for match, s in entries]
    metrics = {"a": "v(a)", "c": "@c1[capacitance]*1e9", "d": "v(d)"}
    model = compiled(cards, metrics=metrics, variation={"devices": devices})
    found = at(model, dict.fromkeys(names_of(model), 1))
    diode = plain(cards.replace("1e-14", "1.65e-14"), "v(d)")[0]
    assert model.about.engine == "in-place"
    assert found == pytest.approx({"a": 3.63, "c": 1.1, "d": diode}, rel=1e-5)


@pytest.mark.parametrize(
    ("distribution", "amounts", "quartiles"),
    [
        ("uniform", {"low": "-10%", "high": "10%"}, (950, 1050)),
        ("uniform", {"low": "90%", "high": "110%"}, (950, 1050)),
        ("uniform", {"low": "-20%", "high": "80%"}, (1050, 1550)),
        ("uniform", {"sigma": 20 / 3**0.5}, (990, 1010)),
        ("two-point", {"low": -30, "high": 10}, (970, 1010)),
        ("two-point", {"sigma": "1%"}, (990, 1010)),
    ],
)
def test_part_tolerances_against_their_quartiles(distribution, amounts, quartiles):
    level = {"distribution": distribution} | {k: {"value": v} for k, v in amounts.items()}
    model = compiled(
        "i1 0 a 1\nr1 a 0 1k", metrics={"r": "v(a)"}, variation=varied("r*", device=level)
    )
    found = [at(model, {"r1.value": side * 0.6744897501960817})["r"] for side in (-1, 1)]
    assert found == pytest.approx(quartiles)


def test_nested_levels_against_their_covariance():
    cards = pair() + f"m3 d2 g 0 0 n w=2u l=0.5u m=4\n.model unused nmos {BSIM}"
    variation = varied(
        "m*",
        lot={"sigma": {"vth": "3m"}},
        die={"sigma": {"vth": "4m", "l": "2%"}, "correlation": [["vth", "l", 0.5]]},
        group={"sigma": {"vth": "2m"}},
        device={"pelgrom": {"vth": "1m"}},
    ) | {"groups": {"pair": ["m1", "m2"]}}
    model = compiled(cards, variation=variation)
    quantities = [quantity.name for quantity in model.about.quantities]
    count = len(model.about.variables)
    slopes = model.realise(np.eye(count)) - model.realise(np.zeros((1, count)))
    wanted = [quantities.index(name) for name in ("m1.delvto", "m2.delvto", "m3.delvto", "m1.l")]
    scaled = slopes[:, wanted] * [1e3, 1e3, 1e3, 1e9]
    expected = [[30, 29, 25, 20], [29, 30, 25, 20], [25, 25, 29.25, 20], [20, 20, 20, 100]]
    np.testing.assert_allclose(scaled.T @ scaled, expected, rtol=1e-9)
    assert {"lot.vth", "die.l", "pair.vth", "m3.group.vth", "m1.vth"} < set(names_of(model))


def test_it_adds_to_the_decks_own_statistics_inside_subcircuits():
    cards = ".subckt u a\nr1 a 0 {agauss(1k,10,1)}\n.ends\ni1 0 a 1m\nXR[3] a u"
    variation = varied("xr[3]", device={"sigma": {"value": "2%"}})
    model = compiled(cards, metrics={"a": "v(a)"}, variation=variation)
    assert model.about.engine == "in-place"
    assert at(model, {"xr[3].value": 1, "xr[3].r1.value": 1})["a"] == pytest.approx(1.03)


@pytest.mark.parametrize("engine", ["auto", "reload", "batch"])
def test_a_random_width_takes_the_bin_and_area_of_a_fresh_deck(engine):
    metrics = {"i": "i(vd)", "ad": "@m.x1.m1[ad]*1e12"}
    variation = {"parameters": {"size": {"sigma": 0.1}}}
    model = compiled(BINNED, engine=engine, metrics=metrics, variation=variation)
    assert names_of(model) == ["size", "x1.vth0"]
    fixed = BINNED.replace("agauss(0,0.01,1)", "0").replace("agauss(0.7,0.01,1)", "0.7")
    for z in (1, 4, -1):
        expected = plain(fixed.replace("size=1.8", f"size={1.8 + z / 10}"), *metrics.values())
        assert list(at(model, {"size": z}).values()) == pytest.approx(expected, rel=1e-6)


def test_a_minimum_length_may_vary_below_the_last_bin():
    model = compiled(
        BINNED, metrics={"i": "-i(vd)"}, variation=varied("x1", die={"sigma": {"l": "2%"}})
    )
    currents = [at(model, {"die.l": z})["i"] for z in (-2, 0, 2)]
    assert currents[0] > currents[1] > currents[2]
    assert warned(model, "outermost bin", "x1.m1") == 1


def test_a_size_outside_the_bins_is_refused_with_their_reach():
    with pytest.raises(InputError, match="from L = 1 µm to 9 µm and W = 100 nm to 99 µm"):
        compiled(BINNED, metrics={"i": "-i(vd)"}, parameters={"size": 200})


def test_a_negative_length_fails_its_sample_and_is_named():
    model = compiled(
        pair(), metrics=CURRENTS, variation=varied("m1", device={"sigma": {"l": "50%"}})
    )
    points = normals(model, 200)
    rows = model.simulate(points)
    negative = np.flatnonzero(points[:, 0] <= -2)
    assert len(negative) and (rows.status[negative] == Status.ERROR).all()
    assert rows.notes[negative[0]] == "the draw is not physical: m1.l is negative"
    assert warned(model, "not physical", "m1.l") == 1


@pytest.mark.parametrize(
    ("variation", "message"),
    [
        (varied("q*", die={"sigma": {"vth": 1}}), r"'q\*' matches no device"),
        (varied("m1", die={"sigma": {"vht": 1}}), "such as m1, has a parameter 'vht'"),
        (varied("v1", die={"pelgrom": {"value": 1}}), "pelgrom needs a width and a length"),
        (varied("m1", die={"sigma": {"delvto": "1%"}}), "a percentage never varies"),
        (varied("m1", die={"low": {"l": -1}, "high": {"l": 1}}), "belong to `distribution: unif"),
        (varied("m1", die={"distribution": "uniform", "low": {"l": -1}}), "both low and high"),
        ({"groups": {"a": ["m1", "m2"], "b": ["m2"]}}, "m2 is in two groups, 'a' and 'b'"),
        ({"parameters": {"nope": {"sigma": 1}}}, "no top-level .param 'nope'"),
        (
            varied(
                "m1",
                die={
                    "sigma": {"l": 1, "w": 1, "vth": 1},
                    "correlation": [["l", "w", 0.9], ["l", "vth", 0.9], ["w", "vth", -0.9]],
                },
            ),
            "not positive semi-definite",
        ),
    ],
)
def test_mistakes_are_named(variation, message):
    with pytest.raises(InputError, match=message):
        compiled(pair(), variation=variation)
