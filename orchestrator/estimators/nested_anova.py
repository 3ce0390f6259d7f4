"""The covariance of each level of a nested process, from unbalanced measurements.

Sums of squares are equated to their expectations (Henderson's first method). The plain variance of
wafer means would also count the dies' and devices' variance, and can be several times too large.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from orchestrator.arrays import Floats, Ints
from orchestrator.estimators.estimate import TAIL, Estimate
from orchestrator.estimators.weighted import effective_size


@dataclass(frozen=True, slots=True)
class Component:
    """What one level adds."""

    covariance: Floats
    """Parameters by parameters; positive semi-definite."""
    sigmas: tuple[Estimate, ...]
    clipped: bool
    """Whether the raw estimate was indefinite, as that of a level lost in the noise often is."""

    @property
    def correlation(self) -> Floats:
        sigmas = np.sqrt(np.diag(self.covariance))
        scale = np.outer(sigmas, sigmas)
        ratio: Floats = np.divide(self.covariance, scale, out=np.eye(len(scale)), where=scale > 0)
        return np.clip(ratio, -1, 1)


def nested_anova(units: Sequence[Ints], values: Floats) -> list[Component]:
    """A component for each of `units`, which number each row's lot, wafer and so on from 0.

    Each level must subdivide the one before it, and the last must give each row its own number.
    `values` may hold NaN: each covariance uses all the rows that have both of its parameters, and
    is zero if those do not span every level. Each parameter alone must span them.
    """
    count = values.shape[1]
    scale = np.nanstd(values, axis=0)
    scaled = (values - np.nanmean(values, axis=0)) / scale
    raw, bounds = np.zeros((len(units), count, count)), np.zeros((len(units), count, 2))
    for first, second in zip(*np.triu_indices(count), strict=True):
        both = np.isfinite(scaled[:, first] * scaled[:, second])
        kept = [unit[both] for unit in units]
        if degrees_of_freedom(kept).all():
            terms = _terms(kept, scaled[both, first], scaled[both, second])
            raw[:, first, second] = raw[:, second, first] = terms.sum(axis=1)
            if first == second:
                freedom = _effective_freedom(kept, terms.sum(axis=1).clip(0))
                bounds[:, first] = _variance_bounds(terms, freedom)
    return [_component(*level, scale) for level in zip(raw, bounds, strict=True)]


def degrees_of_freedom(units: Sequence[Ints]) -> Ints:
    """How many more units each level has than the one above it."""
    return np.diff([1, *(np.count_nonzero(np.bincount(unit)) for unit in units)]).clip(0)


def _terms(units: Sequence[Ints], first: Floats, second: Floats) -> Floats:
    """Levels by sums of products: what each sum contributes to each level's covariance."""
    nested = [np.zeros(len(first), dtype=np.int64), *units]
    sizes = np.array([np.bincount(unit)[unit] for unit in nested])
    products = [
        first @ (np.bincount(unit, second)[unit] / size)
        for unit, size in zip(nested, sizes, strict=True)
    ]
    # Row by row, the share of its unit at one level with which it also shares the other level.
    expected = np.array([np.minimum(sizes[1:] / size, 1).sum(axis=1) for size in sizes])
    terms: Floats = np.linalg.inv(np.diff(expected, axis=0)) * np.diff(products)
    return terms


def _effective_freedom(units: Sequence[Ints], variances: Floats) -> Floats:
    """Fewer degrees than in a balanced design, as the large units dominate each sum of squares."""
    sizes = np.array([np.bincount(unit)[unit] for unit in units])
    freedom = degrees_of_freedom(units).astype(float)
    for level, unit in enumerate(units):
        parents = sizes[level - 1] if level else len(unit)
        weights = np.bincount(unit, variances[level:] @ sizes[level:] / sizes[level])
        weights = weights[np.unique(unit[sizes[level] < parents])]
        if weights.any():
            freedom[level] *= effective_size(weights) / len(weights)
    return freedom.clip(1)


def _variance_bounds(terms: Floats, freedom: Floats) -> Floats:
    """Each sum's chi-square limits, added in quadrature (Graybill and Wang's construction)."""
    moves = np.array([terms * (freedom / chdtri(freedom, side) - 1) for side in (TAIL, 1 - TAIL)])
    down, up = np.linalg.norm(moves.min(axis=0), axis=1), np.linalg.norm(moves.max(axis=0), axis=1)
    variances = terms.sum(axis=1)
    return np.column_stack([variances - down, np.maximum(variances, 0) + up])


def _component(raw: Floats, bounds: Floats, scale: Floats) -> Component:
    """Clips in units of each parameter's total sigma, so that volts do not swamp metres."""
    sizes, axes = np.linalg.eigh(raw)
    covariance = (axes * np.where(sizes > 1e-12, sizes, 0)) @ axes.T * np.outer(scale, scale)
    limits = np.sqrt(np.maximum(bounds, 0)) * scale[:, None]
    sigmas = tuple(
        Estimate(float(sigma), float(min(low, sigma)), float(max(high, sigma)))
        for sigma, (low, high) in zip(np.sqrt(np.diag(covariance)), limits, strict=True)
    )
    return Component(covariance, sigmas, clipped=bool(sizes[0] < -1e-9))
