"""Generated control scripts against plain ngspice, with the draws typed in."""

import numpy as np
import pytest

from oracles.decks import compiled, ngspice_prints
from oracles.scripts import random_script

pytestmark = pytest.mark.ngspice


@pytest.mark.parametrize("seed", range(30))
def test_a_script_gives_what_plain_ngspice_gives(seed):
    script = random_script(seed)
    model = compiled(script.deck())
    z = np.array([0.0, 0.83, -1.57])
    rows = model.simulate(np.outer(z, np.ones(len(model.about.variables))))
    expected = [ngspice_prints(script.pinned(each))["result"][-1] for each in z]
    assert list(rows.values[:, model.about.metrics.index("result")]) == pytest.approx(
        expected, 1e-4
    )
