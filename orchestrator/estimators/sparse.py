"""A linear fit that picks a few of many columns, from fewer rows than there are columns.

It is forward selection by orthogonal matching pursuit (Pati, Rezaiifar and Krishnaprasad, 1993).
"""

from dataclasses import dataclass
from math import lgamma, log

import numpy as np

from orchestrator.arrays import Floats, Ints

# Past this share of the variance, what is left is the rounding of six-digit measurements.
_EXACT = 1e-12
# Many columns of equal weight pay off only together, so the search looks this far past its best.
_PATIENCE = 12


@dataclass(frozen=True, slots=True)
class SparseFit:
    """`response ≈ intercept + features[:, terms] @ coefficients`."""

    terms: Ints
    """The chosen columns, in the order that they were chosen."""
    coefficients: Floats
    intercept: float
    noise: float
    """The standard deviation of what the fit leaves, corrected for the terms that it spent."""
    explained: float
    """The share of the response's variance that the fit accounts for, on its own rows."""

    def predict(self, features: Floats) -> Floats:
        return self.intercept + features[:, self.terms] @ self.coefficients

    def dense(self, columns: int) -> Floats:
        """A coefficient for every column, zero for those not chosen."""
        coefficients = np.zeros(columns)
        coefficients[self.terms] = self.coefficients
        return coefficients


def fit_sparse(features: Floats, response: Floats, *, most: int | None = None) -> SparseFit:
    """Orthogonal matching pursuit, stopped by the extended Bayesian information criterion.

    Each step takes the column that most reduces the residual. The criterion (Chen and Chen, 2008)
    charges for the number of subsets that could have been chosen, so pure noise yields no terms.
    Columns may have any scale, and may be constant or repeated. All values must be finite.
    """
    rows, columns = features.shape
    centre, mean = features.mean(axis=0), float(response.mean())
    centred, target = features - centre, response - mean
    limit = min(columns, rows // 2 if columns > rows - 3 else rows - 3)
    terms = _pursue(centred, target, limit if most is None else min(most, limit))
    coefficients = np.linalg.lstsq(_unit(centred[:, terms]), target)[0] / _norms(centred[:, terms])
    left = float(np.sum((target - centred[:, terms] @ coefficients) ** 2))
    total = float(target @ target)
    return SparseFit(
        terms=terms,
        coefficients=coefficients,
        intercept=mean - float(centre[terms] @ coefficients),
        noise=float(np.sqrt(left / max(rows - len(terms) - 1, 1))),
        explained=1 - left / total if total > 0 else 0.0,
    )


def _norms(columns: Floats) -> Floats:
    norms: Floats = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    return norms


def _unit(columns: Floats) -> Floats:
    return columns / _norms(columns)


def _pursue(features: Floats, target: Floats, limit: int) -> Ints:
    """The prefix of the greedy path that scores best. A step costs one matrix-vector product."""
    rows, columns = features.shape
    total = left = float(target @ target)
    sizes = _norms(features) ** 2
    unspanned, overlap = sizes.copy(), features.T @ target
    basis = np.empty((max(limit, 0), rows))
    path: list[int] = []
    best, best_score = 0, 0.0
    while len(path) < min(limit, best + _PATIENCE) and left > _EXACT * total:
        usable = unspanned > 1e-9 * sizes
        if not usable.any():
            break
        gains = np.divide(overlap**2, unspanned, out=np.full(columns, -1.0), where=usable)
        column, found = int(gains.argmax()), basis[: len(path)]
        direction = features[:, column] - found.T @ (found @ features[:, column])
        direction /= np.linalg.norm(direction)
        along, step = features.T @ direction, float(direction @ target)
        basis[len(path)] = direction
        unspanned -= along**2
        overlap -= step * along
        left -= step**2
        path.append(column)
        score = rows * log(max(left / total, _EXACT)) + _penalty(len(path), rows, columns)
        if score < best_score:
            best, best_score = len(path), score
    return np.array(path[:best], dtype=np.int64)


def _penalty(terms: int, rows: int, columns: int) -> float:
    # Counted only up to half the columns: beyond, the number of subsets falls again.
    chosen = min(terms, columns // 2)
    subsets = lgamma(columns + 1) - lgamma(chosen + 1) - lgamma(columns - chosen + 1)
    # The last factor is the small-sample correction, without which a fit near saturation wins.
    return (terms * log(rows) + 2 * subsets) * rows / (rows - terms - 1)
