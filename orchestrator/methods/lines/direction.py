"""The important direction of each failure region, as the normal of a plane at its design point.

A regression on plain samples gives the first-order reliability method's plane (Hasofer and Lind,
1974). A few trial lines then turn and move it onto the boundary.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.estimators.ridge import fit_effects
from orchestrator.estimators.sigma import normal_scores
from orchestrator.methods.lines.plane import ParallelLines, Plane, VariateSpace, Widening, distinct
from orchestrator.methods.lines.roots import Roots, find_roots
from orchestrator.methods.rare.boundary import REACH, crossing_along
from orchestrator.methods.rare.region import Region
from orchestrator.methods.rare.simulator import Search, Simulator, Trials
from orchestrator.methods.rare.tilt import Tilt

_LEAST_ROWS = 8
_POOR_FIT = 0.75
_WIDEST = 10.0


@dataclass(frozen=True, slots=True)
class TriedPlane:
    """A plane as trial lines left it."""

    plane: Plane
    cost: float
    """Simulations for each line."""
    crosses_again: bool
    """Whether some line passed again beyond its root, or failed before it."""


def planes_from(pilot: Trials, simulator: Simulator, space: VariateSpace) -> list[Plane]:
    """A plane for each limit that can be missed; none at all unless each of them has one."""
    guesses = [_fit_plane(pilot, limit, space) for limit in range(pilot.margins.shape[1])]
    for plane, margins in zip(guesses, pilot.margins.T, strict=True):
        if plane is None and not _out_of_reach(margins):
            return []
    planes = [plane for plane in guesses if plane and not _extrapolated(plane, pilot)]
    distant = [plane for plane in guesses if plane and _extrapolated(plane, pilot)]
    if distant:
        nominal = simulator.simulate(np.zeros((1, space.process.size)))
        rays = [] if nominal.failed[0] else [_along_ray(p, nominal, space) for p in distant]
        found = simulator.together(rays, until=simulator.spent + simulator.left // 2)
        if len(found) < len(rays):
            return []
        planes += filter(None, found or distant)
    return with_mirrors(distinct(planes), simulator)


def planes_of(region: Region, space: VariateSpace) -> list[Plane | None]:
    """The planes that touch a region at its design points: two if it bends round a saddle."""
    point, normal, tilt = region.nearest.points[0], region.normal, region.proposal()
    plane = space.plane(normal, float(normal @ point), region.limit)
    if plane is None or not isinstance(tilt, Tilt):
        return [plane]
    wide = (tilt.variances > 1.1) & ~tilt.axes[space.process.bounded].any(axis=0)
    if wide.sum() == 1 and abs((axis := tilt.axes[:, wide][:, 0]) @ (point - tilt.centre)) > 1.5:
        other = point - 2 * axis * (axis @ (point - tilt.centre))
        turned = normal - 2 * axis * (axis @ normal)
        return [plane, space.plane(turned, float(turned @ other), region.limit)]
    if not wide.any():
        return [plane]
    # What the axes have along the normal would only add noise to the weights.
    across = tilt.axes[:, wide] - np.outer(plane.normal, plane.normal @ tilt.axes[:, wide])
    across[space.process.bounded] = 0
    extra = np.sqrt(np.minimum(tilt.variances[wide], _WIDEST) - 1)
    axes, sizes, _ = np.linalg.svd(across * extra, full_matrices=False)
    return [replace(plane, widening=Widening(axes, 1 + sizes**2))]


def _fit_plane(pilot: Trials, limit: int, space: VariateSpace) -> Plane | None:
    """By the margins or their ranks, which undo a distortion and put a missing margin lowest."""
    margins = pilot.margins[:, limit]
    measured = np.isfinite(margins)
    scores = normal_scores(np.where(measured, margins, np.nan))
    fits = [
        fit_effects(points, response, weak=space.process.size, enough=0.01)
        for points, response in (
            (pilot.points[measured], margins[measured]),
            (pilot.points, scores),
        )
        if len(response) >= _LEAST_ROWS and np.ptp(response) > 0
    ]
    best = min(fits, key=lambda fit: fit.unexplained, default=None)
    plane = space.plane(-best.coefficients, 0.0, limit) if best else None
    if best is None or plane is None or best.unexplained > _POOR_FIT:
        return None
    positions, passing = pilot.points @ plane.normal, float(np.mean(margins >= 0))
    offset = float(np.quantile(positions, passing))
    if passing == 1 and (slope := np.polyfit(positions, margins, 1)[0]) < 0:
        offset += margins.min() / -slope
    return space.plane(plane.normal, offset, limit)


def _out_of_reach(margins: Floats) -> bool:
    return bool(np.isfinite(margins).all() and margins.min() >= REACH * margins.std())


def _extrapolated(plane: Plane, pilot: Trials) -> bool:
    return bool((pilot.margins[:, plane.limit] >= 0).all())


def _along_ray(plane: Plane, nominal: Trials, space: VariateSpace) -> Search[Plane | None]:
    crossing = yield from crossing_along(nominal, plane.normal, plane.offset, space.process)
    if crossing is None:
        return None
    return space.plane(plane.normal, float(plane.normal @ crossing.point), plane.limit)


def with_mirrors(planes: list[Plane], simulator: Simulator) -> list[Plane]:
    """One limit on a magnitude, such as abs(offset), is missed on both sides of the nominal."""
    mirrors = [plane.mirrored() for plane in planes if plane.offset > 0]
    if not mirrors or len(mirrors) > simulator.left // 4:
        return planes
    probes = np.array([(mirror.offset + 1) * mirror.normal for mirror in mirrors])
    trials = simulator.simulate(simulator.process.normals(probes))
    new = trials.failed & (np.max([plane.beyond(trials.points) for plane in planes], axis=0) < 0)
    return distinct([*planes, *(m for m, found in zip(mirrors, new, strict=True) if found)])


def try_lines(
    plane: Plane,
    planes: Sequence[Plane],
    space: VariateSpace,
    budget: int,
    rng: np.random.Generator,
) -> Search[TriedPlane]:
    """Turn and move the plane onto the roots of a few lines, which then serve no further."""
    searching = 3 * budget // 4
    count = max(searching // 4, 2)
    bundle = ParallelLines.draw(
        plane, planes, space, rng.standard_normal((count, space.process.size))
    )
    roots = yield from find_roots(bundle, searching, rng)
    again = yield from _crosses_again(bundle, roots, (budget - searching) // 4)
    cost = max(roots.simulations / count, 1.0)
    if not roots.crossing.any():
        return TriedPlane(plane, max(cost, 4), again)
    better, spread = _through_roots(bundle, roots, space)
    stride = float(np.clip(2 * spread, 0.3 / max(plane.tilt, 1), 1.0))
    better = replace(better, stride=stride)
    slopes = roots.slopes[roots.crossing]
    if np.isfinite(slopes).mean() <= 0.5:
        return TriedPlane(better, max(cost, 6), again)
    slope = np.nanmedian(slopes) / (better.normal @ bundle.direction)
    return TriedPlane(replace(better, slope=float(slope)), cost, again)


def _through_roots(bundle: ParallelLines, roots: Roots, space: VariateSpace) -> tuple[Plane, float]:
    """The plane that fits the roots, and their spread about it."""
    plane = bundle.plane
    bases, positions = bundle.bases[roots.crossing], roots.positions[roots.crossing]
    if plane.widening:  # its lines were drawn to be outlying, and say little of the design point
        return plane, float(positions.std())
    if len(positions) >= _LEAST_ROWS and positions.std() > 1e-4:
        fit = fit_effects(bases, positions, weak=space.process.size, enough=0.01)
        lean = fit.coefficients - (fit.coefficients @ bundle.direction) * plane.normal
        turned = space.plane(plane.normal - lean, fit.intercept, plane.limit)
        if turned and fit.unexplained < 0.3 and not lean[space.process.two_point].any():
            return turned, float(fit.residuals.std())
    moved = space.plane(plane.normal, float(np.median(positions)), plane.limit)
    return moved or plane, float(positions.std()) if len(positions) > 2 else plane.stride


def _crosses_again(bundle: ParallelLines, roots: Roots, most: int) -> Search[bool]:
    """Probes on both sides of some roots: close ones for noise, far ones for a second boundary."""
    found = np.flatnonzero(roots.crossing & (roots.doubts == 0))[:most]
    near = 0.3 / max(bundle.plane.tilt, 1)
    lines, steps = np.tile(found, 4), np.repeat([near, -near, 1.0, -1.5], len(found))
    positions = roots.positions[lines] + steps + np.sign(steps) * roots.slack[lines]
    inside = (bundle.start[lines] < positions) & (positions < bundle.stop[lines])
    if not inside.any():
        return False
    trials = yield bundle.points(lines[inside], positions[inside])
    # Before the root, near another plane's share of the line, another limit may well be missed.
    limit = bundle.plane.limit
    early = trials.failed if limit is None else trials.margins[:, limit] < 0
    return bool(np.where(steps[inside] > 0, ~trials.failed, early).any())
