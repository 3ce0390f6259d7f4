import numpy as np
import pytest

from oracles.limit_states import LimitState, variables
from orchestrator.methods.rare.additive import fit_additive, probe_axes
from orchestrator.methods.rare.simulator import Simulator


@pytest.fixture(scope="module")
def fitted():
    """Exponentials of both signs, a square, and variables that do nothing."""
    state = LimitState(
        lambda x: 60 - np.exp(x[:, :6] * [1, -1, 0.3, 0.3, -0.6, 0.6]).sum(axis=1) - x[:, 6] ** 2,
        0,
        variables(10),
    )
    simulator = Simulator(state.problem(), 200)
    trials = simulator.simulate(
        np.random.default_rng(0).standard_normal((51, 10)) * (np.arange(51) > 0)[:, None]
    )
    [probes] = simulator.together([probe_axes(trials[0], [0])], until=200)
    return state, fit_additive(probes, 0, trials[0], trials[1:], simulator.process)


def test_the_model_fails_where_the_function_does(fitted):
    state, region = fitted
    points = 2 * np.random.default_rng(1).standard_normal((5000, 10))
    assert list(region.terms.columns) == list(range(7))
    assert np.mean((region.at(points) < 0) != (state.margins(points) < 0)) < 0.005


def test_its_proposal_gives_the_probability_of_brute_force(fitted):
    state, region = fitted
    rng, proposal = np.random.default_rng(2), region.proposal()
    proposal.move(aimed := rng.standard_normal((40_000, 10)))
    weighted = np.mean(np.exp(-proposal.log_ratio(aimed)) * (state.margins(aimed) < 0))
    counted = np.mean([state.margins(rng.standard_normal((500_000, 7))) < 0 for _ in range(6)])
    assert weighted == pytest.approx(counted, rel=0.15)
