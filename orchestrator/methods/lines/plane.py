"""A plane that stands in for the boundary of one failure region, and random lines across it.

The probability of any stretch of a line is exact. For bounded variables, lines are drawn under the
exponential tilt of the plane's saddle point (Li, Tang and Xiao, 2017).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import nan

import numpy as np

from orchestrator.arrays import Floats, Ints
from orchestrator.estimators import saddlepoint
from orchestrator.estimators.saddlepoint import FLAT, Law, Tail, log_gaussian_integral
from orchestrator.methods.rare.boundary import REACH
from orchestrator.methods.rare.process import Process
from orchestrator.model import Variable

_PARALLEL = 0.95
_NEGLIGIBLE = 1e-5
_FAR = 9.0


@dataclass(frozen=True, slots=True)
class VariateSpace:
    """The variates of a process, each of unit variance, with their densities."""

    process: Process
    law: Law

    @classmethod
    def of(cls, variables: Sequence[Variable], process: Process) -> "VariateSpace":
        bound = process.variates(np.full(process.size, np.inf))
        cut = np.array([variable.truncate or nan for variable in variables])
        precision = np.where(np.isnan(cut), FLAT, (cut / bound) ** 2)
        return cls(process, Law(bound, np.where(process.bounded, precision, 1.0)))

    def plane(self, normal: Floats, offset: float, limit: int | None) -> "Plane | None":
        """Failure where `normal · x > offset`. None if no line could cross it.

        A two-point variable cannot move along a line, so it has no part in the normal.
        """
        normal = np.where(self.process.two_point, 0.0, normal)
        size = float(np.linalg.norm(normal))
        if not 0 < size < np.inf:
            return None
        moving = np.flatnonzero(normal)
        law = Law(self.law.bound[moving], self.law.precision[moving])
        furthest = min(0.999 * saddlepoint.reach(law, normal[moving] / size), REACH)
        offset = float(np.clip(offset / size, -furthest, furthest))
        return Plane(normal / size, offset, limit, moving, law)


@dataclass(frozen=True, slots=True)
class Widening:
    """Directions in which the boundary bends towards the nominal, so that outlying lines matter."""

    axes: Floats
    variances: Floats

    def widen(self, normals: Floats) -> tuple[Floats, Floats]:
        """The draws spread out along the axes, and the logarithm of the weight that undoes it."""
        along = normals @ self.axes
        wide = normals + (along * (np.sqrt(self.variances) - 1)) @ self.axes.T
        return wide, (np.log(self.variances) - along**2 * (self.variances - 1)).sum(axis=1) / 2


@dataclass(frozen=True)
class Plane:
    """Failure is expected where the position `normal · x` exceeds `offset`, both in sigmas."""

    normal: Floats
    offset: float
    limit: int | None
    """The limit whose margin leads to the roots; None where only pass or fail does."""
    moving: Ints
    """The variables that have a part in the normal."""
    law: Law
    """Theirs."""
    slope: float = nan
    """Of the margin along a line, once trial lines have shown it to be smooth."""
    stride: float = 0.5
    """How far from the plane a root may be expected."""
    widening: "Widening | None" = None

    @cached_property
    def tail(self) -> Tail:
        return saddlepoint.tail(self.law, self.normal[self.moving], self.offset)

    @cached_property
    def tilt(self) -> float:
        """The saddle point, which centres draws on the plane. Where most fail, none is needed."""
        return saddlepoint.saddle_point(self.law, self.normal[self.moving], max(self.offset, 0.0))

    @cached_property
    def cumulants(self) -> Floats:
        return self.law.cumulants(self.tilt * self.normal[self.moving])

    @property
    def design_point(self) -> Floats:
        point = np.zeros_like(self.normal)
        tilted = self.cumulants[1] if self.offset > 0 else self.offset * self.normal[self.moving]
        point[self.moving] = tilted
        return point

    @property
    def direction(self) -> Floats:
        """One sigma of position along a line. A variable pressed against its bound moves little."""
        direction = np.zeros_like(self.normal)
        direction[self.moving] = self.normal[self.moving] * self.cumulants[2]
        return direction / float(direction @ self.normal)

    def beyond(self, points: Floats) -> Floats:
        return points @ self.normal - self.offset

    def mirrored(self) -> "Plane":
        return replace(self, normal=-self.normal)


def distinct(planes: Sequence[Plane | None]) -> list[Plane]:
    """The likeliest first, without those that matter too little or that another's lines cross."""
    ordered = sorted(filter(None, planes), key=lambda plane: -plane.tail.probability)
    kept: list[Plane] = []
    for plane in ordered:
        matters = plane.tail.probability >= _NEGLIGIBLE * ordered[0].tail.probability
        if matters and all(plane.normal @ other.normal < _PARALLEL for other in kept):
            kept.append(plane)
    return kept


@dataclass(frozen=True, slots=True)
class ParallelLines:
    """Line j is `bases[j] + position * direction`, for positions from `start[j]` to `stop[j]`."""

    plane: Plane
    bases: Floats
    direction: Floats
    start: Floats
    stop: Floats
    top: Floats
    """Where the line leaves the variables' bounds, whatever other planes there are."""
    bottom: Floats
    precision: float
    pull: Floats
    log_scale: Floats
    """With `precision` and `pull`: the density is exp(log_scale + pull·s - precision·s²/2)."""

    @classmethod
    def draw(
        cls, plane: Plane, planes: Sequence[Plane], space: VariateSpace, normals: Floats
    ) -> "ParallelLines":
        """A line through each of some points, drawn with no regard to whether they fail.

        They come from the process under the saddle point's tilt, which the density then undoes.
        Among normal variables a tilt only slides a point along its line, and changes nothing.
        """
        moving, law, direction = plane.moving, plane.law, plane.direction
        normals, log_weight = plane.widening.widen(normals) if plane.widening else (normals, 0.0)
        bases = space.process.variates(normals).copy()
        bases[:, moving] = law.draw(plane.tilt * plane.normal[moving], normals[:, moving])
        bases -= np.outer(bases @ plane.normal, direction)
        own, step = bases[:, moving], direction[moving]
        middle, half = -own / step, law.bound / np.abs(step)
        bottom, top = (middle - half).max(axis=1), (middle + half).min(axis=1)
        precision, pull = float(law.precision @ step**2), -own @ (law.precision * step)
        tilted = log_gaussian_integral(np.array(precision), pull + plane.tilt, bottom, top)
        start, stop = _own_stretch(plane, planes, bases, direction)
        start = np.maximum(start, np.maximum(bottom, -_FAR))
        stop = np.maximum(np.minimum(stop, np.minimum(top, max(plane.offset, 0) + _FAR)), start)
        log_scale = plane.cumulants[0].sum() - tilted + log_weight
        return cls(plane, bases, direction, start, stop, top, bottom, precision, pull, log_scale)

    def __len__(self) -> int:
        return len(self.bases)

    def points(self, lines: Ints, positions: Floats) -> Floats:
        return self.bases[lines] + np.outer(positions, self.direction)

    def mass(self, one: Floats, other: Floats) -> Floats:
        """Between two positions on each line. Its mean over lines is that slab's probability."""
        low, high = np.minimum(one, other), np.maximum(one, other)
        integral = log_gaussian_integral(np.array(self.precision), self.pull, low, high)
        return np.exp(np.minimum(self.log_scale + integral, 300))

    def beyond_plane(self) -> Floats:
        """What each line would give if the plane were the boundary, and the only one."""
        return self.mass(np.clip(self.plane.offset, self.bottom, self.top), self.top)


def _own_stretch(
    plane: Plane, planes: Sequence[Plane], bases: Floats, direction: Floats
) -> tuple[Floats, Floats]:
    """Every point belongs to the plane that it is furthest beyond, so none is counted twice."""
    start, stop = np.full(len(bases), -np.inf), np.full(len(bases), np.inf)
    for other in planes:
        if other is not plane:
            gain = 1 - float(other.normal @ direction)
            level = (other.beyond(bases) + plane.offset) / (gain or 1e-12)
            start, stop = (
                (np.maximum(start, level), stop) if gain >= 0 else (start, np.minimum(stop, level))
            )
    return start, stop
