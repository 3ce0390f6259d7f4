"""A late-stage distribution from a few samples, its cosine series held near the early one's.

It is the density estimate of Li, Wang, Sun and Gu, "Bayesian Model Fusion", with the prior chosen
by five-fold cross-validation.

1. The early samples are moved by the known shift. If there is none, or the late samples contradict
   it, they are moved towards the late mean. They are stretched if the spreads clearly differ. A
   positive metric with a wide spread, such as leakage, is scaled instead.
2. The axis is bent so that the early samples are normal along it. Long tails, hard edges and
   outliers then cost no accuracy.
3. The late density is a cosine series along that axis, nowhere negative.
4. A weaker prior must win the cross-validation by 2.5 standard errors, and make the held-out
   samples about 40 times likelier.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import kolmogorov

from orchestrator.arrays import Floats
from orchestrator.errors import InputError
from orchestrator.estimators.fusion.cosines import (
    MOST_TERMS,
    basis,
    fit_series,
    linear_axis,
    normal_axis,
    terms_for,
)
from orchestrator.estimators.fusion.curves import Curve
from orchestrator.estimators.fusion.moments import FusedMoments, fuse_moments, spread_of
from orchestrator.estimators.fusion.priors import DISAGREEMENT, Prior, priors_to_try

_WIDTHS: dict[Prior, tuple[float, ...]] = {
    "value": (0.01, 0.05, 0.15, 0.4, 1.0, 3.0, 10.0),
    "magnitude": (0.5, 1.0, 3.0),
}
"""The paper's λ, from the strongest prior to the weakest."""
_FOLDS = 5
# A weaker prior must score better by this many standard errors: among ten samples, one of the
# weaker ones comes out a little ahead by chance in most runs, and would thin the tails.
_LEAD = 2.5
# A sample that is narrow by chance favours a weak prior at every point alike, which looks certain.
_LEAST_ERROR = 1.5
# Moving or stretching the early samples by a noisy figure costs accuracy, so it takes good cause.
_CLEAR_CAUSE = DISAGREEMENT / 5
# Past this many late samples, a histogram of them tells the series all that they do.
_MOST_POINTS = 1000


@dataclass(frozen=True, slots=True)
class FusedDensity:
    curve: Curve
    early: Curve
    """The early distribution, once moved and stretched: the centre of the prior."""
    prior: Prior
    width: float
    """The paper's λ: how far a coefficient may stray, relative to its early size."""
    terms: int
    prior_weight: float
    """The prior's share in what is known of the coefficients, averaged by their size."""
    moved: float
    stretched: float
    """What aligning the early samples added to their mean, and the factor on their spread."""
    moments: FusedMoments
    agreement: float
    """The p-value of the late samples, were the centre of the prior their distribution."""


def fuse_density(
    early: Floats,
    late: Floats,
    *,
    shift: float | None = None,
    prior: Prior | None = None,
    terms: int | None = None,
    as_published: bool = False,
) -> FusedDensity:
    """Fuse the distribution. The prior's kind and strength are chosen by cross-validation.

    The early samples are first moved by the known `shift` or, without one that the late samples
    bear out, towards their mean; and they are stretched if the spreads clearly differ.
    `as_published` makes none but the known shift, runs the cosines along the metric itself, and
    follows the best score however slim its lead.
    """
    moments = fuse_moments(early, late, shift=shift or 0.0)
    if not spread_of(early):
        raise InputError("the early samples are all equal, so they have no distribution to lend")
    if len(late) > 2 and not spread_of(late):
        raise InputError("the late samples are all equal, so they have no density")
    if terms is not None and not 1 <= terms <= MOST_TERMS:
        raise InputError(f"the number of cosines must be from 1 to {MOST_TERMS}, not {terms}")
    centre = early + (shift or 0.0) if as_published else _aligned(early, late, shift, moments)
    axis = (linear_axis if as_published else normal_axis)(centre, late)
    points = axis.places(late)
    series = axis.series[: terms or max(axis.terms, terms_for(points))]
    # No early coefficient is known better than this, so none may pin its late one to zero.
    sizes = np.hypot(series, 1 / math.sqrt(len(early)))
    lead = 0.0 if as_published else _LEAD
    kind, width, fitted = _cross_validated(points, series, sizes, prior, lead)
    information = np.sum(basis(points, len(series)) ** 2, axis=0)
    shares = 1 / (1 + information * (width * sizes) ** 2)
    return FusedDensity(
        curve=axis.curve(fitted),
        early=axis.curve(series),
        prior=kind,
        width=width,
        terms=len(series),
        prior_weight=float(np.average(shares, weights=sizes**2)),
        moved=float(np.mean(centre - early)),
        stretched=round(spread_of(centre) / spread_of(early), 9),
        moments=moments,
        agreement=_agreement(centre, late),
    )


def _aligned(early: Floats, late: Floats, shift: float | None, moments: FusedMoments) -> Floats:
    """The early samples brought to the late ones: by adding to them, or by scaling them."""
    added = _moved(early, shift, moments)
    median = float(np.median(early))
    wide = min(early.min(), late.min()) > 0 and early.std() > early.mean() / 2
    if not wide or median + (shift or 0.0) <= 0:
        return added
    # A positive metric that spreads so widely, such as leakage, more often changes by a factor.
    gain = None if shift is None else math.log1p(shift / median)
    logs = fuse_moments(np.log(early), np.log(late), shift=gain or 0.0)
    scaled = early * np.exp(_moved(np.log(early), gain, logs) - np.log(early))
    return added if _agreement(added, late) > _agreement(scaled, late) / DISAGREEMENT else scaled


def _moved(early: Floats, shift: float | None, moments: FusedMoments) -> Floats:
    mean, std = moments.mean, moments.std
    moved = shift or 0.0
    if mean.plain and (shift is None or mean.agreement < _CLEAR_CAUSE):
        # Twice the fused mean's caution: here a needless move also unsettles cross-validation.
        moved += max(0.0, 1 - 2 * mean.prior_weight) * (mean.plain.estimate - mean.prior)
    stretch = std.fused.estimate / std.prior if std.agreement < _CLEAR_CAUSE else 1.0
    return early + moved + (stretch - 1) * (early - float(early.mean()))


def _cross_validated(
    points: Floats, series: Floats, sizes: Floats, prior: Prior | None, lead: float
) -> tuple[Prior, float, Floats]:
    """The strongest prior whose held-out score is within `lead` standard errors of the best."""
    candidates = [(kind, width) for kind in priors_to_try(prior) for width in _WIDTHS[kind]]
    # The folds must depend neither on the order of the rows nor on the size of the values.
    points = np.random.default_rng(0).permutation(np.sort(points))
    folds = min(_FOLDS, len(points))
    held = (np.arange(len(points)) % folds == np.arange(folds)[:, None]).astype(float)
    if len(points) > _MOST_POINTS:
        edges = np.linspace(0, 1, _MOST_POINTS + 1)
        held = np.array([np.histogram(points, edges, weights=row)[0] for row in held])
        points = (edges[1:] + edges[:-1]) / 2
    counts = held.sum(axis=0)
    centres = np.array([series * (kind == "value") for kind, _ in candidates])
    widths = np.array([sizes * width for _, width in candidates])
    fits = fit_series(
        points,
        np.tile(np.vstack([counts - held, counts]), (len(candidates), 1)),
        np.repeat(centres, folds + 1, axis=0),
        np.repeat(widths, folds + 1, axis=0),
    ).reshape(len(candidates), folds + 1, -1)

    densities = 1 + fits[:, :folds] @ basis(points, len(series)).T
    scores = np.sum(held * np.log(densities + 1e-2), axis=1) / np.maximum(counts, 1)
    behind = scores[np.argmax(scores @ counts)] - scores
    lag = behind @ counts
    error = np.sqrt((behind - lag[:, None] / counts.sum()) ** 2 @ counts)
    close = lag <= lead * np.maximum(error, _LEAST_ERROR)
    chosen = int(np.argmax(close)) if folds > 1 else int(prior == "magnitude")
    return *candidates[chosen], fits[chosen, folds]


def _agreement(early: Floats, late: Floats) -> float:
    """Kolmogorov and Smirnov's test, in Stephens's approximation."""
    both = np.concatenate([early, late])
    cdfs = [np.searchsorted(np.sort(part), both, "right") / len(part) for part in (early, late)]
    root = math.sqrt(len(early) * len(late) / len(both))
    return float(kolmogorov((root + 0.12 + 0.11 / root) * np.abs(cdfs[0] - cdfs[1]).max()))
