import numpy as np
import pytest

from oracles.designs import variables
from orchestrator.estimators.attribution import attribute_variance, unit_variates
from orchestrator.estimators.response_surface import fit_surfaces
from orchestrator.methods.grid import GridDesign
from orchestrator.model import Variable

PAIR = [
    Variable("die.vth", "die", "", "vth"),
    Variable("m1.vth", "device", "m1", "vth"),
    Variable("m2.vth", "device", "m2", "vth"),
    Variable("m2.l", "device", "m2", "l"),
]


def draw(samples, count):
    return np.random.default_rng([samples, count]).standard_normal((samples, count))


def shares_of(named, points, values):
    (surface,) = fit_surfaces(unit_variates(named, points), values[:, None])
    return attribute_variance(surface, named)


@pytest.mark.parametrize("unit", [1e-15, 1, 1e9])
def test_a_linear_metric_against_its_squared_slopes(unit):
    x = draw(50, 4)
    found = shares_of(PAIR, x, unit * (100 + x @ [1, 2, -2, 1]))
    assert (found.fit, found.r2) == ("linear", pytest.approx(1))
    assert found.levels == pytest.approx({"device": 0.9, "die": 0.1})
    assert found.devices == pytest.approx({"m2": 0.5, "m1": 0.4, "(whole die)": 0.1})
    assert found.parameters == pytest.approx({"vth": 0.9, "l": 0.1})
    assert list(found.devices) == ["m2", "m1", "(whole die)"]


@pytest.mark.parametrize("count", [4, 100, 3000])
def test_squares_and_products_are_found_among_many_variables(count):
    x = draw(400, count)
    found = shares_of(variables(count), x, x[:, 0] ** 2 + 2 * x[:, 1] * x[:, 2] + 2 * x[:, 3])
    assert (found.fit, found.r2) == ("quadratic", pytest.approx(1))
    expected = {"x0000": 0.2, "x0001": 0.2, "x0002": 0.2, "x0003": 0.4}
    assert {name: found.variables[name] for name in expected} == pytest.approx(expected, abs=1e-4)


def test_more_variables_than_samples_get_a_sparse_fit():
    x = draw(100, 2000)
    found = shares_of(variables(2000), x, 3 * x[:, 1500] - x[:, 7])
    assert found.fit == "sparse"
    assert found.variables == pytest.approx({"x1500": 0.9, "x0007": 0.1})


def test_many_weak_variables_and_noise_each_get_their_due():
    x, named = draw(3000, 302), [Variable("die"), *variables(300)]
    values = x[:, 0] + x[:, 1:301].sum(axis=1) / np.sqrt(150) + x[:, 301]
    found = shares_of(named, x[:, :301], values)
    assert found.levels == pytest.approx({"device": 0.5, "die": 0.25}, abs=0.03)
    assert len(found.variables) == 21
    assert sum(found.variables.values()) == pytest.approx(found.r2)


@pytest.mark.parametrize(("samples", "count"), [(30, 10), (130, 100), (2000, 12), (200, 2000)])
def test_noise_is_blamed_on_nothing(samples, count):
    x = draw(samples, count + 1)
    found = shares_of(variables(count), x[:, :-1], x[:, -1])
    assert (found.r2, found.levels) == (0, {})


def test_bounded_variables_count_with_their_own_variance():
    named = [Variable("u", distribution="uniform"), Variable("s", distribution="two-point")]
    x = draw(500, 2)
    uniform, sign = (variable.variate(z) for variable, z in zip(named, x.T, strict=True))
    found = shares_of(named, x, 3 * uniform + 7.5 * uniform**2 + sign)
    assert found.variables == pytest.approx({"u": 8 / 9, "s": 1 / 9}, abs=1e-4)


def test_a_grid_of_fewer_components_than_variables_still_gives_the_true_shares():
    grid = GridDesign(PAIR[:3], 100, realise=lambda z: z[:, :1] + z[:, 1:])
    x = grid.points(0, grid.count).astype(np.float32).astype(float)
    found = shares_of(PAIR[:3], x, 2 * (x[:, 0] + x[:, 1]) - (x[:, 0] + x[:, 2]))
    assert found.levels == pytest.approx({"device": 5 / 6, "die": 1 / 6}, abs=1e-4)


def test_missing_values_are_left_out_and_constants_have_no_fit():
    x = draw(200, 4)
    partly, hardly = (np.where(x[:, 0] < limit, x[:, 1], np.nan) for limit in (0, -2.5))
    values = np.column_stack([partly, hardly, np.full(200, 0.1), np.full(200, np.nan)])
    fit, *others = fit_surfaces(x, values)
    assert others == [None] * 3
    assert fit.samples == np.isfinite(partly).sum()
    np.testing.assert_allclose(fit.predict(x), x[:, 1], atol=1e-5)
