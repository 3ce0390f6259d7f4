"""The direction in which a circuit fails, from far fewer simulations than it has variables.

All variables are perturbed at once, at random, and a sparse fit sorts out which ones mattered. The
number of perturbations doubles until the fit explains them, up to what a dense gradient needs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.estimators.quadric import informative
from orchestrator.estimators.ridge import fit_effects
from orchestrator.methods.rare.boundary import Edge, distances
from orchestrator.methods.rare.ledger import Search, Trials
from orchestrator.methods.rare.process import Process

_FIRST = 20
_ENOUGH = 0.01


@dataclass(slots=True)
class Terrain:
    """What the searches know of the circuit, and share with each other."""

    process: Process
    nominal: Trials
    steps: Floats
    """For each limit, a perturbation in sigmas whose effect stands clear of the metric's noise."""
    distance: float
    """Roughly how many sigmas out the failures lie."""
    hints: Floats
    """Unit rows: the gradients found so far, any of which may hold again."""
    rng: np.random.Generator

    def remember(self, gradient: Floats) -> None:
        direction = gradient / np.linalg.norm(gradient)
        if np.abs(self.hints @ direction).max(initial=0.0) < 1 - 1e-4:
            self.hints = np.vstack([self.hints, direction])


def normal_at(edge: Edge, terrain: Terrain) -> Search[tuple[Floats, int | None] | None]:
    """The unit vector into failure at `edge`, and the limit whose margin showed it, if one did.

    None means that the failure does not persist nearby, or has no direction.
    """
    distance = min(edge.distance, terrain.distance)
    inside, nominal = edge.inside.margins[0], terrain.nominal.margins[0]
    sized = np.isfinite(nominal) & (nominal > 0)
    remaining = np.divide(inside, nominal, out=np.ones(len(inside)), where=sized)
    limit = int(remaining.argmin())
    if remaining[limit] < 0.8:
        step = terrain.steps[limit]
        # On the passing side, since many metrics jump or vanish once the circuit has failed.
        centre = edge.inside.points[0] * (1 - min(0.25, 2.5 * step / distance))
        slope = yield from _margin_slope(centre, limit, terrain)
        if slope is not None:
            size = float(np.linalg.norm(slope))
            # A margin that is not about to run out is not what made the circuit fail.
            if inside[limit] / size < 0.15 * distance + step / 3 and slope @ edge.point < 0:
                return -slope / size, limit
    slope = yield from _pass_fail_slope(edge.point, distance, terrain)
    if slope is None or slope @ edge.point >= 0:
        return None
    return -slope / np.linalg.norm(slope), None


def _margin_slope(centre: Floats, limit: int, terrain: Terrain) -> Search[Floats | None]:
    """The gradient of one limit's margin at a passing point."""

    def measure(points: Floats) -> Search[tuple[Floats, Floats]]:
        trials = yield points
        margins = trials.margins[:, limit]
        return trials.points, np.where(margins >= 0, margins, np.nan)

    return (yield from _slope(measure, centre, terrain.steps[limit], terrain))


def _pass_fail_slope(centre: Floats, distance: float, terrain: Terrain) -> Search[Floats | None]:
    process = terrain.process

    def measure(points: Floats) -> Search[tuple[Floats, Floats]]:
        points = process.variates(process.normals(points))
        return points, (yield from distances(points, 0.2 * centre, rounds=5))

    return (yield from _slope(measure, centre, 0.06 * distance, terrain))


def _slope(
    measure: Callable[[Floats], Search[tuple[Floats, Floats]]],
    centre: Floats,
    step: float,
    terrain: Terrain,
) -> Search[Floats | None]:
    size = len(centre)
    # Many small bends add up to a gradient along the point itself.
    hints = np.vstack([terrain.hints, centre]) if size > _FIRST else np.zeros((0, size))
    dense = int(1.08 * size) + 6
    points, margins = np.zeros((0, size)), np.zeros(0)
    left = np.inf
    while True:
        rows = max(2 * len(points), _FIRST)
        count = (dense if rows > 0.75 * dense else rows) - len(points)
        more, measured = yield from measure(_perturbed(centre, step, count, terrain))
        points, margins = np.vstack([points, more]), np.concatenate([margins, measured])
        usable = informative(margins)
        if usable.sum() < max(0.4 * len(points), 4):
            return None
        offsets = points[usable] - centre
        features = np.hstack([offsets, offsets @ hints.T])
        fit = fit_effects(features, margins[usable], weak=size, enough=_ENOUGH)
        # A kink or noise leaves a remainder that no number of perturbations removes.
        stalled = 0.7 * left < fit.unexplained < 0.25
        if fit.unexplained < _ENOUGH or stalled or len(points) >= dense:
            slope: Floats = fit.coefficients[:size] + fit.coefficients[size:] @ hints
            return slope if fit.unexplained < 0.8 and slope.any() else None
        left = fit.unexplained


def _perturbed(centre: Floats, step: float, count: int, terrain: Terrain) -> Floats:
    points = centre + step * terrain.rng.standard_normal((count, len(centre)))
    if switches := np.count_nonzero(two_point := terrain.process.two_point):
        flipped = terrain.rng.random((count, switches)) < min(0.25, 1.5 / switches)
        points[:, two_point] *= np.where(flipped, -1, 1)
    return points
