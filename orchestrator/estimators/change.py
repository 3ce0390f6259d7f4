"""What a comparison of two revisions can find, and the criterion that it is held to."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from scipy.special import ndtri

from orchestrator.estimators.estimate import TAIL

FALSE_ALARMS = 0.05
"""How often a revision that is no worse may be called worse, over all its tests together."""

TOLERANCE = 0.1
"""How far a margin may shrink, in standard deviations."""

_POWER = 0.8

Finding = Literal["worse", "unsettled", "held", "better"]


@dataclass(frozen=True, slots=True)
class Criterion:
    """The tolerance on margins, and how many tests share the false alarms (Bonferroni)."""

    tests: int = 1
    tolerance: float = TOLERANCE

    def adjusted(self, p_value: float) -> float:
        """A one-sided p-value, as it counts among all the tests."""
        return min(1.0, p_value * self.tests)

    def samples_needed(self, samples: int, error: float, gap: float, *, alarm: bool) -> int:
        """How many samples would, four times in five, resolve a `gap` that is as it seems now.

        `error` is its standard error at `samples`. An `alarm` needs more evidence than an
        all-clear. The answer is rounded up to two digits, and is at most a billion.
        """
        score = ndtri(_POWER) - ndtri(FALSE_ALARMS / self.tests if alarm else TAIL)
        growth = (score * error / max(abs(gap), 1e-6 * error, 1e-300)) ** 2
        needed = min(samples * max(growth, 1.5), 1e9)
        step = 10 ** max(0, math.floor(math.log10(needed)) - 1)
        return int(math.ceil(needed / step) * step)


@dataclass(frozen=True, slots=True)
class Judgement:
    """The outcome of one test for a regression."""

    finding: Finding
    p_value: float
    """One-sided, and adjusted for the number of tests: at or under 0.05 is `worse`."""
    samples_needed: int | None = None
    """For each revision, to settle what is `unsettled`; None where that cannot be told."""
    leans_worse: bool = False
    """Whether more samples would make it `worse`, if the change is as it seems now."""

    @property
    def urgency(self) -> tuple[int, float]:
        """Sorts the worst first."""
        return get_args(Finding).index(self.finding), self.p_value
