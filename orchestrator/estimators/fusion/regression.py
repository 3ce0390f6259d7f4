"""A late-stage regression from a few samples, its coefficients held near the early stage's.

It is the performance model of Li, Wang, Sun and Gu, "Bayesian Model Fusion": ridge regression about
the early coefficients, with the prior's width chosen by the marginal likelihood.

The intercept is free, so an offset between the stages costs nothing. A coefficient that was near
zero may grow if the late samples call for it, and an input that only the late stage has gets a
prior about zero.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc, stdtr

from orchestrator.arrays import Bools, Floats
from orchestrator.errors import InputError
from orchestrator.estimators.fusion.polynomial import Polynomial, Terms, expand, terms_of
from orchestrator.estimators.fusion.priors import Prior, priors_to_try
from orchestrator.estimators.ridge import Ridge
from orchestrator.estimators.sparse import fit_sparse

# The evidence chooses λ and the noise. Two or three samples cannot, so each also has a broad
# log-normal prior: λ about its usual value, and the noise about the early stage's.
_USUAL_WIDTH: dict[Prior, float] = {"value": 0.15, "magnitude": 1.0}
_WIDTH_DOUBT: dict[Prior, float] = {"value": 1.5, "magnitude": 0.75}
_NOISE_DOUBT = 1.0
_DOUBTS = np.linspace(-5, 5, 41)
# The paper's priors pin a coefficient that was near zero, however plainly it has grown. So its
# size may be floored at a share of the typical one, if that gains more deviance than this cost.
_FLOORS = {0.0: 0.0, 0.3: 1.0, 1.0: 2.0}
# Measurements carry six or seven digits, so no fit is taken to be more exact than this.
_LEAST_NOISE = 1e-6


@dataclass(frozen=True, slots=True)
class RegressionFit:
    model: Polynomial
    misses: Floats | None
    """How far each late sample lies above a fit made without it; None if there is only one."""

    @property
    def error(self) -> float | None:
        return None if self.misses is None else float(np.sqrt(np.mean(self.misses**2)))


@dataclass(frozen=True, slots=True)
class FusedModel:
    fused: RegressionFit
    plain: RegressionFit
    """Least squares on the late samples alone; of least norm, where they are too few."""
    early: RegressionFit
    early_noise: float
    prior: Prior
    width: float
    """The paper's λ: how far a coefficient may stray, relative to its early size."""
    prior_weight: float
    """The prior's share in what is known of the coefficients, averaged by their size."""
    offset: float
    """How far the late samples lie above the early model, on average."""
    offset_agreement: float
    scatter_agreement: float
    """The p-value of the late samples' scatter about the early model, had it not changed."""


@dataclass(frozen=True, slots=True)
class _Early:
    intercept: float
    coefficients: Floats
    noise: float
    doubt: float
    """About how well a coefficient is known."""


@dataclass(frozen=True, slots=True)
class _Candidate:
    """A prior: each coefficient is normal about its `centre`, with a spread of `width·size`."""

    deviance: float
    width: float
    ratio: float
    kind: Prior
    centre: Floats
    sizes: Floats
    ridge: Ridge


def fuse_regression(
    early_inputs: Floats,
    early: Floats,
    late_inputs: Floats,
    late: Floats,
    *,
    terms: Terms = "linear",
    prior: Prior | None = None,
) -> FusedModel:
    """Fit the late response. All values must be finite, and the inputs in the same order.

    An input that the early stage lacks is given there as a constant: its coefficients then get a
    prior about zero. The intercept has a flat prior, so that an offset between stages is free.
    """
    if len(early) < 3 or len(late) < 1:
        raise InputError("fusing a model needs at least three early samples and one late one")
    if np.ptp(early) == 0:
        raise InputError("the early response is constant, so it has no model to lend")
    known = np.ptp(early_inputs, axis=0) > 0
    if not known.any():
        raise InputError("every input is constant in the early samples")
    centres = np.where(known, early_inputs.mean(axis=0), late_inputs.mean(axis=0))
    late_scales = np.where(np.ptp(late_inputs, axis=0) > 0, late_inputs.std(axis=0), 1.0)
    scales = np.where(known, early_inputs.std(axis=0), late_scales)
    chosen = terms_of(terms, len(known))
    features = expand((late_inputs - centres) / scales, chosen)
    seen = _fit_early(expand(known * (early_inputs - centres) / scales, chosen), early)

    def fit(intercept: float, coefficients: Floats, misses: Floats | None) -> RegressionFit:
        return RegressionFit(Polynomial(centres, scales, chosen, coefficients, intercept), misses)

    new = np.array([not known[list(term)].all() for term in chosen])
    best = min(_candidates(features, late, seen, new, prior), key=lambda found: found.deviance)
    ridge, left = best.ridge, late - features @ best.centre
    intercept, moves = ridge.solve(left, best.ratio)
    learnt = (ridge.centred.T @ ridge.left) ** 2 @ (1 / (ridge.spectrum + 1 / best.ratio))

    plain = Ridge(features)
    misses = late - seen.intercept - features @ seen.coefficients
    offset_agreement, scatter_agreement = _agreements(misses, seen.noise, len(early))
    return FusedModel(
        fused=fit(intercept, best.centre + best.sizes * moves, ridge.held_out(left, best.ratio)),
        plain=fit(*plain.solve(late, math.inf), plain.held_out(late, math.inf)),
        early=fit(seen.intercept, seen.coefficients, misses),
        early_noise=seen.noise,
        prior=best.kind,
        width=best.width,
        prior_weight=float(np.clip(1 - np.average(learnt, weights=best.sizes**2), 0, 1)),
        offset=float(misses.mean()),
        offset_agreement=offset_agreement,
        scatter_agreement=scatter_agreement,
    )


def _fit_early(features: Floats, response: Floats) -> _Early:
    """Ridge regression or, if the rows are few and it predicts them better, a sparse fit."""
    rows, columns = features.shape
    ridge = Ridge(features)
    along, rest = ridge.split(response)
    ratios = np.geomspace(1e-3, 1e9, 61) / ridge.spectrum.mean()
    kept = 1 / (1 + ratios[:, None] * ridge.spectrum)
    freedom = rows - 1 - len(ridge.spectrum) + kept.sum(axis=1)
    # Generalised cross-validation: an estimate of the error on samples that were not seen.
    errors = np.sqrt(rows * (rest + kept**2 @ along**2)) / freedom
    ratio, noise = float(ratios[errors.argmin()]), float(errors.min())
    intercept, coefficients = ridge.solve(response, ratio)
    if 20 <= rows < 4 * columns and (sparse_noise := _sparse_error(features, response)) < noise:
        sparse = fit_sparse(features, response)
        intercept, coefficients, noise = sparse.intercept, sparse.dense(columns), sparse_noise
    noise = max(noise, _LEAST_NOISE * float(response.std()))
    return _Early(intercept, coefficients, noise, noise / math.sqrt(rows))


def _sparse_error(features: Floats, response: Floats) -> float:
    held = np.arange(len(response)) % 5 == 0
    fit = fit_sparse(features[~held], response[~held])
    return float(np.sqrt(np.mean((fit.predict(features[held]) - response[held]) ** 2)))


def _candidates(
    features: Floats, late: Floats, early: _Early, new: Bools, prior: Prior | None
) -> Iterator[_Candidate]:
    typical = float(np.sqrt(np.mean(early.coefficients**2)))
    for floor, cost in _FLOORS.items():
        sizes = np.hypot(early.coefficients, max(early.doubt, floor * typical))
        # Together, the terms that are new may matter as much as the change in those that are not.
        sizes[new] = np.linalg.norm(sizes[~new]) / math.sqrt(max(new.sum(), 1))
        ridge = Ridge(features * sizes)
        for kind in priors_to_try(prior):
            centre = early.coefficients * (kind == "value")
            deviance, width, ratio = _likeliest(ridge, late - features @ centre, early.noise, kind)
            yield _Candidate(deviance + cost, width, ratio, kind, centre, sizes, ridge)


def _likeliest(
    ridge: Ridge, response: Floats, early_noise: float, kind: Prior
) -> tuple[float, float, float]:
    """The deviance at the best λ and noise; that λ; and its square over the noise's."""
    # Silicon can be far noisier than any simulation, so the noise may also go where the late
    # samples put it, at a cost that grows only slowly.
    reach = math.log(max(float(response.std()) / early_noise, 1.0)) + 1
    log_width, log_noise = np.meshgrid(_DOUBTS * _WIDTH_DOUBT[kind], np.arange(-3, reach, 0.15))
    widths, noises = _USUAL_WIDTH[kind] * np.exp(log_width), early_noise * np.exp(log_noise)
    deviance = ridge.deviance(response, widths**2, noises**2)
    deviance += (log_width / _WIDTH_DOUBT[kind]) ** 2
    deviance += 4 * np.log1p((log_noise / _NOISE_DOUBT) ** 2 / 3)
    best = np.unravel_index(deviance.argmin(), deviance.shape)
    return float(deviance[best]), float(widths[best]), float((widths[best] / noises[best]) ** 2)


def _agreements(misses: Floats, noise: float, early_total: int) -> tuple[float, float]:
    """The p-values of the mean and of the scatter of what the early model leaves."""
    count = len(misses)
    scatter = float(misses.std(ddof=1)) if count > 1 else 0.0
    error = max(scatter, noise) * math.sqrt(1 / count + 1 / early_total)
    freedom = count - 1 if scatter > noise else early_total - 1
    offset = float(2 * stdtr(freedom, -abs(misses.mean()) / error))
    ratio = (scatter / noise) ** 2
    return offset, float(fdtrc(count - 1, early_total - 1, ratio)) if count > 1 else 1.0
