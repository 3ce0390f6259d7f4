"""Improving the regions' models from the draws that were aimed at them.

Those draws are the right data for it: they show the boundary as the real spread of all the other
variables sees it, with its curvature and with effects too weak for any search to notice. What the
models still get wrong is summed up by a probit regression of failure on the modelled margin.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.estimators.monotone import informative, residuals_about
from orchestrator.estimators.quadric import PAIRED, fit_quadric
from orchestrator.methods.rare.gradient import NOISY_STEP, Gradients, Tangent
from orchestrator.methods.rare.region import QuadricRegion, Region
from orchestrator.methods.rare.simulator import Search, Trials
from orchestrator.methods.rare.surrogate import localised

LEAST_SPREAD = 0.03
"""In sigmas. No model is believed more closely, which costs a few draws and guards the interval."""
_SPREADS = np.geomspace(LEAST_SPREAD, 1, 9)
_LOWEST_SHIFT = -1.0
"""A region that fails only further out is likelier to be thin, which the ceiling allows for."""
_CEILINGS = np.array([1.0, 0.65, 0.4, 0.22, 0.11, 0.04])
_PARSIMONY = 8.0
"""The log-likelihood that a sigma of spread must earn, as a wide one sends the draws astray."""
_GLITCH_SPREAD = 0.15
_LEAST_ROWS, _MOST_ROWS = 40, 1500
"""For a new fit. More would resolve weaker effects, at more arithmetic."""
_LEAST_FAILURES = 10
"""Fewer cannot tell a shift from a spread, only how often the model is right."""
_NEAR = 0.7
"""In sigmas from the boundary. Errors further away say little of those that matter."""
_GAIN = 0.75
"""A new model must cut the error to this share, since the draws so far are given up for it."""


@dataclass(frozen=True, slots=True, eq=False)
class ModelError:
    """How likely a point is to fail, given its modelled margin in sigmas."""

    spread: float
    shift: float = 0.0
    """The modelled margin at which the real one runs out."""
    ceiling: float = 1.0
    """The chance deep in a region: below 1 for a window, or a corner with an unknown face."""
    glitches: Floats = field(default_factory=lambda: np.zeros(0))
    """By how much a margin may be off at random, each as likely as the others."""
    glitch_rate: float = 0.0
    shortfalls: Floats = field(default_factory=lambda: np.zeros(0))
    """By how much real margins fell short of the model's, in ascending order. They show a long
    tail, as from a bend or a kink, well before pass or fail does."""

    @property
    def scatter(self) -> float:
        """The standard deviation, by pass or fail or by the margins."""
        return max(self.spread, float(self.shortfalls.std()) if len(self.shortfalls) else 0.0)

    def chance(self, margins: Floats) -> Floats:
        chance: Floats = self.ceiling * ndtr((self.shift - margins) / self.spread)
        if count := len(self.shortfalls):
            marks = np.append(self.shortfalls, 1.25 * self.shortfalls[-1] + LEAST_SPREAD)
            exceeded = np.interp(margins - self.shift, marks, np.arange(count, -1, -1) / count)
            chance = np.maximum(chance, self.ceiling * exceeded)
        return chance + (1 - chance) * self._by_glitch(margins) if self.glitch_rate else chance

    def fitted(self, margins: Floats, failed: Bools) -> "ModelError":
        """The likeliest error, given which of the draws at `margins` failed."""
        margins, failed = margins[-_MOST_ROWS:], failed[-_MOST_ROWS:]
        if failed.sum() < _LEAST_FAILURES:
            share = (failed.sum() + 1) / (self.chance(margins).sum() + 1)
            return replace(self, ceiling=float(np.clip(share, _CEILINGS[-1], 1)))
        order = np.argsort(margins)
        best_cut = margins[order][np.cumsum(np.where(failed, 1, -1)[order]).argmax()]
        offsets = _SPREADS[:, None] * np.array([-1, 0, 1])
        shifts = np.hstack([best_cut + offsets, offsets])
        rough = self._likeliest(margins, failed, _SPREADS[:, None], shifts, _CEILINGS)
        spreads = np.maximum(rough.spread * np.geomspace(0.7, 1.4, 7)[:, None], LEAST_SPREAD)
        shifts = rough.shift + rough.spread * np.linspace(-0.6, 0.6, 7)
        return self._likeliest(margins, failed, spreads, shifts, np.array([rough.ceiling]))

    def _likeliest(
        self, margins: Floats, failed: Bools, spreads: Floats, shifts: Floats, ceilings: Floats
    ) -> "ModelError":
        spreads, shifts = map(
            np.ravel, np.broadcast_arrays(spreads, np.maximum(shifts, _LOWEST_SHIFT))
        )
        chances = ndtr((shifts[:, None] - margins) / spreads[:, None])
        # A stray draw must not widen the spread of all: it has its own weight in the estimate.
        floor = np.maximum(self._by_glitch(margins), 1e-3)
        likelihoods = []
        for ceiling in ceilings:
            chance = np.clip(ceiling * chances, floor, 1 - 1e-3)
            likelihoods.append(np.log(np.where(failed, chance, 1 - chance)).sum(axis=1))
        row, best = divmod(int(np.argmax(likelihoods - _PARSIMONY * spreads)), len(spreads))
        return replace(self, spread=spreads[best], shift=shifts[best], ceiling=ceilings[row])

    def _by_glitch(self, margins: Floats) -> Floats:
        spread = np.hypot(self.spread, _GLITCH_SPREAD)
        each = ndtr((self.glitches[:, None] + self.shift - margins) / spread)
        chance: Floats = self.glitch_rate * each.sum(axis=0) / max(len(self.glitches), 1)
        return chance


@dataclass(frozen=True, slots=True)
class Prediction:
    """For each of some points, the region that expects the least margin of it, and that margin."""

    owners: Ints
    margins: Floats

    @classmethod
    def of(cls, regions: Sequence[Region], points: Floats) -> "Prediction":
        margins = np.array([region.at(points) for region in regions])
        return cls(margins.argmin(axis=0), margins.min(axis=0))

    def join(self, other: "Prediction") -> "Prediction":
        owners = np.append(self.owners, other.owners)
        return Prediction(owners, np.append(self.margins, other.margins))

    def chance(self, errors: Sequence[ModelError]) -> Floats:
        """Of failing, given each region's error."""
        chances = np.zeros(len(self.margins))
        for error in dict.fromkeys(errors):
            own = np.array([each is error for each in errors])[self.owners]
            chances[own] = error.chance(self.margins[own])
        return chances


def fit_errors(regions: Sequence[Region], trials: Trials, guess: ModelError) -> list[ModelError]:
    """Each region's own error or, for those with few of the `trials`, the one that they share."""
    predicted = Prediction.of(regions, trials.points)
    few = np.bincount(predicted.owners, minlength=len(regions)) < _LEAST_ROWS

    limits = np.array([-1 if r.limit is None or not r.smooth else r.limit for r in regions])
    limits, near = limits[predicted.owners], np.abs(predicted.margins) < _NEAR

    def fitted(rows: Bools) -> ModelError:
        if np.count_nonzero(rows) < _LEAST_ROWS:
            return guess
        error = guess.fitted(predicted.margins[rows], trials.failed[rows])
        rows = rows & (limits == np.bincount(limits[rows] + 1).argmax() - 1) & near
        if np.count_nonzero(rows) < _LEAST_ROWS or (limit := limits[rows][0]) < 0:
            return error
        usable = informative(margins := trials.margins[rows, limit])
        if usable.sum() < _LEAST_ROWS // 2:
            return error
        residuals = residuals_about(margins[usable], predicted.margins[rows][usable])
        return replace(error, shortfalls=np.sort(-residuals)) if not guess.glitch_rate else error

    shared = fitted(few[predicted.owners])
    return [shared if rare else fitted(predicted.owners == n) for n, rare in enumerate(few)]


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


def refitted(region: Region, trials: Trials, hints: Floats) -> Region:
    """A model of `region` from the `trials` aimed at it, or `region` unless that is much better."""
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
    better = QuadricRegion(region.process, region.limit, region.nearest, surface.noise, surface)
    fresh = better.at(trials.points)
    errors = [residuals_about(margins[usable], each[usable]).std() for each in (expected, fresh)]
    wrong = [np.count_nonzero((each < 0) != trials.failed) for each in (expected, fresh)]
    improved = max(errors[1], surface.noise) < _GAIN * errors[0] and wrong[1] < wrong[0]
    kept = better.explains(region.nearest.points[0])
    return better if improved and kept else region
