"""Ridge regression (Hoerl and Kennard, 1970), and a fit of a few strong effects among many weak.

One eigendecomposition serves every penalty, so that choosing it by the marginal likelihood, or by
leave-one-out cross-validation, costs no further solve.
"""

from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.estimators.sparse import fit_sparse

_MOST_TERMS = 100


class Ridge:
    """Minimises |y - c - Xβ|² + |β|²/ratio, for any ratio of prior variance to noise variance.

    It decomposes the smaller of XᵀX and XXᵀ, so it is as quick with many terms as with many rows.
    Directions whose eigenvalue is `negligible` are left out.
    """

    def __init__(self, features: Floats, *, negligible: float = 0.0) -> None:
        self.rows, columns = features.shape
        self.centre = features.mean(axis=0)
        self.centred = features - self.centre
        wide = columns >= self.rows
        gram = self.centred @ self.centred.T if wide else self.centred.T @ self.centred
        values, vectors = np.linalg.eigh(gram)
        kept = values > max(1e-12 * values[-1], negligible)
        self.spectrum: Floats = values[kept]
        vectors = vectors[:, kept]
        self.left = vectors if wide else self.centred @ (vectors / np.sqrt(self.spectrum))

    def solve(self, response: Floats, ratio: float) -> tuple[float, Floats]:
        """The intercept and the coefficients. An infinite ratio gives least squares."""
        along, _ = self.split(response)
        coefficients = self.centred.T @ (self.left @ (along / (self.spectrum + 1 / ratio)))
        return float(response.mean() - self.centre @ coefficients), coefficients

    def split(self, response: Floats) -> tuple[Floats, float]:
        """The centred response along each direction of the features, and the square of the rest."""
        centred = response - response.mean()
        along = self.left.T @ centred
        return along, float(np.sum((centred - self.left @ along) ** 2))

    def deviance(self, response: Floats, prior_variance: Floats, noise_variance: Floats) -> Floats:
        """-2·log evidence, but for a constant, at each pair of variances."""
        along, rest = self.split(response)
        variances = prior_variance[..., None] * self.spectrum + noise_variance[..., None]
        unspanned = self.rows - 1 - len(self.spectrum)
        deviance: Floats = np.sum(np.log(variances) + along**2 / variances, axis=-1)
        deviance += unspanned * np.log(noise_variance) + rest / noise_variance
        return deviance

    def held_out(self, response: Floats, ratio: float) -> Floats | None:
        """How far each row lies above a fit to the others; None for a single row."""
        if self.rows < 2:
            return None
        along, _ = self.split(response)
        # The limit of least squares that interpolates is reached with a vanishing penalty.
        kept = 1 / (1 + min(ratio, 1e9 / self.spectrum.min(initial=1.0)) * self.spectrum)
        residuals, freedom = self.left @ (kept * along), self.left**2 @ kept
        if len(self.spectrum) < self.rows - 1:
            outside = 1 - 1 / self.rows - np.sum(self.left**2, axis=1)
            beside = response - response.mean() - self.left @ along
            residuals += np.where(outside > 1e-9, beside, 0)
            freedom += np.where(outside > 1e-9, outside, 0)
        misses: Floats = residuals / freedom
        return misses


@dataclass(frozen=True, slots=True)
class Regression:
    """`response ≈ intercept + features @ coefficients`."""

    intercept: float
    coefficients: Floats
    residuals: Floats
    """Enlarged by what the fit spent, so that they are as large as those of fresh rows."""
    unexplained: float
    """Their share of the response's variance."""


def fit_effects(features: Floats, response: Floats, *, weak: int, enough: float) -> Regression:
    """A sparse fit and, if it leaves more than `enough`, a ridge on the first `weak` columns.

    Hundreds of small effects each fall below what a sparse fit can admit, yet add up.
    """
    rows, columns = features.shape
    most = min(_MOST_TERMS, rows // 3)
    sparse = fit_sparse(features, response, most=most)
    best = _regression(features, response, sparse.dense(columns), spent=len(sparse.terms) + 1)
    if 4 * rows < weak:
        return best
    # The weak effects can hide strong ones from the first sparse fit, hence a second round.
    for _ in range(2):
        if best.unexplained <= enough:
            break
        strong = np.column_stack([features[:, sparse.terms], np.ones(rows)])
        small, spent = _weak_effects(features[:, :weak], strong, response)
        rest = response - features[:, :weak] @ small
        coefficients = np.concatenate([small, np.zeros(columns - weak)])
        coefficients[sparse.terms] += np.linalg.lstsq(strong, rest)[0][:-1]
        both = _regression(features, response, coefficients, spent=spent + strong.shape[1])
        if both.unexplained > 0.9 * best.unexplained:
            break
        best, terms, sparse = both, sparse.terms, fit_sparse(features, rest, most=most)
        if np.all(np.isin(sparse.terms, terms) | (sparse.terms < weak)):
            break
    return best


def _regression(
    features: Floats, response: Floats, coefficients: Floats, *, spent: float
) -> Regression:
    left = response - features @ coefficients
    residuals = (left - left.mean()) / max(1 - spent / len(response), 1e-9)
    spread = float(response.var())
    unexplained = float(residuals.var()) / spread if spread > 0 else 1.0
    return Regression(float(left.mean()), coefficients, residuals, unexplained)


def _weak_effects(weak: Floats, strong: Floats, response: Floats) -> tuple[Floats, float]:
    """The coefficients of `weak` at the penalty of greatest evidence, and what they spend."""
    basis = np.linalg.qr(strong)[0]
    weak, response = weak - basis @ (basis.T @ weak), response - basis @ (basis.T @ response)
    ridge = Ridge(weak, negligible=1e-18 * float(np.abs(strong).max()) ** 2)
    if not len(spectrum := ridge.spectrum):
        return np.zeros(weak.shape[1]), 0.0
    along, outside = ridge.split(response)
    outside = max(outside, 1e-14 * float(response @ response))
    penalties = spectrum.mean() * np.logspace(-6, 3, 46)
    shrunk = penalties[:, None] / (spectrum + penalties[:, None])
    freedom = len(weak) - basis.shape[1]
    evidence = np.log(shrunk).sum(axis=1) - freedom * np.log(shrunk @ along**2 + outside)
    penalty = penalties[evidence.argmax()]
    return ridge.solve(response, 1 / penalty)[1], float(np.sum(spectrum / (spectrum + penalty)))
