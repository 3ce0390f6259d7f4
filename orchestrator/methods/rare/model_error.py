"""How likely a point is to fail, given what a region's model says of it.

A probit regression of failure on the modelled margin, by maximum likelihood on a grid, sums up what
the model gets wrong. The margins' residuals add a long tail, which pass or fail is slow to show.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.estimators.monotone import informative, residuals_about
from orchestrator.methods.rare.region import EXPLAINED, Region
from orchestrator.methods.rare.simulator import Trials

LEAST_SPREAD = 0.03
"""In sigmas. No model is believed more closely, which costs a few draws and guards the interval."""
_SPREADS = np.geomspace(LEAST_SPREAD, 1, 9)
_LOWEST_SHIFT = -1.0
"""A region that fails only further out is likelier to be thin, which the ceiling allows for."""
_CEILINGS = np.array([1.0, 0.65, 0.4, 0.22, 0.11, 0.04])
_PARSIMONY = 8.0
"""The log-likelihood that a sigma of spread must earn, as a wide one sends the draws astray."""
_GLITCH_SPREAD = 0.15
"""In sigmas, how much a glitch may differ from those that were seen."""
_LEAST_ROWS, _MOST_ROWS = 40, 1500
"""For an error of a region's own. More are steadier, but cost arithmetic."""
_LEAST_FAILURES = 10
"""Fewer cannot tell a shift from a spread, only how often the model is right."""
_NEAR = 0.7
"""In sigmas from the boundary. Errors further away say little of those that matter."""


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

    def fitted(rows: Bools) -> ModelError:
        if np.count_nonzero(rows) < _LEAST_ROWS:
            return guess
        expected, own = predicted.margins[rows], trials[rows]
        error = guess.fitted(expected, own.failed)
        if guess.glitch_rate:  # which already allows for the long tail
            return error
        return replace(error, shortfalls=_shortfalls(own, expected, limits[predicted.owners[rows]]))

    shared = fitted(few[predicted.owners])
    return [shared if rare else fitted(predicted.owners == n) for n, rare in enumerate(few)]


def _shortfalls(trials: Trials, expected: Floats, limits: Ints) -> Floats:
    """Of the commonest of the `limits` that describe the trials, in which -1 stands for none."""
    limit = int(np.bincount(limits + 1).argmax()) - 1
    rows = (limits == limit) & (np.abs(expected) < _NEAR)
    usable = informative(margins := trials.margins[rows, limit])
    if limit < 0 and np.any(trials.failed & (expected > EXPLAINED)):
        # Without margins, a failure well in front of the model shows by how much at the least.
        return np.sort(np.where(trials.failed, np.clip(expected, 0, _NEAR), 0))
    if limit < 0 or rows.sum() < _LEAST_ROWS or usable.sum() < _LEAST_ROWS // 2:
        return np.zeros(0)
    return np.sort(-residuals_about(margins[usable], expected[rows][usable]))
