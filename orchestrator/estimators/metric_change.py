"""How one metric's mean, spread and margin to its spec moved between two revisions.

The margin is three times Cpk. Its change gets a one-sided t-test against a tolerance, as in a test
of non-inferiority, with the standard errors of `jackknife`.

A loss must also pass a test that swaps samples between the revisions, which keeps a few outliers of
a long-tailed metric from raising an alarm.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from orchestrator.arrays import Floats, Ints
from orchestrator.estimators.change import FALSE_ALARMS, Criterion, Judgement
from orchestrator.estimators.estimate import Estimate, Z
from orchestrator.estimators.jackknife import FEWEST, Jackknife, by_unit, difference, jackknife

Limits = tuple[float | None, float | None]
"""A spec's minimum and maximum."""


@dataclass(frozen=True, slots=True)
class Shift:
    """A statistic in each revision, and its change. None where it does not exist."""

    base: float | None = None
    new: float | None = None
    change: Estimate | None = None


@dataclass(frozen=True, slots=True)
class MetricChange:
    """One metric at one corner."""

    mean: Shift
    std: Shift
    """Its change is relative: 0.1 is a growth of 10%."""
    margin: Shift
    """From the mean to the nearer limit, in that revision's own standard deviations."""
    judgement: Judgement | None = None
    """Of the margin; None without a spec, or without a spread to measure it in."""


@dataclass(frozen=True, slots=True)
class _Side:
    """One revision against one limit."""

    inside: Floats
    """How far inside it each sample is."""
    margin: Floats
    """Laid out as in `Jackknife`."""
    std: float
    lots: Ints | None


def compare_metric(
    base: Floats,
    new: Floats,
    limits: Limits,
    criterion: Criterion,
    *,
    paired: bool,
    lots: tuple[Ints | None, Ints | None] = (None, None),
) -> MetricChange:
    """Compare two columns of equally weighted samples, in which NaN is a missing measurement.

    If `paired`, row i of both comes from the same draws. Each limit counts as one test.
    """
    specified = limits != (None, None)
    before, after = jackknife(base, lots[0]), jackknife(new, lots[1])
    if before is None or after is None:
        scarce = min(map(_units, (base, new), lots)) < FEWEST
        unsettled = specified and scarce and not np.array_equal(base, new, equal_nan=True)
        (mean, std), (new_mean, new_std) = _moments(base), _moments(new)
        judgement = Judgement("unsettled", 1.0) if unsettled else None
        return MetricChange(Shift(mean, new_mean), Shift(std, new_std), Shift(), judgement)

    moved = difference(before.mean, after.mean, paired=paired).interval()
    means = Shift(float(before.mean[0]), float(after.mean[0]), moved)
    if not (before.varies and after.varies):
        return MetricChange(means, Shift(float(before.std[0]), float(after.std[0])), Shift())
    log = difference(np.log(before.std), np.log(after.std), paired=paired).interval()
    growth = Estimate(*np.expm1(np.minimum([log.estimate, log.low, log.high], 700)).tolist())
    spreads = Shift(float(before.std[0]), float(after.std[0]), growth)
    if not specified:
        return MetricChange(means, spreads, Shift())
    sides = _sides(base, before, limits, lots[0]), _sides(new, after, limits, lots[1])
    margin, p_value = _margin(*sides, criterion, paired)
    assert margin.change is not None
    samples = min(len(base), len(new))
    return MetricChange(means, spreads, margin, _judge(margin.change, p_value, samples, criterion))


def _units(values: Floats, lots: Ints | None) -> int:
    return len(values if lots is None else np.unique(lots))


def _moments(values: Floats) -> tuple[float | None, float | None]:
    measured = values[np.isfinite(values)]
    mean = float(measured.mean()) if len(measured) else None
    return mean, float(measured.std(ddof=1)) if len(measured) > 1 else None


def _sides(values: Floats, moments: Jackknife, limits: Limits, lots: Ints | None) -> list[_Side]:
    std = float(moments.std[0])
    return [
        _Side(sign * (values - limit), sign * (moments.mean - limit) / moments.std, std, lots)
        for sign, limit in zip((1, -1), limits, strict=True)
        if limit is not None
    ]


def _margin(
    before: list[_Side], after: list[_Side], criterion: Criterion, paired: bool
) -> tuple[Shift, float]:
    """The margin's change, and the p-value of a loss beyond the tolerance.

    Which limit is nearer is itself uncertain when the mean is near the middle, so every pairing
    of a new side with an old one is tested, and the answer holds whichever are truly nearer.
    """

    def tested(base: _Side, new: _Side) -> tuple[float, float, float]:
        change = difference(base.margin, new.margin, paired=paired)
        bounds, p_value = change.interval(), change.p_below(-criterion.tolerance)
        if p_value < 0.5:
            excess = change.value + criterion.tolerance
            p_value = max(p_value, float(ndtr(excess / _error_by_chance(base, new, paired))))
        return bounds.low, bounds.high, p_value

    lows, highs, p_values = np.array([[tested(old, side) for side in after] for old in before]).T
    base, new = (min(float(side.margin[0]) for side in sides) for sides in (before, after))
    change = Estimate(new - base, -_ceiling(-lows.T), _ceiling(highs))
    return Shift(base, new, change), _ceiling(p_values)


def _ceiling(bounds: Floats) -> float:
    """An upper bound on min(a) - min(b), from upper bounds on each a[row] - b[column]."""
    return float(min(bounds.max(axis=1).min(), bounds.diagonal().max()))


def _error_by_chance(base: _Side, new: _Side, paired: bool) -> float:
    """How far the change in margin would scatter if samples were dealt to the revisions at random.

    In a long-tailed metric a few samples make the spread, and if these all happen to grow, the
    jackknife sees a certain loss. Here the change is written as a sum over samples, so that a few
    count as a few; the tail of such a self-normalised sum is about normal, or lighter (Efron,
    "Student's t-test under symmetry conditions").
    """
    distance = (base.margin[0] * base.std + new.margin[0] * new.std) / 2
    per_mean = (1 / base.std + 1 / new.std) / 2
    per_variance = distance / (base.std * new.std * (base.std + new.std))
    sides, scores, counts = (base, new), [], []
    for side in sides:
        count = int(np.isfinite(side.inside).sum())
        squares = (side.inside - side.margin[0] * side.std) ** 2 * count / (count - 1)
        scores.append(per_mean * side.inside - per_variance * squares)
        counts.append(count)
    centre = np.nanmean(np.concatenate(scores))
    before, after = (
        by_unit(np.nan_to_num(score - centre), side.lots)
        for score, side in zip(scores, sides, strict=True)
    )
    if paired:
        variance = ((after / counts[1] - before / counts[0]) ** 2).sum()
    else:
        variance = (before @ before + after @ after) / (counts[0] * counts[1])
    return math.sqrt(variance) or math.inf


def _judge(change: Estimate, p_value: float, samples: int, criterion: Criterion) -> Judgement:
    adjusted = criterion.adjusted(p_value)
    if adjusted <= FALSE_ALARMS:
        return Judgement("worse", adjusted)
    if change.low >= -criterion.tolerance:
        return Judgement("better" if change.low > criterion.tolerance else "held", adjusted)
    gap = change.estimate + criterion.tolerance
    alarm = gap < 0 and p_value < 0.5
    error = gap / float(ndtri(p_value)) if alarm else (change.estimate - change.low) / Z
    needed = criterion.samples_needed(samples, error, gap, alarm=gap < 0)
    return Judgement("unsettled", adjusted, needed, leans_worse=gap < 0)
