"""The design point of a failure region: its failing point that is nearest to the nominal.

Each step heads for the nearest point beyond the tangent planes so far. With one plane that is the
step of Hasofer and Lind (1974). Keeping the earlier planes, as in Kelley's cutting-plane method
(1960), also finds a corner, where several things must go wrong together. The planes are placed by
line searches, so a monotone distortion of the metric changes only the cost.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from orchestrator.arrays import Floats
from orchestrator.methods.rare.boundary import REACH, Crossing, crossing_along, crossing_between
from orchestrator.methods.rare.gradient import Gradients, Tangent
from orchestrator.methods.rare.simulator import Search, Trials

_STEPS = 10
"""The most tangents for one region, and so the most faces of a corner."""
_TOLERANCE = 0.025
"""Of the distance. Sampling corrects what is left, at less cost than further steps."""
_STRIDES = np.array([0.1, 0.3, 1.002, 1.15, 1.7, 3.0, 6.0])
"""Multiples of the Newton step that are tried, since a margin may be far from linear."""
_DEEPER = 1.25
"""How far behind the known faces the search for a further one runs."""


@dataclass(frozen=True, slots=True)
class DesignPoint:
    """Where a search ended."""

    nearest: Trials
    """The simulated failure nearest to the nominal."""
    faces: tuple[Tangent, ...]
    """The region lies beyond all of them. There are none if it led into a known region."""

    @property
    def point(self) -> Floats:
        return nearest_beyond(self.faces) if self.faces else self.nearest.points[0]


def reach_failure(
    start: Trials, tangent: Tangent, gradients: Gradients
) -> Search[tuple[Trials, Tangent] | None]:
    """From a passing trial down one margin, to a failure and the last tangent on the way.

    If the margin levels off or lasts beyond all reach, the trial that is returned still passes.
    None means that the way was lost, so that nothing is known of the limit.
    """
    trial, limit = start, tangent.limit
    assert limit is not None
    for _ in range(2 * _STEPS):
        gap = max(float(tangent.plane.at(trial.points[0])), gradients.noise(limit))
        steps = np.unique(np.minimum(min(gap, REACH / 2) * _STRIDES, REACH))
        trials = yield trial.points[0] + np.outer(steps, tangent.normal)
        margins = trials.margins[:, limit]
        if (missed := ~(margins >= 0)).any():
            return trials[int(missed.argmax())], tangent
        # Of equal margins the furthest, so that the next tangent is that of another face.
        lowest = trials[len(steps) - 1 - int(margins[::-1].argmin())]
        if np.linalg.norm(lowest.points - start.points) > 0.99 * REACH + gap * (gap < 3):
            return lowest, tangent
        # No progress is a floor if variables are at their bounds, and else noise or a valley.
        if lowest.margins[0, limit] >= trial.margins[0, limit]:
            return (trial, tangent) if gradients.process.bounded.any() else None
        if (found := (yield from gradients.measure(lowest, limit))) is None:
            return None
        trial, tangent = lowest, found
    return None


def find_design_point(
    failure: Trials,
    guess: Tangent | None,
    gradients: Gradients,
    known: Callable[[Floats], bool] = lambda _: False,
) -> Search[DesignPoint | None]:
    """From any `failure`, with a `guess` at its tangent if there is one.

    The search stops early at a point that is `known` to fail. None means that the boundary has no
    direction to follow.
    """
    nominal, crossing = gradients.nominal, None
    if guess is not None:
        ray = guess.normal, guess.distance
        crossing = yield from crossing_along(nominal, *ray, gradients.process)
    if guess is not None and crossing is not None:
        face = Tangent(guess.normal, float(guess.normal @ crossing.point), guess.limit)
        excess, familiar = face.distance / guess.distance - 1, known(crossing.outside.points[0])
        if abs(excess) < _TOLERANCE or (familiar and excess < 0):
            return DesignPoint(crossing.outside, (face,))
        if familiar or crossing.distance > float(np.linalg.norm(failure.points)):
            crossing = None  # the ray has missed this failure's region
    crossing = crossing or (yield from crossing_between(nominal, failure))
    return (yield from descend(crossing, gradients, known, failure))


def descend(
    crossing: Crossing,
    gradients: Gradients,
    known: Callable[[Floats], bool] = lambda _: False,
    deep: Trials | None = None,
) -> Search[DesignPoint | None]:
    """As `find_design_point`, from a point on the boundary. `deep` is a failure well behind it."""
    faces: list[Tangent] = []
    nearest = crossing.outside
    for _ in range(_STEPS):
        if known(crossing.outside.points[0]):
            return DesignPoint(crossing.outside, ())
        tangent = yield from gradients.on_boundary(crossing)
        if tangent is None:
            break
        # A plane that calls a failing point safe does not bound this region.
        kept = [f for f in faces if f.plane.at(crossing.point) < _TOLERANCE * abs(f.distance)]
        repeated = any(face.normal @ tangent.normal > 0.999 for face in kept)
        kept = [face for face in kept if face.normal @ tangent.normal <= 0.999] + [tangent]
        target = nearest_beyond(kept)
        if (reach := float(np.linalg.norm(target))) < 0.05:
            break
        faces, direction = kept, target / reach
        if repeated or reach > (1 - _TOLERANCE) * float(np.linalg.norm(nearest.points)):
            break
        ray = yield from crossing_along(gradients.nominal, direction, reach, gradients.process)
        excess = float(direction @ ray.point) / reach - 1 if ray else np.inf
        familiar = ray is not None and known(ray.outside.points[0])
        if ray and (excess < _TOLERANCE or (ray.distance < crossing.distance and not familiar)):
            crossing, nearest = ray, nearest.join(ray.outside).nearest()
            if abs(excess) < _TOLERANCE or familiar:
                break
        else:
            crossing = yield from _next_face(target, crossing.outside, deep)
            nearest = nearest.join(crossing.outside).nearest()
    return DesignPoint(nearest, tuple(faces)) if faces else None


def _next_face(target: Floats, failing: Trials, deep: Trials | None) -> Search[Crossing]:
    """A crossing between failure and `target`, which passes though it is beyond all faces.

    The line runs well behind those faces if it can, or it would only find them again.
    """
    point = failing.points[0]
    ends = yield np.array([1.002 * target, _DEEPER * target, _DEEPER * point, point + target / 4])
    if ends.failed[0]:
        return Crossing(ends[0], ends[0])
    if ends.failed[1]:
        return (yield from crossing_between(ends[0], ends[1]))
    behind = ends[2:][ends.failed[2:]].join(deep or failing)
    return (yield from crossing_between(ends[1], behind[0]))


def nearest_beyond(faces: Sequence[Tangent]) -> Floats:
    """The shortest vector beyond every face (Lawson and Hanson's least-distance problem)."""
    system = np.array([np.append(face.normal, face.distance) for face in faces]).T
    unit = np.zeros(len(system))
    unit[-1] = 1
    residual = system @ nnls(system, unit)[0] - unit
    if residual[-1] > -1e-6:  # no point is beyond them all
        return faces[-1].normal * max(faces[-1].distance, 0)
    nearest: Floats = -residual[:-1] / residual[-1]
    return nearest
