"""A value with its interval."""

from dataclasses import dataclass

CONFIDENCE = 0.95


@dataclass(frozen=True, slots=True)
class Estimate:
    """A best value and its 95% interval."""

    estimate: float
    low: float
    high: float

    def complement(self) -> "Estimate":
        """The yield of a failure probability, or the reverse."""
        return Estimate(1 - self.estimate, 1 - self.high, 1 - self.low)
