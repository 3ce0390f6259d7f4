"""The Gaussian copula of any number of metrics, integrated by the method of Genz (1992)."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from orchestrator.arrays import Floats

_POINTS, _POINTS_IN_A_STACK = 1024, 128
_INSIDE = 1e-16
# Keeps the matrix invertible when one metric is a function of the others.
_RIDGE = 1e-9


@dataclass(frozen=True, slots=True)
class GaussianCopula:
    """A stack of correlation matrices is a stack of copulas."""

    correlation: Floats

    @classmethod
    def fit(cls, ranks: Floats) -> "GaussianCopula":
        """The correlation of the normal scores, as efficient as the pseudo-likelihood's peak."""
        scores = ndtri(ranks)
        scores -= scores.mean(axis=-2, keepdims=True)
        scores /= np.maximum(np.linalg.norm(scores, axis=-2, keepdims=True), _INSIDE)
        correlation = (1 - _RIDGE) * np.swapaxes(scores, -1, -2) @ scores
        return cls(np.where(np.eye(ranks.shape[-1]), 1.0, correlation))

    def log_likelihood(self, ranks: Floats) -> float:
        scores = ndtri(ranks)
        excess = np.linalg.inv(self.correlation) - np.eye(len(self.correlation))
        log_determinant = np.linalg.slogdet(self.correlation)[1]
        return float(-len(ranks) * log_determinant - np.sum(scores @ excess * scores)) / 2

    def box(self, low: Floats, high: Floats) -> Floats:
        """A likely box is one less its failures, so that 99.999% keeps the digits that matter."""
        unlikely = np.prod(high - low, axis=-1) < 0.5
        direct = _integrate(self.correlation, low, high) if unlikely.any() else 0.0
        failing = 0.0 if unlikely.all() else self._failing(low, high)
        return np.clip(np.where(unlikely, direct, 1 - failing), 0.0, 1.0)

    def _failing(self, low: Floats, high: Floats) -> Floats:
        """The sum, over the limits, of missing that one while all earlier metrics pass."""
        total: Floats = np.zeros(low.shape[:-1])
        for metric in range(low.shape[-1]):
            order = [metric, *range(metric)]
            correlation = self.correlation[..., order, :][..., order]
            for beyond in ((0.0, low[..., metric]), (high[..., metric], 1.0)):
                start, stop = low[..., order], high[..., order]
                start[..., 0], stop[..., 0] = beyond
                if (stop[..., 0] > start[..., 0]).any():
                    total = total + _integrate(correlation, start, stop)
        return total


def _integrate(correlation: Floats, low: Floats, high: Floats) -> Floats:
    """Genz's separation of variables, for many boxes at once and on fixed points.

    scipy's own takes one box at a time, and its random error would make a surface ragged.
    """
    factor = np.linalg.cholesky(correlation)[..., None]
    below, above = ndtri(low)[..., None], ndtri(high)[..., None]
    points = _points(low.shape[-1], _POINTS if correlation.ndim == 2 else _POINTS_IN_A_STACK)
    probability: Floats = np.ones(1)
    drawn: list[Floats] = []
    for row, uniform in enumerate(points):
        mean = sum(factor[..., row, column, :] * z for column, z in enumerate(drawn))
        start, stop = (
            ndtr((limit[..., row, :] - mean) / factor[..., row, row, :]) for limit in (below, above)
        )
        probability = probability * np.maximum(stop - start, 0.0)
        drawn.append(ndtri(np.clip(start + uniform * (stop - start), _INSIDE, 1 - _INSIDE)))
    average: Floats = probability.mean(axis=-1)
    return average


@cache
def _points(dimensions: int, count: int) -> Floats:
    points: Floats = qmc.Sobol(dimensions, scramble=False).random(count).T + 0.5 / count
    return points
