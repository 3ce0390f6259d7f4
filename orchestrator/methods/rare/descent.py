"""From any failing point to the design point of its region: the failure nearest the nominal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from orchestrator.arrays import Floats
from orchestrator.estimators.quadric import Quadric
from orchestrator.methods.rare.boundary import Edge, edge_along, edge_between
from orchestrator.methods.rare.gradient import Terrain, normal_at
from orchestrator.methods.rare.ledger import Search, Trials
from orchestrator.methods.rare.region import Region

_STEPS = 6
_TOLERANCE = 0.025
_FLANK = 0.7
"""The cosine of the widest angle that one region's draws can be bent to cover."""


@dataclass(frozen=True, slots=True)
class Landing:
    """Where a descent ended."""

    edge: Edge
    plane: Quadric | None
    """The boundary there. None if the failure was isolated, with no boundary to follow."""
    limit: int | None = None
    """The limit whose margin describes the region; None if only pass or fail does."""
    familiar: bool = False
    """Whether the descent was leading into a region already known."""


def descend(start: Trials | Edge, terrain: Terrain, known: Sequence[Region]) -> Search[Landing]:
    """Follow the boundary inwards, stopping early on the flank of a `known` region.

    Each step heads for the nearest point beyond the tangent planes so far. With one plane that is
    the Hasofer-Lind step; keeping the earlier ones stops it from swinging between the faces of a
    corner. Only the geometry of the boundary counts, never the size of a margin.
    """
    edge = start if isinstance(start, Edge) else (yield from edge_between(terrain.nominal, start))
    landing = Landing(edge, None)
    planes: list[Quadric] = []
    for _ in range(_STEPS):
        found = yield from normal_at(edge, terrain)
        if found is None:
            break
        normal, limit = found
        terrain.remember(normal)
        planes.append(Quadric.plane(normal, float(normal @ edge.point)))
        target = _nearest_beyond(planes)
        reach = float(np.linalg.norm(target))
        direction = target / reach
        closer = yield from edge_along(terrain.nominal, direction, reach, terrain.process)
        if closer and closer.distance < (1 + _TOLERANCE) * edge.distance:
            gain, edge = 1 - closer.distance / edge.distance, closer
            plane = Quadric.plane(direction, float(direction @ edge.inside.points[0]))
            landing = Landing(edge, plane, limit, (yield from _on_a_flank(edge, known)))
            foreseen = abs(direction @ edge.point / reach - 1) < _TOLERANCE
            if foreseen or gain < _TOLERANCE / 2 or landing.familiar:
                break
        else:
            short = yield target[None]
            if not short.failed[0]:
                edge = yield from edge_between(short, edge.outside)
            landing = Landing(edge, Quadric.plane(direction, reach), limit)
            if short.failed[0] or edge.distance < (1 + _TOLERANCE) * reach:
                break
        # A plane that calls a failing point safe does not bound this region.
        planes = [p for p in planes if p.at(edge.point) < _TOLERANCE * p.offset]
    return landing


def _on_a_flank(edge: Edge, known: Sequence[Region]) -> Search[bool]:
    """Whether the boundary only comes nearer on the way from `edge` to a known design point.

    Between two separate regions it recedes, which one simulation half way shows.
    """
    point = edge.outside.points[0]
    if any(region.explains(point) for region in known):
        return True
    size = float(np.linalg.norm(point))
    others = [region.nearest.points[0] for region in known]
    nearer = [other / length for other in others if 0 < (length := np.linalg.norm(other)) < size]
    closest = max(nearer, key=lambda direction: direction @ point, default=None)
    if closest is None or closest @ point < _FLANK * size:
        return False
    between = closest + point / size
    halfway = yield (size * between / np.linalg.norm(between))[None]
    return bool(halfway.failed[0])


def _nearest_beyond(planes: list[Quadric]) -> Floats:
    """The shortest vector that fails every plane (Lawson and Hanson's least-distance problem)."""
    system = np.array([np.append(-plane.slope, plane.offset) for plane in planes]).T
    unit = np.zeros(len(system))
    unit[-1] = 1
    residual = system @ nnls(system, unit)[0] - unit
    if residual[-1] > -1e-6:
        return -planes[-1].slope * planes[-1].offset
    nearest: Floats = -residual[:-1] / residual[-1]
    return nearest
