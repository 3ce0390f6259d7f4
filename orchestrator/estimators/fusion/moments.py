"""A late-stage mean and standard deviation, each shrunk towards the early stage's.

The estimates are empirical Bayes (Li, Wang, Sun and Gu, "Bayesian Model Fusion"). The intervals
are bootstrap-t (Efron, 1979): Student's and the chi-squared interval miss far more often than they
say on a skewed metric such as leakage, and a few late samples cannot show the skew. The early ones
can. So each quantile is the farthest out among normal theory's and those of resampling each stage.

With d the distance from the prior mean to that of the N late samples, and s their spread, the
prior's weight is s²/(N·d²), at most 1. The variance has a conjugate prior centred on the early
value, whose strength maximises the marginal likelihood.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import betaln, chdtri, ndtr, ndtri, stdtrit

from orchestrator.arrays import Floats, Ints
from orchestrator.errors import InputError
from orchestrator.estimators.estimate import CONFIDENCE, Estimate
from orchestrator.estimators.fusion.priors import around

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


@dataclass(frozen=True, slots=True)
class FusedMoment:
    fused: Estimate
    plain: Estimate | None
    """None for the standard deviation of a single sample."""
    prior: float
    prior_weight: float
    agreement: float
    """The p-value of the late figure, were the prior's the true one."""


@dataclass(frozen=True, slots=True)
class FusedMoments:
    mean: FusedMoment
    std: FusedMoment
    borrowed_spread: bool
    """The late samples show no spread, so the interval of the mean rests on the early one."""


def fuse_moments(
    early: Floats, late: Floats, *, shift: float = 0.0, repeated: int = 0
) -> FusedMoments:
    """Fuse the mean and the standard deviation. All values must be finite.

    `shift` is what the late stage is known to add to the mean. The first `repeated` early samples
    have their random draws in common with late ones, and so have no say in the intervals.
    """
    if len(early) < 2 or len(late) < 1:
        raise InputError("fusing needs at least two early samples and one late one")
    early = early + shift
    if not spread_of(late):
        mean = _mean(early, late, single_draw(early), spread_of(early), repeated)
        return FusedMoments(mean, _unknown_std(early, late), borrowed_spread=True)
    studentised, log_spread = mean_and_spread(early, late)
    mean = _mean(early, late, studentised, spread_of(late) / math.sqrt(len(late)), repeated)
    return FusedMoments(mean, _std(early, late, log_spread, repeated), borrowed_spread=False)


def spread_of(values: Floats) -> float:
    """The sample standard deviation; exactly 0 for values that differ only in their rounding."""
    return float(values.std(ddof=1)) if np.ptp(values) > 1e-13 * abs(values[0]) else 0.0


def shrunk_mean(early: Floats, late: Floats) -> tuple[float, float]:
    """The MAP mean, and the weight of the prior in it.

    The evidence and leave-one-out cross-validation both put the prior's variance at d² - s²/N,
    where d is the distance between the two means and s the spread of the N late samples.
    """
    prior = float(early.mean())
    distance = float(late.mean()) - prior
    noise = spread_of(late if len(late) > 1 else early) / math.sqrt(len(late))
    weight = 1.0 if abs(distance) <= noise else (noise / distance) ** 2
    weight = min(weight, len(early) / (len(early) + len(late)))
    return prior + (1 - weight) * distance, weight


def shrunk_std(early: Floats, late: Floats) -> tuple[float, float]:
    """The standard deviation under a conjugate prior centred on the early one, and its weight.

    Under a prior of ν degrees of freedom the ratio of the two variances has an F distribution.
    ν is what makes that ratio likeliest, and no more than the early samples have.
    """
    prior, spread, freedom = spread_of(early), spread_of(late), len(late) - 1
    if not prior or not spread:
        return (spread, 0.0) if freedom else (prior, 1.0)
    ratio = freedom * (spread / prior) ** 2
    nu = np.geomspace(min(ratio, 1) / 1000, len(early) - 1, 400)
    evidence = -freedom / 2 * np.log(nu) - (freedom + nu) / 2 * np.log1p(ratio / nu)
    best = float(nu[np.argmax(evidence - betaln(freedom / 2, nu / 2))])
    weight = best / (best + freedom)
    return math.sqrt(weight * prior**2 + (1 - weight) * spread**2), weight


def _mean(early: Floats, late: Floats, pivot: Pivot, error: float, repeated: int) -> FusedMoment:
    estimate, weight = shrunk_mean(early, late)
    prior, centre, early_std = float(early.mean()), float(late.mean()), spread_of(early)
    plain = ends = pivot.interval(centre, error)
    apart = early[repeated:]
    if len(apart) > 1 and spread_of(apart):
        width = spread_of(apart) / math.sqrt(len(late))
        ends = pivot.leaning(centre, error, float(apart.mean()), width)
    scale = math.hypot(error, early_std / math.sqrt(len(early)))
    agreement = pivot.p_value((centre - prior) / scale) if scale else math.isclose(centre, prior)
    return FusedMoment(
        around(estimate, *ends), around(centre, *plain), prior, weight, float(agreement)
    )


def _std(early: Floats, late: Floats, pivot: Pivot, repeated: int) -> FusedMoment:
    estimate, weight = shrunk_std(early, late)
    prior, spread = spread_of(early), spread_of(late)
    plain = ends = pivot.interval(math.log(spread), 1.0)
    apart = early[repeated:]
    if len(apart) > 1 and spread_of(apart):
        width = 1 / math.sqrt(2 * len(late))
        ends = pivot.leaning(math.log(spread), 1.0, math.log(spread_of(apart)), width)
    # The early figure has an error of its own, which widens the pivot by this much.
    widening = math.sqrt(1 + len(late) / len(early))
    agreement = pivot.p_value(math.log(spread / prior) / widening) if prior else 0.0
    return FusedMoment(
        around(estimate, *np.exp(ends)), around(spread, *np.exp(plain)), prior, weight, agreement
    )


def _unknown_std(early: Floats, late: Floats) -> FusedMoment:
    """One sample, or equal ones as from a coarse instrument, put no upper bound on the spread."""
    estimate, weight = shrunk_std(early, late)
    plain = Estimate(0.0, 0.0, math.inf) if len(late) > 1 else None
    return FusedMoment(Estimate(estimate, 0.0, math.inf), plain, spread_of(early), weight, 1.0)
