"""Parallel random lines through a plane, and the exact probability of any stretch of each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats, Ints
from orchestrator.estimators.saddlepoint import log_gaussian_integral
from orchestrator.methods.lines.plane import Plane, Space

_FAR = 9.0


@dataclass(frozen=True, slots=True)
class Bundle:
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
    def draw(cls, plane: Plane, planes: Sequence[Plane], space: Space, normals: Floats) -> "Bundle":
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
