"""Behavioural elements on the in-place engine, against plain ngspice with the value typed in."""

import numpy as np
import pytest

from oracles.decks import at, compiled, names_of, plain

pytestmark = pytest.mark.ngspice


@pytest.mark.parametrize("nominal", [0, 2, -0.5])
@pytest.mark.parametrize(
    "cards",
    [
        "v1 in 0 1\nb1 out 0 v=v(in)+{@}*v(in)\nr1 out 0 1k",
        "b1 0 out i={1m*@}\nr1 out 0 1k",
        "e1 out 0 value={@*2}\nr1 out 0 1",
        ".subckt s a\n.param k=@\nr1 a 0 r='1k*(3+k)*(1+0.1*v(a))'\n.ends\n"
        "i1 0 out 1m\nx1 out s m=2",
    ],
)
def test_a_random_value_in_an_expression(cards, nominal):
    model = compiled(cards.replace("@", f"agauss({nominal},0.1,1)"), metrics={"y": "v(out)"})
    (name,) = names_of(model)
    expected = plain(cards.replace("@", f"({nominal + 0.3})"), "v(out)")
    assert model.about.engine == "in-place"
    assert [at(model, {name: 3})["y"]] == pytest.approx(expected, rel=1e-5)


def test_the_poly_resistors_of_sky130(pdk):
    library = next(pdk("sky130").rglob("continuous/sky130.lib.spice"))
    cards = f""".lib {library} tt_mm
        i1 0 out 50u
        x1 out 0 0 sky130_fd_pr__res_xhigh_po w=1 l=5
    """
    study = {"metrics": {"y": "v(out)"}}
    in_place, reloaded = compiled(cards, **study), compiled(cards, engine="reload", **study)
    z = np.random.default_rng(0).standard_normal((5, len(names_of(in_place))))
    values = in_place.simulate(z).values
    assert in_place.about.engine == "in-place" and values.std() > 1e-3
    np.testing.assert_allclose(values, reloaded.simulate(z).values, rtol=1e-6)


def test_a_value_that_the_deck_and_the_study_both_vary_has_two_variables():
    devices = [{"match": "r1", "levels": {"device": {"sigma": {"value": "2%"}}}}]
    cards = "i1 0 out 1\nr1 out 0 {agauss(1k,10,1)}"
    model = compiled(cards, metrics={"y": "v(out)"}, variation={"devices": devices})
    assert [at(model, {name: 1})["y"] for name in names_of(model)] == pytest.approx([1010, 1020])
