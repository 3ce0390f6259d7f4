"""A late-stage mean and standard deviation, each drawn towards the early stage's."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from orchestrator.arrays import Floats
from orchestrator.errors import InputError
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.fusion.pivots import Pivot, mean_and_spread, single_draw
from orchestrator.estimators.fusion.priors import around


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
