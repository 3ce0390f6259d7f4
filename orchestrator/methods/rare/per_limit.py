"""The direct search of each limit on its own, which does not wait for any draw to fail.

Three ways are tried, the cheapest first: a response surface of the pilot, a sum of one term for
each variable, and a design-point search from the worst draw. Enlarged sigmas can move a metric away
from its limit, as they do a sum of currents from its minimum, so none of them relies on that.
"""

import numpy as np

from orchestrator.estimators.quadric import Quadric, fit_quadric
from orchestrator.methods.rare.additive import PROBES, fit_additive, probe_axes
from orchestrator.methods.rare.boundary import REACH
from orchestrator.methods.rare.exploration import Exploration
from orchestrator.methods.rare.pilot import Pilot
from orchestrator.methods.rare.region import EXPLAINED, QuadricRegion
from orchestrator.methods.rare.simulator import Search, Simulator, Trials, ignoring
from orchestrator.methods.rare.surrogate import (
    CLOSE_FIT,
    EXACT_FIT,
    confirm_by_draws,
    confirm_on_ray,
    confirm_whole,
    localised,
)
from orchestrator.methods.rare.tracing import Tracer

_ROUGH_FIT = 0.3
"""A fit of many variables that leaves less than this share may only lack draws."""
_MORE_DRAWS = 110
"""It gets so many. They count as exploration, but fail often, since no region is known yet."""
_REMOTE = 1.5
"""A limit that is this many times the pilot's range beyond all of it is twenty sigmas away."""

Fit = tuple[Quadric, float] | None
"""A response surface, and the share of the variance that it leaves."""


def searches_of_limits(
    simulator: Simulator, pilot: Pilot, exploration: Exploration, tracer: Tracer, *, until: int
) -> list[Search[None]]:
    """One for each limit within reach, but for those of sums, which share their probes."""
    trials, size = pilot.trials, simulator.process.size
    with np.errstate(invalid="ignore"):
        remote = trials.margins.min(axis=0) > _REMOTE * np.ptp(trials.margins, axis=0)
    fits = {limit: _fit(trials, limit, tracer) for limit in np.flatnonzero(~remote).tolist()}
    left = {limit: fit[1] if fit else 1.0 for limit, fit in fits.items()}
    affordable = PROBES * size < 0.9 * (until - simulator.spent)
    sums = [k for k in fits if affordable and left[k] > EXACT_FIT and pilot.is_sum(k)]
    rough = [k for k in fits if k not in sums and EXACT_FIT < left[k] < _ROUGH_FIT]
    if rough and size > len(trials):
        simulator.together([exploration.draw(_MORE_DRAWS, [])], until=until)
        fits |= {limit: _fit(exploration.trials, limit, tracer) for limit in rough}
    searches = [_search(limit, fits[limit], pilot, tracer) for limit in fits if limit not in sums]
    return [*searches, _search_sums(sums, pilot, tracer)] if sums else searches


def refit_lone_regions(trials: Trials, tracer: Tracer) -> bool:
    """Try response surfaces again, once there are `trials` for more terms. True if one fits."""
    regions, improved = tracer.regions.peers, False
    limits = [region.limit for region in regions]
    for region in regions:
        limit, point = region.limit, region.nearest.points[0]
        if limit is None or limits.count(limit) > 1 or not region.smooth:
            continue
        fit = _fit(trials, limit, tracer) if isinstance(region, QuadricRegion) else None
        if fit and fit[1] < EXACT_FIT and fit[0].gradient(point).any():
            surface = localised(*fit, point, region.process)
            if abs(surface.at(point)) < EXPLAINED:
                better = QuadricRegion(region.process, limit, region.nearest, region.noise, surface)
                tracer.regions.replace(region, better)
                improved = True
    return improved


def _fit(trials: Trials, limit: int, tracer: Tracer) -> Fit:
    fit = fit_quadric(trials.points, trials.margins[:, limit], tracer.gradients.hints)
    if fit and fit[1] < 0.5 and fit[0].slope.any():
        tracer.gradients.remember(fit[0].slope)
    return fit


def _search(limit: int, fit: Fit, pilot: Pilot, tracer: Tracer) -> Search[None]:
    close, ignored = fit if fit and fit[1] < CLOSE_FIT else None, pilot.missed_at_nominal
    if not ignored[limit]:
        trials = pilot.trials.ignoring(ignored)
        yield from ignoring(ignored, _search_from_nominal(limit, close, trials, tracer))
    elif close and (region := (yield from confirm_whole(close[0], limit, tracer.gradients))):
        yield from tracer.accept(region, mirror=False)
    else:
        tracer.unsearched.add(limit)


def _search_from_nominal(limit: int, fit: Fit, trials: Trials, tracer: Tracer) -> Search[None]:
    with tracer.without_aim():
        region = (yield from confirm_on_ray(*fit, limit, tracer.gradients)) if fit else None
    if region is None:
        margins = np.nan_to_num(trials.margins[:, limit], nan=-np.inf)
        # Of failing draws the one that fails least, where a tangent says most of the boundary.
        missing = np.flatnonzero(margins < 0)
        worst = missing[margins[missing].argmax()] if len(missing) else margins.argmin()
        yield from tracer.follow(trials[int(worst)], limit)
    elif not tracer.regions.explain(region.nearest.points[0]):
        yield from tracer.accept(region)


def _search_sums(limits: list[int], pilot: Pilot, tracer: Tracer) -> Search[None]:
    gradients = tracer.gradients
    with tracer.without_aim():
        probes = yield from probe_axes(pilot.nominal, limits)
        for limit in limits:
            model = fit_additive(probes, limit, pilot.nominal, pilot.plain, gradients.process)
            if model and model.distance > REACH:
                continue
            if model and (region := (yield from confirm_by_draws(model, gradients.rng))):
                yield from tracer.accept(region, mirror=False)
            else:
                yield from _search(limit, None, pilot, tracer)
