"""How one metric's mean, spread and margin to its spec moved between two revisions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats, Ints
from orchestrator.estimators.change import FALSE_ALARMS, Judgement, Standard, Z
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.jackknife import FEWEST, Difference, Jackknife, difference, jackknife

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


def compare_metric(
    base: Floats,
    new: Floats,
    limits: Limits,
    standard: Standard,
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
    margin, p_value = _margin(_sides(before, limits), _sides(after, limits), standard, paired)
    assert margin.change is not None
    samples = min(len(base), len(new))
    return MetricChange(means, spreads, margin, _judge(margin.change, p_value, samples, standard))


def _units(values: Floats, lots: Ints | None) -> int:
    return len(values if lots is None else np.unique(lots))


def _moments(values: Floats) -> tuple[float | None, float | None]:
    measured = values[np.isfinite(values)]
    mean = float(measured.mean()) if len(measured) else None
    return mean, float(measured.std(ddof=1)) if len(measured) > 1 else None


def _sides(moments: Jackknife, limits: Limits) -> list[Floats]:
    """The margin to each limit."""
    return [
        sign * (moments.mean - limit) / moments.std
        for sign, limit in zip((1, -1), limits, strict=True)
        if limit is not None
    ]


def _margin(
    before: list[Floats], after: list[Floats], standard: Standard, paired: bool
) -> tuple[Shift, float]:
    """The margin's change, and the p-value of a loss beyond the tolerance.

    Which limit is nearer is itself uncertain when the mean is near the middle, so every pairing
    of a new side with an old one is tested, and the answer holds whichever are truly nearer.
    """
    pairings = [[difference(old, side, paired=paired) for old in before] for side in after]

    def each(figure: Callable[[Difference], float]) -> Floats:
        return np.array([[figure(pairing) for pairing in row] for row in pairings])

    base, new = (min(float(side[0]) for side in sides) for sides in (before, after))
    low = -_ceiling(-each(lambda pairing: pairing.interval().low).T)
    high = _ceiling(each(lambda pairing: pairing.interval().high))
    p_value = _ceiling(each(lambda pairing: pairing.p_below(-standard.tolerance)))
    return Shift(base, new, Estimate(new - base, low, high)), standard.adjusted(p_value)


def _ceiling(bounds: Floats) -> float:
    """An upper bound on min(a) - min(b), from upper bounds on each a[row] - b[column]."""
    return float(min(bounds.max(axis=1).min(), bounds.diagonal().max()))


def _judge(change: Estimate, p_value: float, samples: int, standard: Standard) -> Judgement:
    if p_value <= FALSE_ALARMS:
        return Judgement("worse", p_value)
    if change.low >= -standard.tolerance:
        return Judgement("better" if change.low > standard.tolerance else "held", p_value)
    gap = change.estimate + standard.tolerance
    reach = (change.high if gap < 0 else change.low) - change.estimate
    needed = standard.samples_needed(samples, abs(reach) / Z, gap, alarm=gap < 0)
    return Judgement("unsettled", p_value, needed, leans_worse=gap < 0)
