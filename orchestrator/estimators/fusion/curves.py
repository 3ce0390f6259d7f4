"""A distribution as a curve on a grid, and the plain estimates that fusion is compared with."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import bdtr

from orchestrator.arrays import Floats
from orchestrator.estimators.estimate import TAIL

GRID_POINTS = 1025


@dataclass(frozen=True, slots=True)
class Curve:
    """A true density: nowhere negative, of integral one, and zero beyond its grid."""

    x: Floats
    pdf: Floats
    cdf: Floats

    @classmethod
    def of(cls, x: Floats, heights: Floats) -> Self:
        pdf = np.maximum(heights, 0)
        cdf = np.append(0.0, np.cumsum(np.diff(x) * (pdf[1:] + pdf[:-1]) / 2))
        return cls(x, pdf / cdf[-1], cdf / cdf[-1])

    def below(self, values: Floats) -> Floats:
        return np.interp(values, self.x, self.cdf)

    def between(self, low: float, high: float) -> float:
        return float(np.diff(self.below(np.array([low, high])))[0])

    def quantile(self, level: float) -> float:
        return float(np.interp(level, self.cdf, self.x))


def kernel_density(values: Floats) -> Curve | None:
    """Gaussian kernels of Silverman's width; None if the values have no spread."""
    if np.ptp(values) == 0:
        return None
    width = 1.06 * float(values.std(ddof=1)) * len(values) ** -0.2
    x = np.linspace(values.min() - 4 * width, values.max() + 4 * width, GRID_POINTS)
    heights = np.zeros(GRID_POINTS)
    for block in np.array_split(values, math.ceil(len(values) / 1000)):
        heights += np.exp(-(((x[:, None] - block) / width) ** 2) / 2).sum(axis=1)
    return Curve.of(x, heights)


def quantile_bounds(values: Floats, level: float) -> tuple[float, float]:
    """Order statistics that enclose a quantile, whatever the distribution.

    An end is infinite where there are too few samples to bound it.
    """
    ends = np.concatenate([[-math.inf], np.sort(values), [math.inf]])
    at_most = bdtr(np.arange(len(values) + 1), len(values), level)
    return float(ends[np.sum(at_most <= TAIL)]), float(ends[np.sum(at_most < 1 - TAIL) + 1])
