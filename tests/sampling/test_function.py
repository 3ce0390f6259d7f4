"""`open_circuit` against the divider's closed form."""

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy.special import ndtr

import spiceyield as sy
from tests.dividers import divider, study

pytestmark = [pytest.mark.ngspice, pytest.mark.usefixtures("no_report")]


def exact(points, supply=2):
    r1, r2 = 1000 + 10 * points[..., 0], 1000 + 10 * points[..., 1]
    return supply * r2 / (r1 + r2)


@pytest.fixture(scope="module")
def circuit():
    with sy.open_circuit(study(), jobs=2) as opened:
        yield opened


@pytest.mark.parametrize("shape", [(3,), (1, 3), (0, 3), (2000, 3), (4, 5, 3)])
def test_points_of_any_shape_in_order_and_unrounded(circuit, shape):
    points = np.random.default_rng(0).normal(size=shape)
    assert circuit.variables == ("r1.value", "r2.value", "c1.value")
    assert np.shape(circuit(points)["out"]) == shape[:-1]
    np.testing.assert_allclose(circuit(points)["out"], exact(points), rtol=1e-12)


def test_points_by_name(circuit):
    expected = exact(np.array([[1, -2], [1, 3]]))
    assert circuit({"r2.value": [-2, 3], "r1.value": 1})["out"] == pytest.approx(expected)
    assert circuit(pd.DataFrame({"r2.value": [-2, 3], "r1.value": [1, 1]}))["out"] == pytest.approx(
        expected
    )


def test_a_point_that_cannot_be_simulated_is_nan_and_says_why():
    deck = "root\ni1 0 a 1\nr1 a 0 {sqrt(agauss(4, 0.1, 1))}\n.op"
    with sy.open_circuit({"circuit": deck, "metrics": {"a": "v(a)"}}) as circuit:
        np.testing.assert_allclose(circuit([[0], [-50]])["a"], [2, np.nan])
        assert "not physical" in circuit.simulate([[0], [-50]]).notes[1]


@pytest.mark.parametrize(
    ("points", "words"),
    [
        (np.zeros((5, 2)), "3 variables"),
        (1.0, "3 variables"),
        ([0, np.nan, 0], "finite"),
        ("abc", "real numbers"),
        ([1j, 0, 0], "real numbers"),
        ([[0, 0, 0], [0]], "real numbers"),
        ({"r3": 1}, "no variable 'r3'"),
    ],
)
def test_bad_points_are_refused(circuit, points, words):
    with pytest.raises(sy.InputError, match=words):
        circuit(points)


def test_it_serves_an_estimator(circuit):
    summary = sy.estimate(circuit, circuit.variables, {"out": {"max": 1.03}})
    distance = 100 * 0.06 / np.hypot(1.03, 0.97)  # the limit is a plane in the two resistors
    assert summary.failure.estimate == pytest.approx(ndtr(-distance), rel=0.35)


def test_a_corner_a_run_and_the_end_of_the_block(tmp_path):
    corners = {"low": {"parameters": {"supply": 1}}, "high": {"parameters": {"supply": 3}}}
    run, before = divider(tmp_path, corners=corners), psutil.Process().children()
    points = sy.points_of(run, "high", range(5))
    for source in (study(corners=corners), run, tmp_path):
        with sy.open_circuit(source, corner="high") as circuit:
            assert (
                circuit(points)["out"].tolist() == run.samples("high").metrics["out"][:5].tolist()
            )
    assert psutil.Process().children() == before
    with pytest.raises(sy.InputError, match="closed"):
        circuit(points)
