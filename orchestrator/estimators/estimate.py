"""A value with its interval."""

from dataclasses import dataclass
from statistics import NormalDist

CONFIDENCE = 0.95
TAIL = (1 - CONFIDENCE) / 2
"""The probability beyond each end of an interval."""
Z = -NormalDist().inv_cdf(TAIL)
"""The standard errors from the middle of a normal interval to each end."""


@dataclass(frozen=True, slots=True)
class Estimate:
    """A best value and its 95% interval.

    Example:
        >>> spiceyield.Estimate(0.25, 0.125, 0.5).complement()
        Estimate(estimate=0.75, low=0.5, high=0.875)
    """

    estimate: float
    low: float
    high: float

    def complement(self) -> "Estimate":
        """The yield of a failure probability, or the reverse."""
        return Estimate(1 - self.estimate, 1 - self.high, 1 - self.low)
