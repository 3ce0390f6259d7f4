"""Differences between two samples' statistics, with errors that assume no shape of distribution.

The errors are the delete-one jackknife's (Tukey, 1958), with the degrees of freedom of
Satterthwaite (1946).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from orchestrator.arrays import Floats, Ints
from orchestrator.estimators.estimate import TAIL, Estimate

FEWEST = 8
"""With fewer independent samples than this, an error estimate is itself noise."""

_ROUNDING = 1e-10
"""A spread below this share of the mean is the simulator's arithmetic, not variation."""


@dataclass(frozen=True, slots=True)
class Jackknife:
    """A mean and a standard deviation: first of all samples, then without each unit in turn."""

    mean: Floats
    std: Floats

    @property
    def varies(self) -> bool:
        """Whether a spread remains whichever unit is left out."""
        return bool(self.std.min() > max(_ROUNDING * abs(self.mean[0]), 1e-6 * self.std[0]))


def jackknife(values: Floats, lots: Ints | None = None) -> Jackknife | None:
    """Of the measured `values`; None if they are too few. A unit is a sample, or a whole lot."""
    measured = np.isfinite(values)
    counts = by_unit(measured.astype(np.float64), lots)
    if np.count_nonzero(counts) < FEWEST:
        return None
    centre = np.median(values[measured])
    deviations = np.where(measured, values - centre, 0.0)
    count, first, second = (
        sums.sum() - np.append(0.0, sums)
        for sums in (counts, by_unit(deviations, lots), by_unit(deviations**2, lots))
    )
    variance = np.maximum(second - first**2 / count, 0) / (count - 1)
    return Jackknife(centre + first / count, np.sqrt(variance))


def by_unit(values: Floats, lots: Ints | None) -> Floats:
    """The sum over each lot or, without lots, the values as they are."""
    return values if lots is None else np.bincount(lots, values).astype(np.float64)


@dataclass(frozen=True, slots=True)
class Difference:
    """New less base, with its standard error and that error's degrees of freedom."""

    value: float
    error: float
    freedom: float

    def interval(self) -> Estimate:
        half = -float(stdtrit(self.freedom, TAIL)) * self.error
        return Estimate(self.value, self.value - half, self.value + half)

    def p_below(self, bound: float) -> float:
        """The one-sided p-value for the claim that the true difference is below `bound`."""
        if self.error == 0:
            return float(self.value >= bound)
        return float(stdtr(self.freedom, (self.value - bound) / self.error))


def difference(base: Floats, new: Floats, *, paired: bool) -> Difference:
    """From a statistic of each revision, laid out as in `Jackknife`.

    A small sample of a long-tailed metric seldom holds the tail, and then looks more certain than
    it is. So the smaller of two independent samples is given no less variance, unit for unit,
    than the larger one shows.
    """
    value = float(new[0] - base[0])
    if paired:
        variance, freedom = _variance(new[1:] - base[1:])
        return Difference(value, math.sqrt(variance), freedom)
    few, many = sorted((base[1:], new[1:]), key=len)
    (small, small_freedom), (large, large_freedom) = _variance(few), _variance(many)
    if len(few) < len(many):
        small = max(small, large * len(many) / len(few))
    if small + large == 0:
        return Difference(value, 0.0, small_freedom)
    share = small / (small + large)
    freedom = 1 / (share**2 / small_freedom + (1 - share) ** 2 / large_freedom)
    return Difference(value, math.sqrt(small + large), freedom)


def _variance(left_out: Floats) -> tuple[float, float]:
    """The jackknife variance, and Satterthwaite's freedom: few, if a few units make most of it."""
    units = len(left_out)
    moves = left_out - left_out[0]  # exactly zero for a constant, which a mean would not leave
    squares = (moves - moves.mean()) ** 2
    total = float(squares.sum())
    if total == 0:
        return 0.0, units - 1
    unevenness = float(((squares / total) ** 2).sum()) - 1 / units
    return total * (units - 1) / units, 2 / max(unevenness, 2 / (units - 1))
