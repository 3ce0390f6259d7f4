"""A plane that stands in for the boundary of one failure region."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import nan

import numpy as np

from orchestrator.arrays import Floats, Ints
from orchestrator.estimators import saddlepoint
from orchestrator.estimators.saddlepoint import FLAT, Law, Tail
from orchestrator.methods.rare.boundary import REACH
from orchestrator.methods.rare.process import Process
from orchestrator.model import Variable

_PARALLEL = 0.95
_NEGLIGIBLE = 1e-5


@dataclass(frozen=True, slots=True)
class Space:
    """The variates of a process, each of unit variance, with their densities."""

    process: Process
    law: Law

    @classmethod
    def of(cls, variables: Sequence[Variable], process: Process) -> "Space":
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
