"""Improving the regions' models from the draws that were aimed at them.

Those draws are the right data for it: they show the boundary as the real spread of all the other
variables sees it, with its curvature and with effects too weak for any search to notice. This is
the adaptive response surface of Bucher and Bourgund (1990), with a sparse fit.
"""

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.estimators.monotone import informative, residuals_about
from orchestrator.estimators.quadric import PAIRED, fit_quadric
from orchestrator.methods.rare.gradient import NOISY_STEP, Gradients, Tangent
from orchestrator.methods.rare.region import EXPLAINED, QuadricRegion, Region
from orchestrator.methods.rare.simulator import Search, Trials
from orchestrator.methods.rare.surrogate import localised

_LEAST_ROWS, _MOST_ROWS = 40, 1500
"""For a new fit. More would resolve weaker effects, at more arithmetic."""
_GAIN = 0.75
"""A new model must cut the error to this share, since the draws so far are given up for it."""
_REFUTED = 0.02
"""A model that calls over this share of the passing draws failures is believed only locally."""


def bend_probes(
    region: Region, trials: Trials, gradients: Gradients
) -> list[Search[Tangent | None]]:
    """Gradients at some of `trials`, for a fit that cannot tell in which directions a margin bends.

    They differ in just those directions, which are the active subspace of Constantine (2015).
    """
    limit = region.limit
    if limit is None or gradients.steps[limit] > NOISY_STEP or region.process.size <= PAIRED:
        return []
    rows = np.flatnonzero(informative(trials.margins[:, limit]))[-PAIRED:]
    return [gradients.measure(trials[row], limit) for row in rows.tolist()]


def refitted(region: Region, trials: Trials, hints: Floats, passed: Floats) -> Region:
    """A model of `region` from the `trials` aimed at it, or `region` unless that is much better.

    `passed` are points from all over that are known to pass.
    """
    if region.limit is None:
        return region
    trials = trials[-_MOST_ROWS:]
    margins = trials.margins[:, region.limit]
    if np.count_nonzero(usable := informative(margins)) < _LEAST_ROWS:
        return region
    fit, expected = fit_quadric(trials.points, margins, hints), region.at(trials.points)
    centre = trials.points[np.argsort(np.abs(np.nan_to_num(margins)))[: len(trials) // 2]].mean(0)
    if not fit or fit[1] > 0.6 or not fit[0].gradient(centre).any():
        return region
    surface = localised(*fit, centre, region.process)
    if np.mean(surface.at(passed) < -EXPLAINED) > _REFUTED:  # exact here, but not everywhere
        surface = fit[0].in_sigmas(centre).around(centre, straight=region.process.bounded)
    better = QuadricRegion(region.process, region.limit, region.nearest, surface.noise, surface)
    fresh = better.at(trials.points)
    errors = [residuals_about(margins[usable], each[usable]).std() for each in (expected, fresh)]
    wrong = [np.count_nonzero((each < 0) != trials.failed) for each in (expected, fresh)]
    improved = max(errors[1], surface.noise) < _GAIN * errors[0] and wrong[1] < wrong[0]
    kept = better.explains(region.nearest.points[0])
    return better if improved and kept else region
