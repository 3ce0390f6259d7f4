"""A model of one margin over the whole pilot, checked by simulating where it expects to fail."""

from dataclasses import dataclass, replace

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.estimators.quadric import Quadric
from orchestrator.methods.rare.boundary import REACH, Edge, edge_along
from orchestrator.methods.rare.gradient import Terrain
from orchestrator.methods.rare.ledger import Search
from orchestrator.methods.rare.process import Process
from orchestrator.methods.rare.region import has_lobes, localised
from orchestrator.methods.rare.tilt import Tilt


@dataclass(frozen=True, slots=True)
class Lead:
    """A boundary that a limit's model pointed to."""

    limit: int
    edge: Edge
    surface: Quadric | None = None
    """The model, if it is good enough to stand for the region without a descent."""


def check_model(
    limit: int, fitted: Quadric, unexplained: float, terrain: Terrain
) -> Search[Lead | None]:
    """None if nothing fails on the ray that the model likes best."""
    process = terrain.process
    if unexplained < 0.5 and fitted.slope.any():
        terrain.remember(fitted.slope)
    edge = yield from edge_along(terrain.nominal, *_aim(fitted, process), process)
    if edge is None:
        return None
    if unexplained > 0.02 or not fitted.gradient(edge.point).any():
        return Lead(limit, edge)
    surface = localised(fitted, unexplained, edge.point, process)
    inner, outer = surface.at(edge.inside.points[0]), surface.at(edge.outside.points[0])
    # The model stands if its boundary lies between the two trials, and is moved there if near.
    error = float(np.clip(0, outer, inner))
    if abs(error) > 0.15 * edge.distance or has_lobes(Tilt.towards(surface, process), unexplained):
        return Lead(limit, edge)
    return Lead(limit, edge, replace(surface, offset=surface.offset - error))


def _aim(fitted: Quadric, process: Process) -> tuple[Floats, float]:
    """The ray along which the model fails soonest, roughly, and where on it."""
    if fitted.axes[process.bounded].any() and fitted.slope.any():
        fitted = fitted.around(np.zeros(process.size), straight=process.bounded)
    tilt = Tilt.towards(fitted, process)
    aim = np.where(process.bounded, tilt.pull, tilt.centre)
    if aim @ aim < tilt.variances.max(initial=0.0) * 2:
        aim = aim + tilt.axes[:, tilt.variances.argmax()] * np.sqrt(tilt.variances.max())
    direction = aim / np.linalg.norm(aim)
    steps = np.geomspace(0.1, 4 * REACH, 1000)
    bend = (direction @ fitted.axes) ** 2 @ fitted.bends / 2
    failing = fitted.offset + steps * (direction @ fitted.slope) + steps**2 * bend < 0
    return direction, float(steps[failing.argmax()]) if failing.any() else REACH
