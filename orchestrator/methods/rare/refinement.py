"""Improving the regions' models from the draws that were aimed at them.

Those draws are the right data for it: they show the boundary as the real spread of all the other
variables sees it, with its curvature and with effects too weak for any search to notice.
"""

from dataclasses import dataclass, replace

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.estimators.quadric import fit_quadric, informative
from orchestrator.methods.rare.boundary import distances
from orchestrator.methods.rare.ledger import Ledger, Trials
from orchestrator.methods.rare.region import Region, localised
from orchestrator.methods.rare.tilt import Mixture, Tilt

_LEAST_ROWS = 40
_MOST_ROWS = 4000
_BISECTIONS = 6
_SPAN = 4.0


@dataclass(frozen=True, slots=True)
class Model:
    """A region and the draws, from every stage so far, that its surface may be fitted to."""

    region: Region
    points: Floats
    margins: Floats
    fitted: int = 0
    """How many rows the last fit had."""

    @classmethod
    def of(cls, region: Region) -> "Model":
        # Residuals from the pilot, at enlarged sigmas, say little of those to come.
        region = replace(region, surface=replace(region.surface, residuals=np.zeros(1)))
        return cls(region, np.zeros((0, region.tilt.process.size)), np.zeros(0))

    def seeing(self, points: Floats, margins: Floats) -> "Model":
        points, margins = np.vstack([self.points, points]), np.concatenate([self.margins, margins])
        return replace(self, points=points[:_MOST_ROWS], margins=margins[:_MOST_ROWS])


def misjudged(region: Region, trials: Trials) -> int:
    """How many of `trials` are on the wrong side of the region's surface, and not by a hair."""
    expected = region.surface.at(trials.points)
    return int(np.count_nonzero(np.where(trials.failed, expected, -expected) > 0.12))


def bisected(model: Model, trials: Trials, ledger: Ledger) -> Model:
    """Make margins for a region that has none, out of a third of the budget at most."""
    count = min(len(trials), ledger.left // (3 * _BISECTIONS), max(len(model.margins), 150))
    if count < _LEAST_ROWS:
        return model
    points, gradient = trials.points[:count], model.region.surface.slope
    step = -_SPAN * gradient / np.linalg.norm(gradient)
    (found,) = ledger.together([distances(points, step, rounds=_BISECTIONS)], until=ledger.samples)
    return model.seeing(points[np.isfinite(found)], found[np.isfinite(found)])


def refitted(model: Model, hints: Floats) -> Model:
    """The model after a new fit, if it has enough new rows for one, and the fit is of any use."""
    rows = len(model.margins)
    if np.count_nonzero(informative(model.margins)) < _LEAST_ROWS or rows < 1.45 * model.fitted:
        return model
    region, process = model.region, model.region.tilt.process
    fit = fit_quadric(model.points, model.margins, hints)
    if fit and fit[1] < 0.6 and fit[0].gradient(region.tilt.centre).any():
        surface = localised(*fit, region.tilt.centre, process)
        region = replace(region, surface=surface, tilt=Tilt.towards(surface, process))
    return replace(model, region=region, fitted=rows)


def forecast(
    regions: list[Region], current: Mixture, rng: np.random.Generator
) -> tuple[float, float]:
    """One term's relative variance under `current`, and under the regions' own mixture.

    Both come from the models and their residuals, without simulating. This sees large weights
    that real draws would meet too seldom to reveal, yet often enough to spoil an interval.
    """
    own = Mixture.of([region.tilt for region in regions])
    points = own.tilts[0].process.variates(own.draw(rng, 1200))
    weights, sources = own.weigh(points)
    chance = np.zeros(len(points))
    for number, region in enumerate(regions):
        expected = region.surface.at(points[sources == number])
        residuals = np.sort(region.surface.residuals)
        chance[sources == number] = np.searchsorted(residuals, -expected) / len(residuals)
    mass = weights * chance
    if not mass.any():
        return 0.0, np.inf
    shares = mass / mass.sum() / mass.mean()
    return float(shares @ current.weigh(points)[0]) - 1, float(shares @ weights) - 1
