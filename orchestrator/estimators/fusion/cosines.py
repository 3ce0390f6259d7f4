"""Densities on [0, 1] as cosine series, 1 + Σ α_m·√2·cos(mπu), and the axis that they run along.

The coefficients are maximum a posteriori estimates, as in Li, Wang, Sun and Gu, "Bayesian Model
Fusion". A primal-dual interior-point method keeps the density positive.
"""

import math
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.estimators.fusion.curves import GRID_POINTS, Curve
from orchestrator.estimators.sigma import normal_scores

_FEWEST_TERMS, MOST_TERMS = 12, 64
_FEWEST_TO_JUDGE = 20
_CHECKS_PER_TERM = 6
# The density is held above zero by this many samples' worth of weight, spread over a grid.
_BARRIER = 1e-3
_MOST_STEPS = 100
_UNIT = np.linspace(0, 1, GRID_POINTS)
_MARGIN = 0.05
_LEAST_SCORE = 4.5
_STEP = 0.5


def basis(points: Floats, terms: int) -> Floats:
    """Points by terms. Each integrates to zero, so that any series integrates to one."""
    return math.sqrt(2) * np.cos(np.pi * np.outer(points, np.arange(1, terms + 1)))


def terms_for(points: Floats) -> int:
    """Where the series of these samples should end: further terms add more noise than detail."""
    if len(points) < _FEWEST_TO_JUDGE:
        return _FEWEST_TERMS
    values = basis(points, MOST_TERMS)
    gain = np.cumsum(values.mean(axis=0) ** 2 - 2 * values.var(axis=0) / len(points))
    return max(int(np.argmax(gain)) + 1, _FEWEST_TERMS)


def fit_series(points: Floats, counts: Floats, centres: Floats, widths: Floats) -> Floats:
    """The MAP coefficients of many problems at once, a row for each.

    Problem i counts point j `counts[i, j]` times, under independent normal priors of means
    `centres[i]` and standard deviations `widths[i]`. Left alone the optimum goes negative between
    the samples, so a primal-dual interior-point method keeps it positive on a grid.
    """
    problems, terms = centres.shape
    checks = np.linspace(0, 1, _CHECKS_PER_TERM * terms + 1)
    doubled = np.cos(np.pi * np.outer(np.append(points, checks), np.arange(2 * terms + 1)))
    values = math.sqrt(2) * doubled[:, 1 : terms + 1]
    weights = np.hstack([counts, np.zeros((problems, len(checks)))])
    floor, precision = _BARRIER / len(checks), widths**-2.0
    order = np.arange(1, terms + 1)
    sums, differences = order[:, None] + order, abs(order[:, None] - order)

    coefficients = np.zeros((problems, terms))
    duals = weights + 1.0
    for _ in range(_MOST_STEPS):
        density = 1 + coefficients @ values.T
        gap = (duals * density)[:, len(points) :].mean(axis=1, keepdims=True)
        targets = weights + np.maximum(0.1 * gap, floor)
        # A product of two cosines is a sum of two, so 2·terms moments make the whole Hessian.
        moments = (duals / density) @ doubled
        hessian = moments[:, sums] + moments[:, differences]
        hessian[:, order - 1, order - 1] += precision
        gradient = (targets / density) @ values - precision * (coefficients - centres)
        step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
        if gap.max() < 2 * floor and np.abs(step).max() < 1e-5:
            break
        change = step @ values.T
        dual_step = (targets - duals * change) / density - duals
        coefficients += _stride(density, change) * step
        duals += _stride(duals, dual_step) * dual_step
    return coefficients


def _stride(positive: Floats, step: Floats) -> Floats:
    """How much of `step` each row can take and stay positive."""
    stride: Floats = 0.98 / np.maximum((-step / positive).max(axis=1, keepdims=True), 0.98)
    return stride


@dataclass(frozen=True, slots=True)
class CosineAxis:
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


def linear_axis(early: Floats, late: Floats) -> CosineAxis:
    """The metric itself, as the paper has it."""
    low, high = min(early.min(), late.min()), max(early.max(), late.max())
    low, span = low - _MARGIN * (high - low), (1 + 2 * _MARGIN) * (high - low)
    places = (early - low) / span
    return CosineAxis(low + span * _UNIT, basis(places, MOST_TERMS).mean(axis=0), terms_for(places))


def normal_axis(early: Floats, late: Floats) -> CosineAxis:
    """The metric bent so that the early samples are normal along it.

    On a linear axis a long tail, a hard edge or one outlier takes more cosines than any sample can
    fix, and their ripple swamps the tails. A normal density takes a dozen, and has no ripple.
    """
    from scipy.interpolate import PchipInterpolator

    values, first = np.unique(early, return_index=True)
    ranked = normal_scores(early)[first]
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
    return CosineAxis(PchipInterpolator(scores, x)(scores[0] + span * _UNIT), series, terms)


def _beyond(score: float, reach: float, slope: float) -> tuple[Floats, Floats]:
    """Knots past the last early sample, in ever longer strides to beyond a late one at `reach`."""
    needed = max(_LEAST_SCORE - score, math.asinh(max(reach, 0) / slope) + _STEP)
    steps = _STEP * np.arange(1.0, math.ceil(needed / _STEP) + 1)
    return steps, slope * np.sinh(steps)
