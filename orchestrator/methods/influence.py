"""How the variables move the device values, which is known without simulating."""

from collections.abc import Callable

import numpy as np

from orchestrator.arrays import Floats, Ints

Realise = Callable[[Floats], Floats]
"""Points by variables to points by device values, as `Model.realise`."""


def slopes(realise: Realise, columns: Ints, variables: int, step: float) -> Floats:
    """Device values by `columns`: the change per sigma, by central differences."""
    offsets = np.zeros((len(columns), variables))
    offsets[np.arange(len(columns)), columns] = step
    return np.nan_to_num(realise(offsets) - realise(-offsets), posinf=0, neginf=0).T / (2 * step)


def standardised(sensitivities: Floats) -> Floats:
    """Each value that moves in units of its own sigma, as metres and ohms cannot be compared."""
    sigmas = np.linalg.norm(sensitivities, axis=1)
    scaled: Floats = sensitivities[sigmas > 0] / sigmas[sigmas > 0, None]
    return scaled


def influence(realise: Realise, variables: int) -> Floats:
    """For each variable, its shares of the variances of all the device values, summed."""
    shares = standardised(slopes(realise, np.arange(variables), variables, 1.0)) ** 2
    total: Floats = shares.sum(axis=0)
    return total
