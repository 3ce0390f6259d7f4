"""Each copula family fitted to the ranks, and how well it fits.

The fit is by pseudo-maximum likelihood (Genest, Ghoudi and Rivest, 1995), and the order by Akaike's
information criterion.

For three or more metrics, it is by the correlations of the normal scores. The paper's score, 2(ln
MSE + k), comes from the gaps to the rows' own joint distribution on a grid of 19 × 19. A fit is bad
if a gap there exceeds both four standard errors and 0.2 points of yield.
"""

from dataclasses import dataclass
from itertools import combinations
from math import log

import numpy as np
from scipy.optimize import minimize_scalar

from orchestrator.arrays import Floats
from orchestrator.estimators.joint.empirical import EmpiricalCopula
from orchestrator.estimators.joint.families import (
    CANDIDATES,
    GAUSSIAN,
    STRONGEST,
    WEAKEST,
    Family,
    PairCopula,
)
from orchestrator.estimators.joint.multinormal import GaussianCopula

_LEVELS = np.arange(1, 20) / 20
# The right family strays this many standard errors somewhere on the grid in under 1% of samples.
_SIGNIFICANT = 4.0
# With enough rows every family is rejected; a smaller gap than this in yield is not called bad.
_MATERIAL = 0.002


@dataclass(frozen=True, slots=True)
class CopulaFit:
    """One candidate at its best parameter."""

    name: str
    copula: PairCopula | GaussianCopula
    log_likelihood: float
    parameters: int
    mse: float
    """The mean squared gap to the rows' own joint distribution, over a grid of limits."""
    largest_gap: float
    bad: bool
    """Whether some gap is both more than chance and large enough to matter."""

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.log_likelihood

    @property
    def mse_score(self) -> float:
        """What the paper calls AIC (its eq. 16)."""
        return 2 * (log(max(self.mse, 1e-30)) + self.parameters)


def fit_copulas(rows: EmpiricalCopula) -> tuple[CopulaFit, ...]:
    """Every candidate, the best by AIC first. Three or more metrics have only the Gaussian."""
    ranks = rows.ranks
    if ranks.shape[1] > 2:
        return (_fit_many(rows),)
    u, v = np.ascontiguousarray(ranks.T)
    observed, falling, fits = _observed(rows, 0, 1), np.cov(u, v)[0, 1] < 0, []
    for name, (family, rotation) in CANDIDATES.items():
        copula = _fit_pair(family, 90 if family.signed and falling else rotation, u, v)
        verdict = _judge(_expected(copula), observed, len(u))
        fits.append(CopulaFit(name, copula, float(copula.log_likelihood(u, v)), 1, *verdict))
    return tuple(sorted(fits, key=lambda fit: fit.aic))


def _fit_pair(family: Family, rotation: int, u: Floats, v: Floats) -> PairCopula:
    def cost(strength: float) -> float:
        return -float(PairCopula(family, rotation, np.array(strength)).log_likelihood(u, v))

    # A family that leans the wrong way is best at independence, which a search nears only slowly.
    strength = WEAKEST
    if cost(1e-4) < cost(WEAKEST) or family.signed:
        strength = minimize_scalar(cost, bounds=(WEAKEST, STRONGEST), options={"xatol": 1e-4}).x
    return PairCopula(family, rotation, np.array(strength))


def _fit_many(rows: EmpiricalCopula) -> CopulaFit:
    ranks = rows.ranks
    copula = GaussianCopula.fit(ranks)
    pairs = list(combinations(range(ranks.shape[1]), 2))
    strengths = np.arctanh([copula.correlation[pair] for pair in pairs])
    expected = np.array([_expected(PairCopula(GAUSSIAN, 0, strength)) for strength in strengths])
    observed = np.array([_observed(rows, *pair) for pair in pairs])
    verdict = _judge(expected, observed, len(ranks))
    return CopulaFit(GAUSSIAN.name, copula, copula.log_likelihood(ranks), len(pairs), *verdict)


def _expected(copula: PairCopula) -> Floats:
    grid = np.stack(np.meshgrid(_LEVELS, _LEVELS, indexing="ij"), axis=-1)
    return copula.box(np.zeros_like(grid), grid)


def _observed(rows: EmpiricalCopula, first: int, second: int) -> Floats:
    across, down = (rows.within(metric, np.zeros(1), _LEVELS) for metric in (first, second))
    return across @ down.T / len(rows.start)


def _judge(expected: Floats, observed: Floats, rows: int) -> tuple[float, float, bool]:
    u, v = _LEVELS[:, None], _LEVELS
    quadrants = np.array([expected, u - expected, v - expected, 1 - u - v + expected]) * rows
    # The variance of one cell of a two-by-two table whose margins are fixed, as ranks fix them.
    error = np.sqrt(1 / (1 / (np.maximum(quadrants, 0.0) + 1)).sum(axis=0)) / rows
    gap = np.abs(observed - expected)
    bad = (gap > np.maximum(_SIGNIFICANT * error + 1 / rows, _MATERIAL)).any()
    return float(np.mean(gap**2)), float(gap.max()), bool(bad)
