"""A failure region from one model of a margin over the whole pilot, without a search.

A sparse quadratic response surface often fits a smooth metric closely. It is believed only after
simulations where it expects to fail have confirmed it.
"""

from dataclasses import replace

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.estimators.quadric import Quadric
from orchestrator.methods.rare.boundary import REACH, crossing_along
from orchestrator.methods.rare.design_point import descend
from orchestrator.methods.rare.gradient import NOISY_STEP, Gradients
from orchestrator.methods.rare.process import Process
from orchestrator.methods.rare.region import QuadricRegion, Region
from orchestrator.methods.rare.simulator import Search
from orchestrator.methods.rare.tilt import Tilt

CLOSE_FIT = 0.05
"""The share of the variance that a model may leave. Higher saves searches, but blurs sampling."""
EXACT_FIT = 3e-3
"""Up to this share a model is believed everywhere, and not only near its design point."""
_LARGEST_ERROR = 0.5
"""In sigmas. A margin that is steep elsewhere can be fitted closely, yet badly at its boundary."""
_NEARBY = 2.0
"""How much better a smooth model does near its design point than over the enlarged draws."""
_CONFIRMING = 16
"""Draws from a model's own proposal, of which about half should fail."""


def confirm_on_ray(
    fitted: Quadric, unexplained: float, limit: int, gradients: Gradients
) -> Search[Region | None]:
    """The region that the model's best ray runs into; None if nothing fails along it."""
    process = gradients.process
    ray, rough = _best_ray(fitted, process), unexplained > 1e-4
    crossing = yield from crossing_along(gradients.nominal, *ray, process, rough=rough)
    if crossing is None:
        return None
    if fitted.gradient(crossing.point).any():
        surface = localised(fitted, unexplained, crossing.point, process)
        error, noise = float(surface.at(crossing.point)), surface.noise
        if abs(error) < 0.15 * crossing.distance + 2 * noise and noise < _LARGEST_ERROR:
            # One noisy crossing places the boundary less well than the whole fit does.
            noisy = gradients.steps[limit] > NOISY_STEP and abs(error) < 3 * noise
            moved = surface if noisy else replace(surface, offset=surface.offset - error)
            noise /= 1 if noisy else _NEARBY
            return QuadricRegion(process, limit, crossing.outside, noise, moved)
    found = yield from descend(crossing, gradients)
    return QuadricRegion.of(found, process, gradients.noise(limit)) if found else None


def confirm_whole(fitted: Quadric, limit: int, gradients: Gradients) -> Search[Region | None]:
    """As `confirm_on_ray`, where the nominal fails, so that there are no rays from it."""
    process = gradients.process
    model = QuadricRegion(process, limit, gradients.nominal, 0.0, fitted)
    found = yield from confirm_by_draws(model, gradients.rng)
    if found is None or not fitted.gradient(point := found.nearest.points[0]).any():
        return None
    surface = fitted.in_sigmas(point)
    return QuadricRegion(process, limit, found.nearest, surface.noise, surface)


def confirm_by_draws(region: Region, rng: np.random.Generator) -> Search[Region | None]:
    """`region` with its nearest failure, if its own proposal gives any. The nominal may fail."""
    normals = rng.standard_normal((_CONFIRMING, region.process.size))
    region.proposal(shift=-region.noise).move(normals)
    trials = yield region.process.variates(normals)
    return replace(region, nearest=trials[trials.failed].nearest()) if trials.failed.any() else None


def localised(fitted: Quadric, unexplained: float, point: Floats, process: Process) -> Quadric:
    """A fitted model as a region uses it: in sigmas, and believed only near `point`.

    The exception is an exact model of a boundary that surrounds the nominal, such as that of a sum
    of squares, which has no one design point.
    """
    whole = fitted.in_sigmas(point)
    if unexplained < EXACT_FIT and not whole.axes[process.bounded].any():
        tilt = Tilt.towards(whole, process)
        if np.sum(np.abs(tilt.variances - 1)) > tilt.centre @ tilt.centre / 2:
            return whole
    return whole.around(point, straight=process.bounded)


def _best_ray(fitted: Quadric, process: Process) -> tuple[Floats, float]:
    """The direction in which the model fails soonest, roughly, and where along it."""
    if fitted.axes[process.bounded].any() and fitted.slope.any():
        fitted = fitted.around(np.zeros(process.size), straight=process.bounded)
    tilt = Tilt.towards(fitted, process)
    aim = np.where(process.bounded, tilt.pull, tilt.centre)
    if aim @ aim < tilt.variances.max(initial=0.0) * 2:
        aim = aim + tilt.axes[:, tilt.variances.argmax()] * np.sqrt(tilt.variances.max())
    direction = aim / np.linalg.norm(aim)
    steps = np.geomspace(0.1, 4 * REACH, 2000)
    bend = (direction @ fitted.axes) ** 2 @ fitted.bends / 2
    failing = fitted.offset + steps * (direction @ fitted.slope) + steps**2 * bend < 0
    return direction, float(steps[failing.argmax()]) if failing.any() else REACH
