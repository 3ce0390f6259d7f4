"""Statistics of samples that were not drawn from the true process, but carry its weights.

They are self-normalised importance-sampling estimates, with the effective size of Kish (1965).
"""

from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats


@dataclass(frozen=True, slots=True)
class Moments:
    """A metric's mean and standard deviation under the true process."""

    mean: float
    std: float
    effective: float
    """How many plain samples would tell as much."""


def effective_size(weights: Floats) -> float:
    """Kish's effective sample size."""
    largest = weights.max(initial=0.0)
    if largest <= 0:
        return 0.0
    scaled = weights / largest
    return float(scaled.sum() ** 2 / (scaled @ scaled))


def weighted_moments(values: Floats, weights: Floats) -> Moments | None:
    """The moments of the measured values; None if their weight amounts to under two samples."""
    values, shares = _measured(values, weights)
    effective = effective_size(shares)
    if effective < 2 - 1e-9:
        return None
    mean = float(shares @ values)
    variance = float(shares @ (values - mean) ** 2) * effective / (effective - 1)
    return Moments(mean, float(np.sqrt(variance)), effective)


def _measured(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    kept = np.isfinite(values) & (weights > 0)
    return values[kept], weights[kept] / weights[kept].sum()
