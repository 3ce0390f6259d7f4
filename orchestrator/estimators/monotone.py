"""Undoing an unknown monotone distortion of a metric, such as an exponential or a saturation.

The metric is replaced by the increasing function of it that a linear model fits best, as in
Kruskal's monotone regression (1965). The function is a non-negative sum of logarithms, which follow
exponentials, powers and saturations closely with few terms, and of the normal scores.
"""

import numpy as np
from scipy.optimize import nnls

from orchestrator.arrays import Bools, Floats
from orchestrator.estimators.sigma import normal_scores

_QUANTILES = np.array([0.01, 0.05, 0.2, 0.5, 0.9])
"""From either end of the values, where the logarithms bend."""


def informative(margins: Floats) -> Bools:
    """Which margins were measured, and are not one of many at the top or bottom of the range."""
    usable: Bools = np.isfinite(margins)
    if usable.any():
        for end in margins[usable].min(), margins[usable].max():
            if np.count_nonzero(margins == end) > 2:
                usable &= margins != end
    return usable


def robust_spread(values: Floats) -> float:
    """The standard deviation by the median absolute deviation, which outliers do not move."""
    return float(1.4826 * np.median(np.abs(values - np.median(values))))


def straightened(values: Floats, terms: Floats, guide: Floats) -> Floats:
    """The increasing function of `values` that the columns `terms` explain best.

    Its covariance with `guide`, a first guess at it, is fixed, or it would shrink to nothing.
    """
    basis, span = _basis(values), np.linalg.qr(terms - terms.mean(axis=0))[0]
    basis -= basis.mean(axis=0)
    covariance = (guide - guide.mean()) @ basis / guide.std()
    system = np.vstack([basis - span @ (span.T @ basis), covariance])
    straight: Floats = basis @ _nonnegative(system, np.append(np.zeros(len(values)), len(values)))
    return straight


def residuals_about(values: Floats, expected: Floats) -> Floats:
    """By how much `values` exceed `expected`, in its units, once their distortion is undone.

    Outliers are left out of the fit, so that they stand out.
    """
    basis, kept = _basis(values), np.ones(len(values), dtype=bool)
    for _ in range(3):
        centred = basis - basis[kept].mean(axis=0)
        wanted = expected - expected[kept].mean()
        residuals: Floats = centred @ _nonnegative(centred[kept], wanted[kept]) - wanted
        residuals -= np.median(residuals)
        kept = np.abs(residuals) <= 3 * robust_spread(residuals)
    return residuals


def _basis(values: Floats) -> Floats:
    above, below = values - values.min(), values.max() - values
    columns = [above, normal_scores(values)]
    for sign, gaps in (1, above), (-1, below):
        knees = np.quantile(gaps, _QUANTILES)
        columns += [sign * np.log1p(gaps / knee) for knee in (knees[0] / 5, *knees) if knee > 0]
    basis = np.column_stack(columns)
    basis /= np.maximum(np.abs(basis).max(axis=0), 1e-300)
    scaled: Floats = basis / np.maximum(basis.std(axis=0), 1e-9)
    return scaled


def _nonnegative(system: Floats, wanted: Floats) -> Floats:
    # The columns are nearly alike, and the active-set method can cycle without a slight ridge.
    ridge = 1e-4 * np.eye(system.shape[1])
    padded = np.vstack([system, ridge]), np.append(wanted, np.zeros(len(ridge)))
    weights: Floats = nnls(*padded, maxiter=100 * len(ridge))[0]
    return weights
