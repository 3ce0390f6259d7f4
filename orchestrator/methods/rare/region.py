"""One way in which a circuit fails."""

from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Bools, Floats
from orchestrator.estimators.quadric import Quadric
from orchestrator.methods.rare.ledger import Trials
from orchestrator.methods.rare.process import Process
from orchestrator.methods.rare.tilt import Tilt


@dataclass(frozen=True, slots=True)
class Region:
    """A failure region: a model of its boundary, in sigmas, and the draw that aims at it."""

    surface: Quadric
    tilt: Tilt
    limit: int | None
    """The limit whose margin describes the region; None if only pass or fail does."""
    nearest: Trials
    """The simulated failure nearest to the nominal."""

    @classmethod
    def of(cls, surface: Quadric, limit: int | None, nearest: Trials, process: Process) -> "Region":
        return cls(surface, Tilt.towards(surface, process), limit, nearest)

    @property
    def point(self) -> Floats:
        """The normals of the nearest failure."""
        return self.tilt.process.normals(self.nearest.points[0])

    def explains(self, points: Floats) -> Bools:
        """Whether failures at `points` are no surprise."""
        slack = 0.15 + 0.03 * self.tilt.distance + 2 * min(self.surface.noise, 0.4)
        return self.surface.at(points) < slack


def localised(fitted: Quadric, unexplained: float, point: Floats, process: Process) -> Quadric:
    """A fitted model as a region uses it: in sigmas, and trusted only near `point`.

    The exception is a boundary that surrounds the nominal in several directions, such as that of a
    sum of squares. It has no one design point, so a model that fits closely is kept whole.
    """
    whole = fitted.in_sigmas(point)
    if unexplained < 0.01 and not whole.axes[process.bounded].any():
        tilt = Tilt.towards(whole, process)
        if _wide_axes(tilt) > 1 and np.sum(tilt.variances - 1) > tilt.centre @ tilt.centre:
            return whole
    return whole.around(point, straight=process.bounded)


def has_lobes(tilt: Tilt, unexplained: float) -> bool:
    """Whether the tilt straddles two regions, which are cheaper to sample one by one.

    An inexact fit with one strong bend is usually a parabola laid over the crease between them.
    """
    widest = 3.0 if unexplained < 1e-3 else 1.5
    return _wide_axes(tilt) == 1 and bool(tilt.variances.max() > widest)


def _wide_axes(tilt: Tilt) -> int:
    widening = tilt.variances - 1
    return int(np.count_nonzero(widening > 0.3 * widening.max(initial=0.1)))
