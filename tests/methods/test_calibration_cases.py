"""The benchmark behind the manual's table of coverage runs on today's methods."""

import pytest

from benchmarks.rare_calibration import cases
from oracles.calibration import calibrate


@pytest.mark.parametrize("part", ["scaled-sigma", "bayesian", "subset", "min-norm"])
def test_each_method_of_the_table_finds_a_plane(part):
    _, method, state = next(cases(part))
    assert calibrate(method, state, 3).coverage > 0.5
