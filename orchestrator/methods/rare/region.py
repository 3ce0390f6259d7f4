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
        wide = Tilt.towards(whole, process).variances
        if np.count_nonzero(wide > max(3.0, 0.3 * wide.max(initial=0.0))) > 1:
            return whole
    return whole.around(point, straight=process.bounded)
