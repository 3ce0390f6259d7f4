import numpy as np
import pytest
from scipy import stats

from orchestrator.estimators.sequential import confidence_sequence


@pytest.mark.parametrize(("truth", "target"), [(0.05, 0.05), (0.3, 1e-9), (0.9, 0.8)])
def test_a_look_after_every_trial_ever_misses_with_under_five_percent(truth, target):
    unmissed = np.ones(1)
    for total in range(1, 201):
        unmissed = np.convolve(unmissed, [1 - truth, truth])
        for count in np.flatnonzero(unmissed > 1e-5)[[0, -1]]:
            found = confidence_sequence(count, total, target=target)
            unmissed[count] *= found.low <= truth <= found.high
    assert 0.95 <= unmissed.sum() < 1


def test_the_ends_lie_where_the_likelihood_is_a_twentieth_of_its_average():
    found = confidence_sequence(7, 300, target=0.01)
    average = 0.8 * stats.betabinom.pmf(7, 300, 1, 99) + 0.2 * stats.betabinom.pmf(7, 300, 0.5, 0.5)
    assert stats.binom.pmf(7, 300, [found.low, found.high]) == pytest.approx(average / 20)


def test_unanimous_trials_leave_one_end_open():
    none, all_ = (confidence_sequence(count, 50, target=1e-100) for count in (0, 50))
    assert none.low == 0 < none.high < 0.1
    assert 0.8 < all_.low < all_.high == 1
