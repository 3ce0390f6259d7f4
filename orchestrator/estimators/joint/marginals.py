"""One metric on its own: its limits, and how likely it is to lie within any others."""

from dataclasses import dataclass
from math import inf
from typing import Literal

import numpy as np
from scipy.special import expit, logit

from orchestrator.arrays import Floats
from orchestrator.estimators.estimate import Estimate, Z

Side = Literal["min", "max"]


@dataclass(frozen=True, slots=True)
class Bound:
    """One limit on one metric."""

    metric: str
    side: Side
    value: float
    missed: Estimate | None = None
    """The probability of missing it, where that is known better than from the rows."""

    def __str__(self) -> str:
        return f"{self.side} {self.metric}"

    @property
    def sign(self) -> int:
        return 1 if self.side == "max" else -1

    def margins(self, values: Floats) -> Floats:
        return self.sign * (self.value - values)


@dataclass(frozen=True, slots=True)
class LimitTail:
    """The probability of missing a limit, as a function of where it is set.

    It is the rows' own, stretched to pass through the limit's `missed` where there is one.
    """

    bound: Bound
    ordered: Floats
    """The rows' values, ascending; negated for a `min`, so that the tail is always the upper."""

    @classmethod
    def of(cls, bound: Bound, values: Floats) -> "LimitTail":
        return cls(bound, np.sort(bound.sign * values))

    @property
    def missed(self) -> float:
        """At the limit as it was given."""
        known = self.bound.missed
        return known.estimate if known else float(self._counted(np.array(self.bound.value)))

    def at(self, limits: Floats) -> Floats:
        stretched: Floats = np.interp(self._counted(limits), *self._stretch)
        return stretched

    def limit_missed_by(self, share: float) -> float:
        """The tightest limit that at most `share` miss; infinite beyond what the rows can show."""
        rows = len(self.ordered)
        beyond = int(np.interp(share, *self._stretch[::-1]) * rows + 1e-9)
        value = self.ordered[max(rows - 1 - beyond, 0)] if beyond else inf
        return self.bound.sign * float(value)

    def replicates(self, count: int, rng: np.random.Generator) -> Floats | None:
        """Draws that have the interval of the limit's `missed`, if it has one."""
        known = self.bound.missed
        if known is None:
            return None
        low, best, high = logit(np.clip([known.low, known.estimate, known.high], 1e-30, 1 - 1e-15))
        z = rng.standard_normal(count) / Z
        drawn: Floats = expit(best + z * np.where(z < 0, best - low, high - best))
        return np.clip(drawn, 0.5 * known.low, 2 * known.high)

    def _counted(self, limits: Floats) -> Floats:
        within = np.searchsorted(self.ordered, self.bound.sign * limits, side="right")
        return np.asarray(1 - within / len(self.ordered))

    @property
    def _stretch(self) -> tuple[list[float], list[float]]:
        return [0, float(self._counted(np.array(self.bound.value))), 1], [0, self.missed, 1]
