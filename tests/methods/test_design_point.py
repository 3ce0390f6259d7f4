import numpy as np
import pytest

from oracles.limit_states import LimitState, variables
from orchestrator.methods.rare.design_point import find_design_point
from orchestrator.methods.rare.gradient import Gradients
from orchestrator.methods.rare.simulator import Simulator

SHAPES = {
    "plane": (lambda x: 5 - 0.6 * x[:, 0] - 0.8 * x[:, 1], [3, 4, 0]),
    "exponential": (lambda x: np.exp(5) - np.exp(0.6 * x[:, 0] + 0.8 * x[:, 1]), [3, 4, 0]),
    "pass or fail": (lambda x: np.sign(5 - 0.6 * x[:, 0] - 0.8 * x[:, 1]), [3, 4, 0]),
    "corner": (lambda x: np.max([2, 3, 1] - x[:, :3], axis=1), [2, 3, 1]),
    "jump": (lambda x: 9 - x[:, 0] - 6 * (x[:, 1] > 2), [3, 2, 0]),
}


@pytest.mark.parametrize("name", SHAPES)
def test_from_any_failure_to_the_exact_design_point(name):
    margins, exact = SHAPES[name]
    simulator, rng = (
        Simulator(LimitState(margins, 0, variables(40)).problem(), 3000),
        np.random.default_rng(1),
    )
    start = np.concatenate([[5, 6, 4], 2 * rng.standard_normal(37)])
    first = simulator.simulate(np.array([np.zeros(40), start]))
    gradients = Gradients(simulator.process, first[0], np.array([0.02]), rng)
    [found] = simulator.together([find_design_point(first[1], None, gradients)], until=3000)
    assert found.point == pytest.approx(np.pad(exact, (0, 37)), abs=0.3)
    assert found.nearest.failed[0]
