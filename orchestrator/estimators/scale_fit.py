"""The scaled-sigma model log P(s) = α + β·log s + γ/s² (Sun, Li, Liu, Luo and Gu, 2013)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtri, xlogy

from orchestrator.arrays import Floats
from orchestrator.estimators.estimate import Estimate, Z

# How far (α, β) move between two related designs, even when both are known exactly.
_DRIFT = np.diag([0.2**2, 0.1**2])
CONFLICT = 9.21
"""The χ² of two degrees of freedom that is exceeded once in a hundred."""


@dataclass(frozen=True, slots=True)
class Counts:
    """How many of the samples at each scale failed."""

    scales: Floats
    samples: Floats
    failures: Floats


@dataclass(frozen=True, slots=True)
class ScaleFit:
    """(α, β, γ), and their covariance."""

    coefficients: Floats
    covariance: Floats

    def at(self, scale: float) -> Estimate:
        """The probability of failure at `scale`; 1 is the true process."""
        terms = _terms(np.array([scale]))[0]
        spread = Z * np.sqrt(max(terms @ self.covariance @ terms, 0))
        logs = terms @ self.coefficients + np.array([0, -spread, spread])
        return Estimate(*np.exp(np.clip(logs, -700, 0)).tolist())

    def misfit(self, counts: Counts) -> tuple[float, float | None]:
        """The deviance and its p-value, which is None if three scales leave nothing to check."""
        expected = counts.samples * _probabilities(counts.scales, self.coefficients)
        passes = counts.samples - counts.failures
        deviance = 2 * np.sum(
            xlogy(counts.failures, counts.failures / expected)
            + xlogy(passes, passes / (counts.samples - expected))
        )
        spare = len(counts.scales) - 3
        return float(deviance), float(chdtrc(spare, max(deviance, 0))) if spare > 0 else None


def fit_scales(counts: Counts) -> ScaleFit:
    """Weighted least squares on log P. At least three scales must have seen a failure.

    The weights come from the fitted probabilities, in turns, and not from the counted ones, which
    would favour scales that failed often by luck and could not use a scale with no failure.
    """
    terms, seen = _terms(counts.scales), counts.failures / counts.samples
    fitted = (counts.failures + 0.5) / (counts.samples + 1)
    for _ in range(25):
        root = np.sqrt(counts.samples * fitted / (1 - fitted))
        response = np.log(fitted) + np.minimum(seen / fitted - 1, 3)
        inverse = np.linalg.pinv(terms * root[:, None])
        coefficients = inverse @ (response * root)
        fitted = np.sqrt(fitted * _probabilities(counts.scales, coefficients))
    return ScaleFit(coefficients, inverse @ inverse.T)


def disagreement(fit: ScaleFit, earlier: ScaleFit) -> float:
    """The Mahalanobis χ² between the (α, β) of two designs."""
    gap = fit.coefficients[:2] - earlier.coefficients[:2]
    spread = fit.covariance[:2, :2] + earlier.covariance[:2, :2] + _DRIFT
    return float(gap @ np.linalg.solve(spread, gap))


def with_prior(fit: ScaleFit, earlier: ScaleFit) -> ScaleFit:
    """The posterior when (α, β) are near the earlier design's, whose own error is allowed for."""
    return _posterior(fit, earlier.coefficients[:2], earlier.covariance[:2, :2] + _DRIFT)


def with_published_prior(fit: ScaleFit, earlier: ScaleFit) -> ScaleFit:
    """As in Sun and Li (2015): independent priors on α and β, as wide as the new data like best.

    That width is often zero, which takes the earlier design's fit for exact.
    """
    gap = fit.coefficients[:2] - earlier.coefficients[:2]
    widths = np.concatenate([[0], np.geomspace(1e-3, 30, 60)]) ** 2
    priors = np.array([np.diag([alpha, beta]) for alpha in widths for beta in widths])
    spreads = priors + fit.covariance[:2, :2]
    surprise = np.linalg.slogdet(spreads)[1] + np.linalg.inv(spreads) @ gap @ gap
    return _posterior(fit, earlier.coefficients[:2], priors[surprise.argmin()])


def _posterior(fit: ScaleFit, mean: Floats, covariance: Floats) -> ScaleFit:
    gain = fit.covariance[:, :2] @ np.linalg.inv(fit.covariance[:2, :2] + covariance)
    return ScaleFit(
        fit.coefficients + gain @ (mean - fit.coefficients[:2]),
        fit.covariance - gain @ fit.covariance[:2],
    )


def fit_probit(counts: Counts) -> tuple[float, float]:
    """(a, b) in P(s) = Φ(-a - b/s): cruder than the model, but it needs few samples."""
    shares = (counts.failures + 0.3) / (counts.samples + 0.6)
    quantiles = -ndtri(shares)
    root = np.exp(-(quantiles**2) / 2) * np.sqrt(counts.samples / (shares * (1 - shares)))
    # A scale with no failure only says that its quantile is large.
    root[counts.failures == 0] *= 0.2
    terms = np.column_stack([np.ones(len(root)), 1 / counts.scales])
    a, b = np.linalg.lstsq(terms * root[:, None], quantiles * root)[0]
    return float(a), float(b)


def _terms(scales: Floats) -> Floats:
    return np.column_stack([np.ones(len(scales)), np.log(scales), scales**-2.0])


def _probabilities(scales: Floats, coefficients: Floats) -> Floats:
    probabilities: Floats = np.exp(np.clip(_terms(scales) @ coefficients, -40, -1e-3))
    return probabilities
