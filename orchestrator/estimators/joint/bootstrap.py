"""How a joint yield would vary from one set of rows to the next.

The copula is refitted to resampled rows (Efron, 1979). Without a family, the frequencies of met and
missed limits get the Bayesian bootstrap (Rubin, 1981), and are raked to the marginals (Deming and
Stephan, 1940). Marginals travel as `shares`: for each metric, the probability of lying below its
limits, between them, and above them.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.stats import rankdata

from orchestrator.arrays import Floats, Ints
from orchestrator.estimators.joint.empirical import EmpiricalCopula
from orchestrator.estimators.joint.families import STRONGEST, WEAKEST, Copula, PairCopula
from orchestrator.estimators.joint.multinormal import GaussianCopula

BELOW, BETWEEN, ABOVE = range(3)
REPLICATES = 1000

_REFITS = 100
_MOST_ROWS = 1000
_STEP = 0.02
_SWEEPS = 100


def box_of(shares: Floats) -> tuple[Floats, Floats]:
    """The limits on the copula's uniforms."""
    low = shares[..., BELOW]
    return low, np.maximum(1 - shares[..., ABOVE], low)


def possible(yields: Floats, shares: Floats) -> Floats:
    """`yields` within Fréchet's bounds, which no dependence can take them beyond."""
    passing = shares[..., BETWEEN]
    least = np.maximum(1 - (1 - passing).sum(axis=-1), 0.0)
    return np.clip(yields, least, passing.min(axis=-1))


def refit(copula: PairCopula | GaussianCopula, ranks: Floats, rng: np.random.Generator) -> Copula:
    """A stack of `REPLICATES` copulas, refitted to rows drawn with replacement and ranked anew.

    Of many rows only some are drawn, and the spread is scaled down to match.
    """
    drawn = min(len(ranks), _MOST_ROWS)
    resampled = rankdata(ranks[rng.integers(len(ranks), size=(_REFITS, drawn))], axis=1)
    resampled /= drawn + 1
    scale, repeat = np.sqrt(drawn / len(ranks)), np.arange(REPLICATES) % _REFITS
    if isinstance(copula, GaussianCopula):
        spread = GaussianCopula.fit(resampled).correlation - copula.correlation
        return GaussianCopula((copula.correlation + scale * spread)[repeat])
    # One Newton step from the fitted strength is the refit, to within less than its own error.
    centre = max(float(copula.strength), WEAKEST + _STEP)
    left, middle, right = (
        replace(copula, strength=np.array(centre + step)).log_likelihood(
            resampled[..., 0], resampled[..., 1]
        )
        for step in (-_STEP, 0.0, _STEP)
    )
    curvature = max(float(np.mean(2 * middle - left - right)), 1e-9)
    steps = np.clip(_STEP * (right - left - np.mean(right - left)) / (2 * curvature), -1, 1)
    weakest = -STRONGEST if copula.family.name == "gaussian" else WEAKEST
    return replace(
        copula, strength=np.clip(copula.strength + scale * steps, weakest, STRONGEST)[repeat]
    )


@dataclass(frozen=True, slots=True)
class Patterns:
    """Replicates of how often each combination of met and missed limits occurs."""

    sides: Ints
    """Patterns by metrics: `BELOW`, `BETWEEN` or `ABOVE`. The first pattern meets every limit."""
    frequencies: Floats
    """Replicates by patterns."""

    @classmethod
    def draw(cls, rows: EmpiricalCopula, shares: Floats, rng: np.random.Generator) -> "Patterns":
        """The Bayesian bootstrap, with two rows' weight spread over the simplest patterns.

        For two limits that is Jeffreys' prior. Without it, what no row did could never happen.
        """
        low, high = box_of(shares)
        middle = (rows.start + rows.stop) / 2
        observed = BETWEEN - (middle < low).astype(np.int64) + (middle > high)
        simplest = _simplest(shares)
        every = np.vstack([simplest, observed])
        _, first, which = np.unique(_labels(every), return_index=True, return_inverse=True)
        weights = np.r_[np.full(len(simplest), 2 / len(simplest)), np.ones(len(observed))]
        order = np.argsort(first)
        frequencies = rng.dirichlet(np.bincount(which, weights)[order], REPLICATES)
        return cls(every[first[order]], frequencies)

    @property
    def shares(self) -> Floats:
        """The marginals of each replicate."""
        return np.stack([self.frequencies @ (self.sides == side) for side in range(3)], axis=-1)

    def yields_at(self, shares: Floats) -> Floats:
        """Each replicate's yield, once raked to these marginals. Raking keeps the odds ratios."""
        frequencies = self.frequencies.copy()
        for _ in range(_SWEEPS):
            before = frequencies[:, 0].copy()
            for metric, sides in enumerate(self.sides.T):
                present = frequencies @ np.eye(3)[sides]
                frequencies *= (shares[..., metric, :] / np.maximum(present, 1e-300))[:, sides]
            if np.abs(frequencies[:, 0] - before).max() < 0.02 * before.std():
                break
        return frequencies[:, 0]


def _simplest(shares: Floats) -> Ints:
    """The patterns that miss no limit, one, or one on each of two metrics."""
    misses = [(k, side) for k, row in enumerate(shares) for side in (BELOW, ABOVE) if row[side] > 0]
    pairs = [pair for pair in combinations(misses, 2) if pair[0][0] != pair[1][0]]
    patterns = [{}, *(dict([miss]) for miss in misses), *map(dict, pairs)]
    return np.array([[missed.get(k, BETWEEN) for k in range(len(shares))] for missed in patterns])


def _labels(patterns: Ints) -> Ints:
    """A number for each distinct row; far quicker than `unique` along an axis."""
    labels = np.zeros(len(patterns), dtype=np.int64)
    for column in patterns.T:
        labels = np.unique(3 * labels + column, return_inverse=True)[1]
    return labels
