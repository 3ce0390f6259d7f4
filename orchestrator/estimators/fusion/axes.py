"""The axis, from 0 to 1, along which the cosines of a density run; and the early series on it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from orchestrator.arrays import Floats
from orchestrator.estimators.fusion.cosines import MOST_TERMS, basis, terms_for
from orchestrator.estimators.fusion.curves import GRID_POINTS, Curve

_UNIT = np.linspace(0, 1, GRID_POINTS)
_MARGIN = 0.05
_LEAST_SCORE = 4.5
_STEP = 0.5


@dataclass(frozen=True, slots=True)
class Axis:
    x: Floats
    """The metric at evenly spaced places from 0 to 1. It spans the samples of both stages."""
    series: Floats
    """The coefficients of the early density, as many as a series may have."""
    terms: int
    """How many of them it needs."""

    def places(self, values: Floats) -> Floats:
        return np.interp(values, self.x, _UNIT)

    def curve(self, series: Floats) -> Curve:
        strides = np.maximum(np.gradient(self.x), np.spacing(np.abs(self.x).max()))
        return Curve.of(self.x, (1 + basis(_UNIT, len(series)) @ series) / strides)


def linear_axis(early: Floats, late: Floats) -> Axis:
    """The metric itself, as the paper has it."""
    low, high = min(early.min(), late.min()), max(early.max(), late.max())
    low, span = low - _MARGIN * (high - low), (1 + 2 * _MARGIN) * (high - low)
    places = (early - low) / span
    return Axis(low + span * _UNIT, basis(places, MOST_TERMS).mean(axis=0), terms_for(places))


def normal_axis(early: Floats, late: Floats) -> Axis:
    """The metric bent so that the early samples are normal along it.

    On a linear axis a long tail, a hard edge or one outlier takes more cosines than any sample can
    fix, and their ripple swamps the tails. A normal density takes a dozen, and has no ripple.
    """
    from scipy.interpolate import PchipInterpolator

    values, counts = np.unique(early, return_counts=True)
    ranked = ndtri((np.cumsum(counts) - counts / 2) / len(early))
    # More samples bear closer knots; between them the quantiles are smoothed.
    knots = math.ceil(np.ptp(ranked) * len(early) ** 0.25 / 2) + 1
    scores = np.linspace(ranked[0], ranked[-1], knots)
    x = np.interp(scores, ranked, values)
    slopes = np.diff(x) / np.diff(scores)
    least = float(np.median(slopes))
    down, below = _beyond(-scores[0], x[0] - late.min(), max(slopes[0], least))
    up, above = _beyond(scores[-1], late.max() - x[-1], max(slopes[-1], least))
    scores = np.concatenate([scores[0] - down[::-1], scores, scores[-1] + up])
    x = np.concatenate([x[0] - below[::-1], x, x[-1] + above])

    span = scores[-1] - scores[0]
    frequencies = np.pi * np.arange(1, MOST_TERMS + 1) / span
    series = math.sqrt(2) * np.cos(frequencies * scores[0]) * np.exp(-(frequencies**2) / 2)
    terms = min(math.ceil(1.6 * span), MOST_TERMS)
    return Axis(PchipInterpolator(scores, x)(scores[0] + span * _UNIT), series, terms)


def _beyond(score: float, reach: float, slope: float) -> tuple[Floats, Floats]:
    """Knots past the last early sample, in ever longer strides to beyond a late one at `reach`."""
    needed = max(_LEAST_SCORE - score, math.asinh(max(reach, 0) / slope) + _STEP)
    steps = _STEP * np.arange(1.0, math.ceil(needed / _STEP) + 1)
    return steps, slope * np.sinh(steps)
