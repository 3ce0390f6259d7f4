"""A few strong effects and many weak ones, fitted together."""

from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.estimators.sparse import fit_sparse

_MOST_TERMS = 100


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
        small, spent = _ridge(features[:, :weak], strong, response)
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


def _ridge(weak: Floats, strong: Floats, response: Floats) -> tuple[Floats, float]:
    """The coefficients of `weak` at the penalty of greatest evidence, and what they spend."""
    basis = np.linalg.qr(strong)[0]
    weak, response = weak - basis @ (basis.T @ weak), response - basis @ (basis.T @ response)
    rows, columns = weak.shape
    wide = rows < columns
    values, vectors = np.linalg.eigh(weak @ weak.T if wide else weak.T @ weak)
    kept = values > 1e-9 * max(values[-1], float(np.abs(strong).max()) ** 2 * 1e-9)
    values, vectors = values[kept], vectors[:, kept]
    if not kept.any():
        return np.zeros(columns), 0.0
    along = vectors.T @ response if wide else vectors.T @ (weak.T @ response) / np.sqrt(values)
    outside = max(float(response @ response - along @ along), 1e-14 * float(response @ response))
    penalties = values.mean() * np.logspace(-6, 3, 46)
    shrunk = penalties[:, None] / (values + penalties[:, None])
    freedom = rows - basis.shape[1]
    evidence = np.log(shrunk).sum(axis=1) - freedom * np.log(shrunk @ along**2 + outside)
    penalty = penalties[evidence.argmax()]
    solved = along / (values + penalty)
    coefficients = weak.T @ (vectors @ solved) if wide else vectors @ (solved * np.sqrt(values))
    return coefficients, float(np.sum(values / (values + penalty)))
