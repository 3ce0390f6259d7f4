import numpy as np
import pytest
from scipy import stats

from oracles.designs import linear, offset, variables
from orchestrator.errors import InputError
from orchestrator.methods.grid import GridDesign
from orchestrator.model import Variable

# L1, W1, L2 and W2 from two normals that the pair shares and two for each device.
UNITS = np.array([1e-9, 1e3, 1e-9, 1e3])
NESTED = np.hstack([np.tile(np.eye(2), (2, 1)), np.eye(4)]) * UNITS[:, None]


def points_of(grid):
    return grid.points(0, grid.count)


def test_five_divisions_are_the_papers_points():
    grid = GridDesign(variables(1), 100)
    expected = [-1.28155, -0.5244, 0, 0.5244, 1.28155]
    np.testing.assert_allclose(points_of(grid)[:, 0], expected, atol=1e-5)
    assert "blind to tails" in grid.warnings[0]
    assert "77%" in grid.warnings[0]


@pytest.mark.parametrize(("divisions", "count"), [(2, 16), (5, 625), (7, 2401)])
def test_six_normals_of_a_pair_span_four_components(divisions, count):
    grid = GridDesign(variables(6), 10_000, divisions, realise=lambda z: 5 * UNITS + z @ NESTED.T)
    assert grid.count == count
    kept = stats.norm.ppf((np.arange(divisions) + 0.5) / divisions).var()
    scaled = NESTED / UNITS[:, None]
    found = np.cov(scaled @ points_of(grid).T, ddof=0)
    np.testing.assert_allclose(found, kept * scaled @ scaled.T, atol=1e-7)


def test_tied_components_keep_lengths_and_widths_apart():
    axes = GridDesign(variables(6), 10_000, realise=lambda z: z @ NESTED.T).axes
    assert (axes[:, ::2].any(axis=1) != axes[:, 1::2].any(axis=1)).all()


def test_independent_values_lie_along_the_axes_whatever_their_units():
    grid = GridDesign(variables(3), 1000, realise=lambda z: z * [1e-15, 1e6, 1])
    np.testing.assert_array_equal(grid.axes, np.eye(3))


def test_faint_mismatch_keeps_its_component():
    grid = GridDesign(variables(3), 1000, realise=lambda z: z[:, :1] + 1e-4 * z[:, 1:])
    assert grid.shape == (5, 5)


def test_variables_that_act_only_through_curvature_are_not_dropped():
    assert (
        GridDesign(variables(3), 1000, realise=lambda z: z[:, :1] + z[:, 1:2] * z[:, 2:]).count
        == 125
    )


def test_bounded_variables_keep_their_own_axes():
    named = [*variables(2), Variable("u", distribution="uniform")]
    named.append(Variable("s", distribution="two-point"))

    def realise(z):
        return sum(variable.variate(z[:, [i]]) for i, variable in enumerate(named))

    grid = GridDesign(named, 1000, 3, realise=realise)
    assert grid.shape == (3, 3, 2)
    np.testing.assert_allclose(np.unique(named[2].variate(points_of(grid)[:, 2])) * 3, [-2, 0, 2])


@pytest.mark.parametrize("count", [8, 5000])
def test_too_large_a_grid_points_to_sobol(count):
    with pytest.raises(InputError, match=r"principal components.*sobol"):
        GridDesign(variables(count), 100_000, realise=lambda z: z)


@pytest.mark.parametrize("divisions", [2, 3, 5, 12])
@pytest.mark.parametrize(
    "event", [linear(3, 0.5), linear(1, 0.01), offset(2, 0.2), linear(2, 0.97)]
)
def test_the_bracket_holds_the_truth_also_where_the_grid_sees_nothing(event, divisions):
    grid = GridDesign(event.variables, 10_000, divisions)
    failed = event.happens(points_of(grid))
    for simulated in (grid.count, grid.count // 2):
        found = grid.estimate(failed[:simulated])
        assert found.low <= min(event.truth, found.estimate)
        assert found.high >= max(event.truth, found.estimate)


def test_the_bracket_closes_as_the_grid_grows():
    event = linear(2, 0.3)
    grid = GridDesign(event.variables, 40_000, 200)
    found = grid.estimate(event.happens(points_of(grid)))
    assert found.estimate == pytest.approx(0.3, abs=0.005)
    assert found.high - found.low < 0.025
