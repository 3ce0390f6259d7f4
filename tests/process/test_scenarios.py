import numpy as np
import pytest
from scipy import stats

from orchestrator.model import Variable
from orchestrator.process.scenarios import narrowed

Z = stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000)


@pytest.mark.parametrize("cut", [0.3, 0.9, 1.0])
@pytest.mark.parametrize(
    "shape", [{}, {"truncate": 1.5}, {"distribution": "uniform"}, {"distribution": "two-point"}]
)
def test_the_circuit_sees_the_variance_cut_at_that_level_alone(shape, cut):
    variable = Variable("a", "device", **shape)
    moved = narrowed([variable, Variable("b", "die")], np.column_stack([Z, Z]), "device", cut)
    left = variable.variate(moved[:, 0]).var() / variable.variate(Z).var()
    assert left == pytest.approx(1 - cut, abs=1e-6)
    assert np.array_equal(moved[:, 1], Z)
