"""A metric as a linear or quadratic function of the variables, fitted to the samples.

It is a response surface (Box and Wilson, 1951): least squares where the samples suffice, and else
the forward selection of `sparse`, over the variables and then the products of the likeliest few.
"""

from dataclasses import dataclass
from math import log, sqrt
from typing import Literal

import numpy as np

from orchestrator.arrays import Floats, Ints
from orchestrator.estimators.sparse import fit_sparse

Kind = Literal["linear", "sparse", "quadratic"]

ALONE = -1
"""The second factor of a term that has only one."""

_FEWEST_SAMPLES = 10
_GOOD = 0.98
_MOST_DENSE = 2500
_MOST_TERMS = 120
_CURVED_VARIABLES = 24
_SEARCH_ROWS = 4000
_ROUNDS = 3
# Among collinear columns, as on a grid, this picks the shortest gradient, which is the true one.
_RIDGE = 1e-7


@dataclass(frozen=True, slots=True)
class ResponseSurface:
    """A sum of terms, each one variable or the product of two."""

    kind: Kind
    terms: Ints
    """Terms by their two factors."""
    coefficients: Floats
    intercept: float
    r2: float
    """Adjusted for the number of terms."""
    samples: int
    doubt: float = 0.0
    """What chance alone adds to each squared coefficient, where none was left out as noise."""

    def predict(self, inputs: Floats) -> Floats:
        return self.intercept + _features(inputs, self.terms) @ self.coefficients


def fit_surfaces(
    inputs: Floats, values: Floats, *, curved: bool = True
) -> list[ResponseSurface | None]:
    """A surface for each column of `values`; None where it is constant or hardly ever measured.

    `inputs` are independent, with zero mean and unit variance. A plain linear fit is kept if it is
    good. Otherwise terms must earn their place, first linear ones and then, if `curved`, products.
    """
    alike: dict[bytes, list[int]] = {}
    for column, metric in enumerate(values.T):
        measured = np.isfinite(metric)
        if measured.sum() >= _FEWEST_SAMPLES and _varies(metric[measured]):
            alike.setdefault(measured.tobytes(), []).append(column)
    surfaces: list[ResponseSurface | None] = [None] * values.shape[1]
    for pattern, columns in alike.items():
        measured = np.frombuffer(pattern, dtype=bool)
        x, ys = inputs if measured.all() else inputs[measured], values[measured][:, columns]
        dense = _dense_fits(x, ys)
        for column, y, plain in zip(columns, ys.T, dense, strict=True):
            linear = plain if plain and plain.r2 >= _GOOD else _best_linear(x, y, plain)
            surfaces[column] = _with_curvature(x, y, linear) if curved else linear
    return surfaces


def _varies(values: Floats) -> bool:
    return bool(np.ptp(values) > 1e-12 * np.abs(values).max() and 0 < values.var() < np.inf)


def _linear(columns: Ints) -> Ints:
    return np.column_stack([columns, np.full(len(columns), ALONE)])


def _features(inputs: Floats, terms: Ints) -> Floats:
    features, products = inputs.take(terms[:, 0], axis=1), terms[:, 1] != ALONE
    features[:, products] *= inputs[:, terms[products, 1]]
    return features


def _dense_fits(x: Floats, ys: Floats) -> list[ResponseSurface] | list[None]:
    rows, columns = x.shape
    if columns > _MOST_DENSE or rows < 1.1 * columns + 6:
        return [None] * ys.shape[1]
    return _least_squares("linear", x, ys, _linear(np.arange(columns)))


def _least_squares(kind: Kind, x: Floats, ys: Floats, terms: Ints) -> list[ResponseSurface]:
    features, rows = _features(x, terms), len(x)
    centre, means = features.mean(axis=0), ys.mean(axis=0)
    features -= centre
    gram = features.T @ features + _RIDGE * rows * np.eye(len(terms))
    solutions = np.linalg.solve(gram, features.T @ (ys - means))
    spare = max(rows - len(terms) - 1, 1)
    noises = ((ys - means - features @ solutions) ** 2).sum(axis=0) / spare
    explained = np.maximum(1 - noises / ys.var(axis=0, ddof=1), 0)
    return [
        ResponseSurface(
            kind, terms, fitted, float(mean - centre @ fitted), float(r2), rows, noise / spare
        )
        for fitted, mean, r2, noise in zip(solutions.T, means, explained, noises, strict=True)
    ]


def _best_linear(x: Floats, y: Floats, dense: ResponseSurface | None) -> ResponseSurface:
    """The sparse fit, unless all the variables it leaves out explain clearly more together."""
    rows, columns = x.shape
    fit = fit_sparse(x, y, most=_MOST_TERMS)
    r2 = max(1 - fit.noise**2 / float(y.var(ddof=1)), 0.0) if len(fit.terms) else 0.0
    sparse = ResponseSurface(
        "sparse", _linear(fit.terms), fit.coefficients, fit.intercept, r2, rows
    )
    if dense is None:
        return sparse
    chance = (1 - r2) * sqrt(2 * (columns - len(fit.terms)) / (rows * (rows - columns)))
    return dense if len(fit.terms) == columns or dense.r2 > r2 + 4 * chance else sparse


def _with_curvature(x: Floats, y: Floats, best: ResponseSurface) -> ResponseSurface:
    rows, columns = x.shape
    for _ in range(_ROUNDS if columns > _CURVED_VARIABLES else 1):
        if best.r2 >= _GOOD:
            break
        terms = _more_terms(x, y, best)
        if len(terms) > rows - 6 or (terms[:, 1] == ALONE).all():
            break
        (better,) = _least_squares("quadratic", x, y[:, None], terms)
        # The suspects were picked from all the variables, which the search among them cannot know.
        newcomers = len(np.setdiff1d(terms, [ALONE, *best.terms.ravel()]))
        gain = rows * log((1 - best.r2) / max(1 - better.r2, 1e-15))
        if gain < 3 * log(columns + 1) * (1 + newcomers):
            break
        best = better
    return best


def _more_terms(x: Floats, y: Floats, fit: ResponseSurface) -> Ints:
    """The terms of `fit`, and those of a full quadratic in the suspects that explain its rest."""
    rest = y - fit.predict(x)
    suspects = np.sort(_suspects(x, rest, fit))
    first, second = np.triu_indices(len(suspects))
    products = np.column_stack([suspects[first], suspects[second]])
    candidates = np.vstack([_linear(suspects), products])
    # What the fit made of these terms goes back in, as part of it may have been chance.
    shared = np.isin(fit.terms[:, 0], suspects) & np.isin(fit.terms[:, 1], [ALONE, *suspects])
    rest += _features(x, fit.terms[shared]) @ fit.coefficients[shared]
    features = _features(x[:_SEARCH_ROWS], candidates)
    found = fit_sparse(features, rest[:_SEARCH_ROWS], most=_MOST_TERMS)
    return np.unique(np.vstack([fit.terms, candidates[found.terms]]), axis=0)


def _suspects(x: Floats, rest: Floats, fit: ResponseSurface) -> Ints:
    """The variables most likely to act non-linearly.

    Those are the ones that matter already, and those whose squares go with what is left or with
    its size. The last is the only trace of a pure product.
    """
    weight = np.zeros(x.shape[1] + 1)
    np.add.at(weight, fit.terms, np.maximum(fit.coefficients**2 - 9 * fit.doubt, 0)[:, None])
    known = np.argsort(-weight[:-1])[: 2 * _CURVED_VARIABLES // 3]
    known = known[weight[known] > 0]
    signs = [rest - rest.mean(), np.abs(rest) - np.abs(rest).mean()]
    score = sum(np.einsum("ij,ij,i->j", x, x, sign / (sign.std() or 1)) ** 2 for sign in signs)
    others = np.argsort(-np.asarray(score))
    return np.concatenate([known, others[~np.isin(others, known)]])[:_CURVED_VARIABLES]
