from functools import partial

import numpy as np
import pytest

from oracles import limit_states as states
from oracles.calibration import calibrate
from oracles.limit_states import LimitState, variables
from orchestrator.methods import subset

run = partial(subset.run, samples=30_000, precision=0.2)


@pytest.mark.parametrize(
    "state",
    [
        states.union(7e-6, 32),
        states.several_specs(7e-6, 24),
        states.distorted(
            states.linear(7e-6, 20), lambda m: np.where(m < 0, np.nan, np.ceil(4 * m))
        ),
    ],
    ids=["union", "specs in different units", "coarse and missing"],
)
def test_calibration(state):
    found = calibrate(run, state, 20)
    assert found.coverage >= 0.8
    assert abs(found.bias) < 0.15
    assert found.doubted <= 0.15


def test_a_cliff_that_the_chains_cannot_see_is_warned_of():
    result = run(states.cliff(1e-7, 30).problem())
    assert not result.details["trusted"]
    assert any("hardly reached" in warning for warning in result.warnings)


def test_a_binary_metric_falls_back_on_counting_in_few_batches():
    result = run(states.binary(states.single(2e-3)).problem())
    assert result.failure.low < 2e-3 < result.failure.high
    assert result.details["batches"] < 40


def test_an_impossible_failure_gets_a_bound():
    kinds = variables(2, distribution="uniform")
    result = run(LimitState(lambda x: 2.1 - x.sum(axis=1), 0, kinds).problem())
    assert result.failure.estimate == 0 < result.failure.high < 1e-6
