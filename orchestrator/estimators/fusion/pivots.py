"""How a sample's mean and spread stray from the truth, for data that need not be normal.

Student's and the chi-squared interval miss far more often than they say on a skewed metric such as
leakage, and a few late samples cannot show the skew. The early ones can. So each quantile here is
the farthest out among that of normal theory and those found by resampling either stage.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import chdtri, ndtr, ndtri, stdtrit

from orchestrator.arrays import Floats, Ints
from orchestrator.estimators.estimate import CONFIDENCE

_SCORES = np.linspace(-3.2, 3.2, 65)
_LARGEST_RESAMPLE = 250
_FEWEST_TO_SHOW_A_SHAPE = 10
_MISS = 1 - CONFIDENCE
# However wrong the prior, each tail keeps this share of the misses, which bounds the width.
_LEAST_SHARE = 0.2


@dataclass(frozen=True, slots=True)
class Pivot:
    """The distribution of (statistic - truth) / scale, as its quantiles at fixed normal scores."""

    quantiles: Floats

    def interval(self, statistic: float, scale: float) -> tuple[float, float]:
        """The interval with equal tails."""
        high, low = statistic - scale * self._at(np.array([_MISS / 2, 1 - _MISS / 2]))
        return float(low), float(high)

    def leaning(
        self, statistic: float, scale: float, prior: float, width: float
    ) -> tuple[float, float]:
        """An interval that is narrower within about `width` of `prior`, and wider away from it.

        The test of each candidate value spends most of its 5% in the tail that faces the prior.
        Any such split gives the same coverage, so long as the late data have no say in it.
        """
        least = _LEAST_SHARE * _MISS
        first, last = self._at(np.array([least, 1 - least]))
        pivots = np.linspace(first, last, 801)
        candidates = statistic - scale * pivots
        below = least + (_MISS - 2 * least) * ndtr(2 * (candidates - prior) / width)
        kept = candidates[(self._at(below) <= pivots) & (pivots <= self._at(1 - _MISS + below))]
        return float(kept.min()), float(kept.max())

    def p_value(self, pivot: float) -> float:
        """Two-sided; 0 beyond the last quantile."""
        score = np.interp(pivot, self.quantiles, _SCORES, left=-math.inf, right=math.inf)
        return float(2 * ndtr(-abs(score)))

    def _at(self, levels: Floats) -> Floats:
        quantiles: Floats = np.interp(ndtri(levels), _SCORES, self.quantiles)
        return quantiles


def single_draw(early: Floats) -> Pivot:
    """The distance of one sample from its mean, in standard deviations."""
    if np.ptp(early) == 0:
        return Pivot(_SCORES)
    return _farthest([_SCORES, _quantiles(_standardised(early))])


def mean_and_spread(early: Floats, late: Floats) -> tuple[Pivot, Pivot]:
    """The pivots of Student's t, and of the logarithm of the late samples' standard deviation."""
    freedom, levels = len(late) - 1, ndtr(_SCORES)
    means = [stdtrit(freedom, levels)]
    spreads = [np.log(chdtri(freedom, 1 - levels) / freedom) / 2]
    size = min(len(late), _LARGEST_RESAMPLE)
    for shape in (early, late):
        if len(shape) < _FEWEST_TO_SHOW_A_SHAPE or np.ptp(shape) == 0:
            continue
        draws = _standardised(shape).take(_resamples(len(shape), size))
        mean = draws @ np.full(size, 1 / size)
        variance = (np.einsum("ij,ij->i", draws, draws) - size * mean**2) / (size - 1)
        if (varied := variance > 1e-12).any():
            spread = np.sqrt(variance[varied])
            means.append(_quantiles(mean[varied] / spread) * math.sqrt(size))
            spreads.append(_quantiles(np.log(spread)) * math.sqrt(size / len(late)))
    return _farthest(means), _farthest(spreads)


@lru_cache(maxsize=4)
def _resamples(population: int, size: int) -> Ints:
    """Drawn once for all the columns of a table. Small samples have long tails, and need more."""
    return np.random.default_rng(0).integers(population, size=(4000 if size < 50 else 1500, size))


def _quantiles(values: Floats) -> Floats:
    quantiles: Floats = np.sort(values)[(ndtr(_SCORES) * len(values)).astype(int)]
    return quantiles


def _standardised(values: Floats) -> Floats:
    return (values - float(values.mean())) / float(values.std())


def _farthest(candidates: list[Floats]) -> Pivot:
    return Pivot(np.where(_SCORES < 0, np.min(candidates, axis=0), np.max(candidates, axis=0)))
