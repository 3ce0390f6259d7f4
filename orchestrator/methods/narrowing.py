"""The same draws in a process whose variance has been cut at one level."""

from collections.abc import Sequence

import numpy as np
from scipy.special import erf, erfinv

from orchestrator.arrays import Floats
from orchestrator.model import Variable


def narrowed(variables: Sequence[Variable], points: Floats, level: str, cut: float) -> Floats:
    """`points`, moved so that what the circuit sees at `level` loses `cut` of its variance."""
    moved = points.copy()
    for column, variable in enumerate(variables):
        if variable.level == level:
            moved[:, column] = _narrow(variable, points[:, column], cut)
    return moved


def _narrow(variable: Variable, z: Floats, cut: float) -> Floats:
    """Scaling `z` would leave a bounded variable its bounds, so its variate is scaled instead."""
    if variable.distribution == "two-point":
        # It has no values in between, so that share of its draws goes back to the nominal.
        return np.where(erf(np.abs(z) / np.sqrt(2)) <= cut, 0.0, z)
    wanted: Floats = np.sqrt(1 - cut) * variable.variate(z)
    if not variable.bounded:
        return wanted
    if variable.truncate is not None:
        wanted = erf(wanted / np.sqrt(2)) / erf(variable.truncate / np.sqrt(2))
    normal: Floats = np.sqrt(2) * erfinv(wanted)
    return normal
