"""From the lines' probabilities to the failure probability and its interval."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import log_ndtr, logsumexp

from orchestrator.arrays import Floats
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.importance import mean_estimate
from orchestrator.methods.lines.bundle import Bundle
from orchestrator.methods.lines.plane import Plane
from orchestrator.methods.lines.roots import Roots

# Roots are found only to a tolerance, from margins of six digits.
_LEAST_ERROR = 0.002
# How far from the middle of their last brackets the roots may lie on average, in brackets.
_LEAN = 0.15
_SIGMAS = np.linspace(-14, 14, 281)


@dataclass(slots=True)
class Tally:
    """The lines through one plane."""

    plane: Plane
    failing: Floats = field(default_factory=lambda: np.zeros(0))
    beyond_plane: Floats = field(default_factory=lambda: np.zeros(0))
    roots: Floats = field(default_factory=lambda: np.zeros(0))
    """Of the lines that cross."""
    doubt: float = 0.0
    simulations: int = 0
    errors: int = 0

    def __len__(self) -> int:
        return len(self.failing)

    def add(self, bundle: Bundle, roots: Roots) -> None:
        self.failing = np.append(self.failing, bundle.mass(roots.positions, bundle.stop))
        self.beyond_plane = np.append(self.beyond_plane, bundle.beyond_plane())
        self.roots = np.append(self.roots, roots.positions[roots.crossing])
        self.doubt += float(roots.doubts.sum() + _LEAN * roots.brackets.sum())
        self.simulations += roots.simulations
        self.errors += roots.errors

    def terms(self) -> tuple[Floats, float]:
        """Each line's probability, and the error that they may all share.

        Among bounded variables, lines differ in length and so in probability even where the
        boundary is flat. The saddle point gives the plane's probability without that noise, so each
        line is scaled to it, unless that would cost more in error than it saves.
        """
        mean, flat, tail = self.failing.mean(), self.beyond_plane.mean(), self.plane.tail
        doubt = self.doubt / len(self)
        if mean > 0 and flat > 0:
            relative = 1 + self.failing / mean - self.beyond_plane / flat
            scaled, error = relative * mean * tail.probability / flat, tail.error * mean / flat
            if 2 * scaled.std() + error * np.sqrt(len(self)) < 2 * self.failing.std():
                return scaled, doubt + error
        return self.failing, doubt

    @property
    def probability(self) -> float:
        return float(self.terms()[0].mean())

    @property
    def foreseen_variance(self) -> float:
        """One line's variance over the squared mean, if the roots were normally distributed.

        Where roots spread widely, the few lines that carry the mean are seldom among those drawn,
        and the terms' own variance is far too small.
        """
        if len(self.roots) < 3 or self.plane.widening is not None:
            return 0.0
        chances = log_ndtr(-self.roots.mean() - self.roots.std(ddof=1) * _SIGMAS)
        weights = -(_SIGMAS**2) / 2 - logsumexp(-(_SIGMAS**2) / 2)
        return float(np.expm1(logsumexp(weights + 2 * chances) - 2 * logsumexp(weights + chances)))


def effective_lines(tallies: Sequence[Tally]) -> float:
    """How many equal lines the sum rests on, as they were drawn or as their roots foretell."""
    terms, floor, _ = _pooled(tallies)
    mean = terms.mean()
    return len(terms) / (1 + max(float(np.var(terms / mean)), floor)) if mean > 0 else 0.0


def estimate(tallies: Sequence[Tally]) -> Estimate:
    terms, floor, shared = _pooled(tallies)
    found = mean_estimate(terms, least_variance=floor)
    shared += _LEAST_ERROR * min(found.estimate, 1 - found.estimate)
    return Estimate(found.estimate, max(found.low - shared, 0.0), min(found.high + shared, 1.0))


def _pooled(tallies: Sequence[Tally]) -> tuple[Floats, float, float]:
    """Terms whose mean is the sum over the planes, and varies as that sum does."""
    lines = sum(map(len, tallies))
    each, shared = zip(*(tally.terms() for tally in tallies), strict=True)
    total = sum(terms.mean() for terms in each)
    pooled = np.concatenate([total + (terms - terms.mean()) * lines / len(terms) for terms in each])
    floor = sum(
        tally.foreseen_variance * (terms.mean() / (total or 1.0)) ** 2 * lines / len(terms)
        for tally, terms in zip(tallies, each, strict=True)
    )
    return pooled, float(floor), float(sum(shared))
