"""The upper tail of a cheap function of standard normals, and of one that it resembles.

Subset simulation (Au and Beck, 2001) gives the cheap function's distribution, and points at any
depth of it. The dear function is taken to be the cheap one plus an error, whose distribution is
observed at those points; its tail is the convolution of the two.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import ndtr, ndtri

from orchestrator.arrays import Floats

Height = Callable[[Floats], Floats]

_SPLIT = 4
"""Each level keeps one point in so many."""
_MOVES = 5
_MOST_REGIONS = 8
_UNLIKE = 1.3
"""The ratio of two faces' spreads at which one may be lost behind the other."""


@dataclass(frozen=True, slots=True)
class TailPopulation:
    """Points in order of their `heights`, each with the `sigmas` at which that is the quantile."""

    points: Floats
    heights: Floats
    sigmas: Floats
    error: float
    """The standard error of the sigmas in the tail."""

    @classmethod
    def grow(cls, faces: Height, size: int, sigma: float, rng: np.random.Generator) -> Self:
        """To well beyond `sigma`, of the largest of the `faces`, which are faces by points.

        Chains that climb the function itself seldom find a steep face that rules only far out. So
        where the faces differ, the chains climb each in its own sigmas, counted from the quantile.
        """

        def height(points: Floats) -> Floats:
            heights: Floats = faces(points).max(axis=0)
            return heights

        def balanced(level: float, points: Floats) -> Floats:
            heights: Floats = ((faces(points) - level) / spreads[:, None]).max(axis=0)
            return heights

        found = cls._climbing(height, height, size, sigma, rng)
        spreads = faces(rng.standard_normal((500, size))).std(axis=1)
        if not 0 < _UNLIKE * spreads.min() < spreads.max():
            return found
        for _ in range(3):
            level = found.height_at(sigma)
            found = cls._climbing(partial(balanced, level), height, size, sigma, rng)
            if abs(found.sigma_of(np.array(level)) - sigma) < 0.15:
                break
        return found

    @classmethod
    def _climbing(
        cls, guide: Height, height: Height, size: int, sigma: float, rng: np.random.Generator
    ) -> Self:
        count = _SPLIT * int(np.clip(30_000 // size, 400, 2500))
        seeds, levels = count // _SPLIT, int(-np.log(ndtr(-sigma)) / np.log(_SPLIT)) + 1
        # One more normal breaks ties, as where every variable has only two values.
        points = rng.standard_normal((count, size + 1))
        climbed, measured = (_jittered(it, points) for it in (guide, height))
        heights, step, bands = climbed(points), 0.7, []
        for level in range(levels + 1):
            order = np.argsort(heights)
            band = order if level == levels else order[:-seeds]
            bands.append((points[band], np.full(len(band), 1 / count / float(_SPLIT) ** level)))
            if level == levels:
                break
            floor, kept = heights[band[-1]], np.repeat(order[-seeds:], _SPLIT)
            points, heights = points[kept], heights[kept]
            for _ in range(_MOVES):  # Crank-Nicolson steps, which keep the normal distribution
                moved = np.sqrt(1 - step**2) * points + step * rng.standard_normal(points.shape)
                reached = climbed(moved)
                taken = reached >= floor
                points[taken], heights[taken] = moved[taken], reached[taken]
                step = min(1.0, step * float(np.exp(2 * (taken.mean() - 0.4))))
        points, weights = map(np.concatenate, zip(*bands, strict=True))
        order = np.argsort(heights := measured(points), kind="stable")
        beyond = weights[order][::-1].cumsum()[::-1] - weights[order] / 2
        relative = np.sqrt(2 * levels * (_SPLIT - 1) / count)  # chains about double the variance
        error = float(relative * ndtr(-sigma) / _density(sigma))
        return cls(points[order, :-1], heights[order], -ndtri(beyond), error)

    def sigma_of(self, heights: Floats) -> Floats:
        return np.interp(heights, self.heights, self.sigmas)

    def height_at(self, sigma: float) -> float:
        return float(np.interp(sigma, self.sigmas, self.heights))

    def around(self, sigma: float, width: float, count: int) -> Floats:
        """Points whose sigmas are spread evenly over a normal distribution."""
        wanted = sigma + width * ndtri((np.arange(count) + 0.5) / count)
        points: Floats = self.points[np.unique(np.searchsorted(self.sigmas[:-1], wanted))]
        return points

    def likeliest(self, faces: Height, sigma: float) -> list[Floats]:
        """The point nearest the origin in each region that lies beyond `sigma`, nearest first.

        `faces` gives heights, faces by points, of which the least is the function's.
        """
        level, first = self.height_at(sigma), int(np.searchsorted(self.sigmas, sigma))
        unit = self.height_at(sigma + 0.5) - self.height_at(sigma - 0.5) or 1.0
        left, found = self.points[first : first + 400], list[Floats]()
        for _ in range(_MOST_REGIONS):
            start = left[np.linalg.norm(left, axis=1).argmin()]
            point = _nearest_on(lambda points: (faces(points) - level) / unit, start)
            if all(cosine(point, other) < 0.9 for other in found):
                found.append(point)
            left = left[left @ point < 0.6 * min(point @ point, start @ point)]
            if len(left) < 6:
                break
        return sorted(found, key=lambda point: float(point @ point))


@dataclass(frozen=True, slots=True)
class CorrectedTail:
    """The tail of `offset + gain * (height + residual)`, for any of the `residuals`."""

    population: TailPopulation
    offset: float
    gain: float
    residuals: Floats

    @classmethod
    def of(cls, population: TailPopulation, heights: Floats, observed: Floats) -> Self:
        """From what was `observed` at points of these `heights`."""
        centred = heights - heights.mean()
        gain = (
            float(np.clip(centred @ observed / (centred @ centred), 0.3, 3))
            if centred.any()
            else 1.0
        )
        offset = float(observed.mean() - gain * heights.mean())
        return cls(population, offset, gain, (observed - offset) / gain - heights)

    def quantile(self, sigma: float) -> float:
        return self.offset + self.gain * self._height_at(sigma)

    def error(self, sigma: float) -> float:
        """The standard error of that quantile, in sigmas."""
        beyond = self._beyond(self._height_at(sigma))
        sampling = beyond.std() / np.sqrt(len(beyond) - 3) / _density(sigma)
        return float(np.hypot(sampling, self.population.error))

    def scatter(self, sigma: float) -> float:
        """The size of the residuals, in sigmas."""
        level = self.population.height_at(sigma)
        return float(self.population.sigma_of(level - self.residuals).std())

    def modelled_sigma(self, observed: Floats) -> Floats:
        """The sigmas of the heights that would, without a residual, give what was `observed`.

        The correction was measured in the tail, and is not held against what lies further in.
        """
        return self.population.sigma_of(np.minimum((observed - self.offset) / self.gain, observed))

    def _beyond(self, height: float) -> Floats:
        beyond: Floats = ndtr(-self.population.sigma_of(height - self.residuals))
        return beyond

    def _height_at(self, sigma: float) -> float:
        def excess(height: float) -> float:
            return float(self._beyond(height).mean() / ndtr(-sigma) - 1)

        level = self.population.height_at(sigma)
        low, high = level + self.residuals.min(), level + self.residuals.max()
        if not excess(low) > 0 > excess(high):
            return level
        return float(brentq(excess, low, high, xtol=1e-9 * (high - low), disp=False))


def cosine(first: Floats, second: Floats) -> float:
    """Of the angle between two vectors; 1 if either is zero."""
    lengths = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / lengths) if lengths else 1.0


def _jittered(height: Height, points: Floats) -> Height:
    """Of points with one more column, which breaks ties."""
    jitter = 1e-12 * float(np.std(height(points[:, :-1])))
    return lambda points: height(points[:, :-1]) + jitter * points[:, -1]


def _nearest_on(faces: Height, start: Floats) -> Floats:
    """The point nearest the origin at which the least of the `faces` is 0; else `start`."""
    past = faces(np.zeros((1, len(start)))).min() > 0  # as the low tail of a sum of squares is
    rows = [faces(start[None]).argmin()] if past else slice(None)
    step = 1e-6 * float(np.linalg.norm(start))

    def gaps(point: Floats) -> Floats:
        return faces(point[None])[rows, 0]

    def slopes(point: Floats) -> Floats:
        return (faces(point + step * np.eye(len(point)))[rows] - gaps(point)[:, None]) / step

    point: Floats = minimize(
        lambda point: (point @ point / 2, point),
        start,
        jac=True,
        method="SLSQP",
        constraints={"type": "eq" if past else "ineq", "fun": gaps, "jac": slopes},
        options={"maxiter": 40},
    ).x
    return point if abs(faces(point[None]).min()) < 0.05 else start


def _density(sigma: float) -> float:
    return float(np.exp(-(sigma**2) / 2) / np.sqrt(2 * np.pi))
