"""A sparse quadratic response surface of a margin.

Its terms are chosen by orthogonal matching pursuit, as in Li's "Finding deterministic solution from
underdetermined equation" (2010). A monotone distortion of the metric is undone first, and outliers,
which belong to another way of failing or to the solver, are left out.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.estimators.monotone import informative, robust_spread, straightened
from orchestrator.estimators.ridge import Regression, fit_effects
from orchestrator.estimators.sigma import normal_scores
from orchestrator.estimators.sparse import fit_sparse

_LEAST_ROWS = 20
PAIRED = 14
"""How many variables may appear in products of two."""
_ENOUGH = 2e-3
"""A share of the variance that adds under a tenth to the variance of six-sigma weights."""
_HOPELESS = 0.3
"""A fit that leaves this share is not worth the arithmetic of improving it."""
_OUTLIER = 4.0
"""In robust standard deviations of the residuals."""


@dataclass(frozen=True, slots=True)
class Quadric:
    """`offset + x @ slope + (x @ axes)² @ bends / 2`, negative where the circuit fails."""

    offset: float
    slope: Floats
    axes: Floats
    """Variables by orthonormal directions."""
    bends: Floats
    residuals: Floats = field(default_factory=lambda: np.zeros(1))
    """By how much real margins exceeded the model's, near its boundary."""

    @classmethod
    def plane(cls, normal: Floats, distance: float) -> "Quadric":
        """The half-space that fails beyond `distance` along the unit vector `normal`."""
        return cls(distance, -normal, np.zeros((len(normal), 0)), np.zeros(0))

    @property
    def noise(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))

    def at(self, points: Floats) -> Floats:
        return self.offset + points @ self.slope + (points @ self.axes) ** 2 @ self.bends / 2

    def gradient(self, point: Floats) -> Floats:
        return self.slope + self.axes @ (self.bends * (point @ self.axes))

    def in_sigmas(self, point: Floats) -> "Quadric":
        """The same boundary, with margins that are distances to it near `point`."""
        unit = float(np.linalg.norm(self.gradient(point)))
        slope, bends, residuals = self.slope / unit, self.bends / unit, self.residuals / unit
        return Quadric(self.offset / unit, slope, self.axes, bends, residuals)

    def around(self, point: Floats, *, straight: Bools) -> "Quadric":
        """The paraboloid that touches the model at `point`, unbent in the `straight` variables.

        Bending along the gradient only distorts the metric, or promises a second failure region
        on the far side that nothing has seen, so it is dropped.
        """
        gradient = self.gradient(point)
        across = self.axes - np.outer(gradient, gradient @ self.axes) / (gradient @ gradient)
        across[straight] = 0
        basis, triangle = np.linalg.qr(across)
        axes, bends = _diagonalised(basis, triangle * self.bends @ triangle.T)
        axes[straight] = 0
        slope = gradient - axes @ (bends * (point @ axes))
        bare = Quadric(0.0, slope, axes, bends, self.residuals)
        return replace(bare, offset=float(self.at(point) - bare.at(point)))


def fit_quadric(points: Floats, margins: Floats, hints: Floats) -> tuple[Quadric, float] | None:
    """A model in units of its own, and the share of the variance left; None if nothing shows.

    `hints` are unit rows of likely gradients, each of which costs the fit one term however dense
    it is. Margins that are missing, or stuck at either end of their range, keep their rank only.
    """
    usable = informative(margins)
    if usable.sum() < _LEAST_ROWS:
        return None
    x, measured = points[usable], margins[usable]
    scores = normal_scores(margins)[usable]
    size = x.shape[1]
    features = np.hstack([x, x @ hints.T, x**2])
    directions, first, second = _pairs(features, scores, hints)
    along = x @ directions
    features = np.hstack([features, along[:, first] * along[:, second]])
    best, response = _best_response(features, measured, scores, size)
    for _ in range(2):
        off = np.abs(best.residuals - np.median(best.residuals))
        kept = off <= _OUTLIER * robust_spread(best.residuals)
        if not _ENOUGH < best.unexplained < _HOPELESS or kept.all():
            break
        trimmed = _best_response(features[kept], measured[kept], scores[kept], size)
        if trimmed[0].unexplained > best.unexplained / 2:
            break
        (best, response), features, measured = trimmed, features[kept], measured[kept]
        scores = scores[kept]
    if not best.coefficients.any():
        return None
    linear, hinted, squares, products = np.split(
        best.coefficients, np.cumsum([size, len(hints), size])
    )
    half = np.zeros((along.shape[1],) * 2)
    half[first, second] = products
    zero = _level_of_zero(measured, response)
    expected = features @ best.coefficients + best.intercept - zero
    near = np.argsort(np.abs(expected - 0.5 * expected.std()))[: len(expected) * 2 // 3]
    quadric = Quadric(
        best.intercept - zero,
        linear + hinted @ hints,
        *_principal_bends(squares, directions, half + half.T),
        best.residuals[near],
    )
    return quadric, best.unexplained


def _best_response(
    features: Floats, margins: Floats, scores: Floats, size: int
) -> tuple[Regression, Floats]:
    """Of the margins and some increasing functions of them, the one that is fitted best."""

    def fit(response: Floats) -> tuple[Regression, Floats]:
        return fit_effects(features, response, weak=size, enough=_ENOUGH), response

    best = fit(margins / (np.abs(margins).max() or 1.0))
    if best[0].unexplained > _ENOUGH:
        best = min(best, fit(scores), key=lambda pair: pair[0].unexplained)
    for _ in range(3):
        if not _ENOUGH < best[0].unexplained < _HOPELESS:
            break
        # Linear terms first, or squares would go on standing in for the distortion.
        used = np.flatnonzero(best[0].coefficients)
        terms = features[:, used[used < size] if np.any(used < size) else used]
        index = features @ best[0].coefficients
        terms = (
            np.column_stack([index, terms]) if 2 * terms.shape[1] < len(index) else index[:, None]
        )
        better = fit(straightened(margins, terms, best[1]))
        if better[0].unexplained > 0.8 * best[0].unexplained:
            break
        best = better
    return best


def _pairs(features: Floats, response: Floats, hints: Floats) -> tuple[Floats, Ints, Ints]:
    """Columns of directions, and the pairs of them whose products may enter the fit.

    They are the variables that matter most, alone or squared, and a basis of the hints: gradients
    taken at different points differ in just the directions in which the margin bends.
    """
    size = hints.shape[1]
    effects = fit_sparse(features, response, most=2 * PAIRED).dense(features.shape[1])
    linear, hinted, squares = np.split(effects, [size, size + len(hints)])
    weight = np.abs(linear + hinted @ hints) + 3 * np.abs(squares)
    weight += 1e-6 * np.abs(hints).sum(axis=0)
    chosen = np.argsort(-weight, kind="stable")[:PAIRED]
    variables = (np.arange(size)[:, None] == chosen).astype(float)
    _, strengths, basis = np.linalg.svd(hints, full_matrices=False)
    basis = basis[strengths > 0.02][:PAIRED] if size > PAIRED else basis[:0]
    pairs = [np.triu_indices(len(chosen), 1), np.add(np.triu_indices(len(basis)), len(chosen))]
    first, second = np.hstack(pairs)
    return np.hstack([variables, basis.T]), first, second


def _principal_bends(squares: Floats, directions: Floats, hessian: Floats) -> tuple[Floats, Floats]:
    """The axes and bends of the `squares` of variables plus a `hessian` in `directions`."""
    squared, used = np.flatnonzero(squares), hessian.any(axis=0)
    variables = (np.arange(len(squares))[:, None] == squared).astype(float)
    basis = np.linalg.qr(np.hstack([variables, directions[:, used]]))[0]
    turned = basis.T @ directions
    return _diagonalised(basis, basis.T * 2 * squares @ basis + turned @ hessian @ turned.T)


def _diagonalised(basis: Floats, hessian: Floats) -> tuple[Floats, Floats]:
    bends, turn = np.linalg.eigh(hessian)
    kept = np.abs(bends) > 1e-9 * np.abs(bends).max(initial=1e-6)
    return basis @ turn[:, kept], bends[kept]


def _level_of_zero(margins: Floats, response: Floats) -> float:
    """The response at a margin of zero, extended from the nearest tenth if none came so far."""
    order = np.argsort(margins)
    margins, response = margins[order], response[order]
    if margins[0] < 0 <= margins[-1]:
        last = np.searchsorted(margins, 0) - 1
        # A margin of exactly zero is a step of a coarse metric: the limit lies below that step.
        share = margins[last] / (margins[last] - margins[last + 1]) if margins[last + 1] else 0.5
        return float(response[last] + share * (response[last + 1] - response[last]))
    tenth = max(len(margins) // 10, 5)
    end, inner = (0, tenth) if margins[0] >= 0 else (-1, -1 - tenth)
    run = margins[inner] - margins[end]
    rise = (response[inner] - response[end]) / run if run else 0.0
    return float(response[end] - rise * margins[end])
