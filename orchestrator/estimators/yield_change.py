"""Whether a revision fails more often.

Paired samples get McNemar's exact test (1947), independent ones Fisher's, and weighted ones a
comparison of their intervals.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import bdtr, ndtr, ndtri

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.change import FALSE_ALARMS, Criterion, Judgement
from orchestrator.estimators.estimate import Estimate, Z


@dataclass(frozen=True, slots=True)
class YieldChange:
    """The failure probability of each revision, and its rise."""

    base: Estimate
    new: Estimate
    change: Estimate
    judgement: Judgement
    broke: int | None = None
    """How many samples passed and now fail; None unless paired."""
    fixed: int | None = None


def counted_failure(failed: Bools, lots: Ints | None = None) -> Estimate:
    """The share of failures. Samples that share a lot count for as many as they are worth."""
    share = float(failed.mean())
    worth = len(failed) / _design_effect(failed.astype(np.float64) - share, lots)
    return replace(clopper_pearson(share * worth, worth), estimate=share)


def compare_flips(
    base: Bools, new: Bools, criterion: Criterion, *, lots: Ints | None = None
) -> YieldChange:
    """McNemar's exact test on which of the same samples failed; with `lots`, on each lot's sign.

    The interval is that of Bonett and Price, "Adjusted Wald confidence interval for a difference
    of binomial proportions based on paired data".
    """
    flips = new.astype(np.float64) - base
    broke, fixed = int((flips > 0).sum()), int((flips < 0).sum())
    votes = flips if lots is None else np.bincount(lots, flips)
    p_value = bdtr(int((votes < 0).sum()), int(np.count_nonzero(votes)), 0.5)

    rise, effect = (broke - fixed) / len(flips), _design_effect(flips - flips.mean(), lots)
    total = len(flips) / effect + 2
    up, down = (broke / effect + 1) / total, (fixed / effect + 1) / total
    half = Z * math.sqrt((up + down - (up - down) ** 2) / total)
    change = Estimate(rise, max(-1.0, up - down - half), min(1.0, up - down + half))

    before, after = counted_failure(base, lots), counted_failure(new, lots)
    judgement = _judge(before, change, p_value, len(flips), criterion, suspect=broke > fixed)
    return YieldChange(before, after, change, judgement, broke, fixed)


def compare_counts(base: Bools, new: Bools, criterion: Criterion) -> YieldChange:
    """Fisher's exact test on two independent sets of independent samples."""
    from scipy.stats import hypergeom

    failures = int(new.sum())
    p_value = hypergeom.sf(failures - 1, len(base) + len(new), failures + base.sum(), len(new))
    before, after = counted_failure(base), counted_failure(new)
    change = _rise(before, after)
    samples = min(len(base), len(new))
    judgement = _judge(before, change, p_value, samples, criterion, suspect=failures > 0)
    return YieldChange(before, after, change, judgement)


def compare_intervals(
    base: Estimate, new: Estimate, criterion: Criterion, *, samples: int | None
) -> YieldChange:
    """Worse if the two intervals, widened to allow for the number of tests, do not overlap.

    That asks more than a test of the difference would, which suits intervals that are themselves
    approximate. They are widened in sigmas, where a rare-event interval is about symmetric.
    """
    top, bottom = _probit(base.high), _probit(new.low)
    # An estimate of 0 or 1 has no sigma: it stands at its bound, and the bound is not widened.
    start = _probit(base.estimate) if base.estimate > 0 else top
    end = _probit(new.estimate) if new.estimate < 1 else bottom
    reach = (top - start) + (end - bottom)
    score = Z * (end - start) / reach if reach > 0 else math.copysign(math.inf, end - start)
    p_value = ndtr(-score) * (2 if criterion.tests == 1 else 1) if end > start else 1.0
    change = _rise(base, new)
    judgement = _judge(base, change, p_value, samples, criterion, suspect=base != new)
    return YieldChange(base, new, change, judgement)


def _probit(probability: float) -> float:
    return float(ndtri(min(max(probability, 1e-300), 1 - 1e-16)))


def _rise(base: Estimate, new: Estimate) -> Estimate:
    """The difference of independent estimates, by Newcombe's squaring and adding."""
    rise = new.estimate - base.estimate
    below = math.hypot(new.estimate - new.low, base.high - base.estimate)
    above = math.hypot(new.high - new.estimate, base.estimate - base.low)
    return Estimate(rise, rise - below, rise + above)


def _design_effect(residuals: Floats, lots: Ints | None) -> float:
    """By how much the sharing of lots inflates the variance of a mean."""
    if lots is None:
        return 1.0
    sums = np.bincount(lots, residuals)
    if len(sums) < 2 or not residuals.any():
        return len(residuals) / len(sums)
    return max(1.0, float(sums @ sums / (residuals @ residuals)) * len(sums) / (len(sums) - 1))


def _judge(
    base: Estimate,
    change: Estimate,
    p_value: float,
    samples: int | None,
    criterion: Criterion,
    *,
    suspect: bool,
) -> Judgement:
    """Any significant rise is worse. No sample can rule out every rise, so one that is `suspect`
    stays unsettled only while it could be worth more than the tolerance, in sigmas of yield."""
    p_value = criterion.adjusted(float(p_value))
    if p_value <= FALSE_ALARMS:
        return Judgement("worse", p_value)
    if change.high < 0:
        return Judgement("better", p_value)
    allowed = float(ndtr(_probit(base.estimate) + criterion.tolerance)) - base.estimate
    if not suspect or change.high <= allowed:
        return Judgement("held", p_value)
    error = (change.high - change.low) / (2 * Z)
    alarm = change.estimate > allowed / 2
    gap = change.estimate if alarm else allowed - change.estimate
    needed = criterion.samples_needed(samples, error, gap, alarm=alarm) if samples else None
    return Judgement("unsettled", p_value, needed, leans_worse=alarm)
