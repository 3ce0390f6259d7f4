"""Densities on [0, 1] as cosine series, 1 + Σ α_m·√2·cos(mπu), and their MAP coefficients."""

import math

import numpy as np

from orchestrator.arrays import Floats

_FEWEST_TERMS, MOST_TERMS = 12, 64
_FEWEST_TO_JUDGE = 20
_CHECKS_PER_TERM = 6
# The density is held above zero by this many samples' worth of weight, spread over a grid.
_BARRIER = 1e-3
_MOST_STEPS = 100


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
