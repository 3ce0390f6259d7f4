from functools import partial

import pytest

from oracles import limit_states as states
from oracles.calibration import calibrate
from orchestrator.methods import min_norm

run = partial(min_norm.run, samples=5000, precision=0.1)


@pytest.mark.parametrize("state", [states.linear, states.several_specs])
def test_calibration_with_one_region_for_each_limit(state):
    found = calibrate(run, state(7e-6, 60), 25)
    assert found.coverage >= 0.8
    assert abs(found.bias) < 0.07
    assert found.doubted <= 0.1
    assert found.cost < 1300


@pytest.mark.parametrize(("state", "part"), [(states.two_sided, 1 / 2), (states.union, 1 / 16)])
def test_it_finds_one_region_of_several_and_warns_of_the_rest(state, part):
    found = calibrate(run, state(7e-6, 60), 10)
    assert 1 + found.bias == pytest.approx(part, rel=0.15)
    assert found.doubted == 1
