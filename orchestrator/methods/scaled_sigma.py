"""Scaled-sigma sampling: count failures at enlarged sigmas, and extrapolate to the true ones.

The method is that of Sun, Li, Liu, Luo and Gu (2013). It needs only pass or fail, but assumes that
the failures at enlarged sigmas are those that matter at the true ones, so it is cross-checked. Its
interval is wide, and less so with the fit of an earlier design as a prior (Sun and Li, 2015).

Failures are counted at five scales s, by default those at which a pilot expects 0.4% to 33% to
fail. The fit of log P(s) = α + β·log s + γ/s² gives P = exp(α + γ), and checking it takes at least
four scales. The earlier α and β become a prior with their own covariance, and a floor of 0.2² and
0.1². It is dropped, with a warning, if the two fits disagree by a χ² over 9.21.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from orchestrator.arrays import Bools, Floats
from orchestrator.errors import InputError, did_you_mean
from orchestrator.estimators import scale_fit
from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.importance import relative_error
from orchestrator.estimators.scale_fit import Counts, ScaleFit
from orchestrator.methods.problem import Problem, Result
from orchestrator.methods.rare.counting import count_failures
from orchestrator.methods.rare.cross_check import CrossCheck
from orchestrator.methods.rare.diagnosis import ERROR_SHARE, Diagnosis, Failures, nothing_failed
from orchestrator.methods.rare.scales import Scaler, choose_scales
from orchestrator.methods.rare.simulator import Simulator
from orchestrator.model import LEVELS, Variable
from orchestrator.study.methods import Method

_LARGEST_SCALE = 30
_CHECK, _USUAL_CHECK = 0.25, 1000
"""The share of the budget that the cross-check may take, and what it usually needs."""
_SHARES = (0.4, 0.2, 0.2, 0.08, 0.12)
"""Of the samples, from the smallest scale up. The smallest says most, but fails least often."""
_BLIND = np.array([1.5, 2.5, 4.0, 7.0, 12.0])
"""The scales when the pilot saw too few failures to choose by."""
_ROUND = 20_000
"""The most samples between two looks at the precision."""


def run(
    problem: Problem,
    *,
    samples: int,
    precision: float,
    scales: Sequence[float] | None = None,
    scaled: Bools | None = None,
    prior: ScaleFit | None = None,
    variant: str = "robust",
) -> Result:
    """`scaled` marks the variables to scale; by default all, at scales that a pilot chooses."""
    simulator = Simulator(problem, samples)
    diagnosis = Diagnosis(simulator)
    scaled = np.ones(len(problem.variables), dtype=bool) if scaled is None else scaled
    scaler = Scaler(simulator, scaled)
    batch = int(np.clip(samples // 50, 30, 100))
    # Nothing else in this method shows the metrics under the true process.
    plain = scaler.draw([1.0], [int(np.clip(samples // 100, 50, 1000))])
    if scales is None and plain.failed.mean() > 0.15:
        diagnosis.warnings.append("Failure is not rare, so plain samples were counted instead.")
        return count_failures(diagnosis, precision)
    check = CrossCheck(simulator, max(int(_CHECK * samples), min(_USUAL_CHECK, samples // 2)))
    chosen = choose_scales(scaler, batch) if scales is None else np.unique(scales).astype(float)
    normal = bool(scaled.all()) and not simulator.process.bounded.any()
    if chosen is not None or not normal or scaler.counts().failures.any():
        counts = _sample(scaler, _BLIND if chosen is None else chosen, diagnosis, precision)
    else:
        counts = scaler.counts()
    diagnosis.details["scales"] = _points(counts)
    _account_for_errors(counts, scaler, diagnosis)
    if np.count_nonzero(counts.failures) >= 3:
        failure = _extrapolate(counts, diagnosis, prior, variant)
        _check_assumptions(counts, scaler, scaled, diagnosis)
        failure = _capped(failure, _counted(scaler.counts()))
    elif normal and not scaler.counts().failures.any():
        failure = nothing_failed(diagnosis, counts.scales, counts.samples)
    else:
        diagnosis.warnings.append(
            "Too few scales saw a failure for a fit, so there is only an upper bound, from "
            "counting. Give larger 'scales' or more 'samples', or use high-sigma."
        )
        failure = _counted(scaler.counts())
    check.judge(diagnosis, failure)
    return diagnosis.result(failure, plain.samples, np.ones(len(plain)))


def options(method: Method, variables: Sequence[Variable]) -> dict[str, Any]:
    """The keywords of `run` for a study's `method`, checked."""
    if method.scales is not None:
        if not 3 <= len(set(method.scales)) <= 20:
            raise InputError("'scales' needs from 3 to 20 different factors; five is usual")
        if not all(1 <= scale <= _LARGEST_SCALE for scale in method.scales):
            raise InputError(f"'scales' enlarge sigma, so each must be from 1 to {_LARGEST_SCALE}")
    if method.variant is not None and method.prior is None:
        raise InputError("'variant' says how a prior is used, but there is no 'prior'")
    scaled = _scaled(method, variables)
    chosen = np.array(variables, dtype=object)[scaled]
    if all(variable.distribution == "two-point" for variable in chosen):
        raise InputError("scaled-sigma has no variable whose sigma it can enlarge; use high-sigma")
    return {"scales": method.scales, "scaled": scaled, "variant": method.variant or "robust"}


def _scaled(method: Method, variables: Sequence[Variable]) -> Bools:
    if method.scaled is None:
        return np.ones(len(variables), dtype=bool)
    chosen = np.zeros(len(variables), dtype=bool)
    for pattern in method.scaled:
        wanted = pattern.lower()
        matched = [
            wanted in (v.level, v.name.lower()) or fnmatchcase(v.name.lower(), wanted)
            for v in variables
        ]
        if not any(matched):
            levels = [level for level in LEVELS if any(v.level == level for v in variables)]
            raise InputError(
                f"'scaled' names '{pattern}', which matches no variable and none of their levels "
                f"({', '.join(levels)})"
                + did_you_mean(wanted, [*levels, *(v.name for v in variables)])
            )
        chosen |= matched
    return chosen


def prior_of(details: Mapping[str, Any]) -> ScaleFit:
    """The fit in the details of an earlier run."""
    if "fit" not in details:
        raise InputError(
            "the prior must be a finished scaled-sigma run in which enough samples failed for a "
            "fit, and this one has no such fit"
        )
    try:
        fit = details["fit"]
        coefficients = np.array([fit[name] for name in ("alpha", "beta", "gamma")], dtype=float)
        covariance = np.array(fit["covariance"], dtype=float).reshape(3, 3)
        np.linalg.cholesky(np.asarray_chkfinite(covariance[:2, :2]))
        return ScaleFit(np.asarray_chkfinite(coefficients), covariance)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError("the scaled-sigma fit of the prior run is damaged") from error


def _sample(scaler: Scaler, scales: Floats, diagnosis: Diagnosis, precision: float) -> Counts:
    simulator, failing = scaler.simulator, []
    shares = np.interp(np.linspace(0, 4, len(scales)), range(5), _SHARES)
    while True:
        ends = np.rint(np.cumsum(shares / shares.sum()) * min(simulator.left, _ROUND)).astype(int)
        trials = scaler.draw(scales.tolist(), np.diff(ends, prepend=0).tolist())
        # The two smallest scales are the most like the true process.
        lower = trials[: ends[1]]
        failing.append((lower.margins[lower.failed], lower.errored[lower.failed]))
        counts = scaler.counts(scales[0], scales[-1])
        fitted = np.count_nonzero(counts.failures) >= 3
        error = relative_error(scale_fit.fit_scales(counts).at(1)) if fitted else np.inf
        if not simulator.left or error <= precision:
            break
    margins, errored = (np.concatenate(part) for part in zip(*failing, strict=True))
    diagnosis.account_for(Failures(margins, errored, np.ones(len(errored))))
    # Which spec fails most at enlarged sigmas says little of which does at the true ones.
    del diagnosis.details["shares"]
    diagnosis.diagnostics.update(failures=int(counts.failures.sum()), effective_samples=None)
    return counts


def _extrapolate(
    counts: Counts, diagnosis: Diagnosis, prior: ScaleFit | None, variant: str
) -> Estimate:
    fit = scale_fit.fit_scales(counts)
    deviance, p_value = fit.misfit(counts)
    # The run's own fit, so that a chain of priors does not count the first design many times.
    diagnosis.details["fit"] = {
        **dict(zip(("alpha", "beta", "gamma"), fit.coefficients.tolist(), strict=True)),
        "covariance": fit.covariance.tolist(),
        "deviance": deviance,
        "p_value": p_value,
    }
    if p_value is None:
        diagnosis.warnings.append("Three scales leave nothing to check the fit with; give five.")
    elif p_value < 0.005:
        diagnosis.doubt(
            f"the failure counts do not follow the scaled-sigma model (p = {p_value:.1g}), so its "
            "extrapolation is unsafe. Use high-sigma or subset."
        )
    if prior is not None:
        fit = _informed(fit, prior, variant, diagnosis)
    diagnosis.details["curve"] = [
        {"scale": scale, **asdict(fit.at(scale))}
        for scale in np.geomspace(1, counts.scales[-1], 40).tolist()
    ]
    return fit.at(1)


def _informed(fit: ScaleFit, prior: ScaleFit, variant: str, diagnosis: Diagnosis) -> ScaleFit:
    chi2 = scale_fit.disagreement(fit, prior)
    used = variant == "paper" or chi2 <= scale_fit.CONFLICT
    without = asdict(fit.at(1))
    diagnosis.details["prior"] = {
        "variant": variant,
        "used": used,
        "chi2": chi2,
        "without": without,
    }
    if variant == "paper":
        diagnosis.doubt(
            "the 'paper' variant ignores the error of the earlier design's fit, so its interval "
            "is too narrow. It is there for comparison; the default variant is not."
        )
        return scale_fit.with_published_prior(fit, prior)
    if not used:
        diagnosis.warnings.append(
            f"The prior was dropped: the two designs' fits disagree (χ² = {chi2:.1f}, over "
            f"{scale_fit.CONFLICT}). The estimate is from this run alone."
        )
        return fit
    return scale_fit.with_prior(fit, prior)


def _account_for_errors(counts: Counts, scaler: Scaler, diagnosis: Diagnosis) -> None:
    """Of the larger scales; `Diagnosis.account_for` has judged those of the smallest."""
    scale = scaler.spoilt(counts.scales[0])
    if np.isinf(scale) or diagnosis.diagnostics.get("error_share", 0) > ERROR_SHARE:
        return
    seen = (
        f"{scaler.errors[scale]:,} of {scaler.counts(scale, scale).samples[0]:,.0f} samples could "
        f"not be simulated with sigmas enlarged {scale:.3g} times"
    )
    if scale > counts.scales[-1]:
        diagnosis.warnings.append(
            f"In the pilot, {seen}. So the scales end at {counts.scales[-1]:.3g}, and the fit "
            "leaves those samples out."
        )
    else:
        diagnosis.doubt(
            f"{seen}. They count as failures and bend the fit, though the device models may just "
            "not hold so far out. Give smaller 'scales', or use high-sigma."
        )


def _check_assumptions(counts: Counts, scaler: Scaler, scaled: Bools, diagnosis: Diagnosis) -> None:
    bounded = diagnosis.simulator.process.bounded
    if np.any(bounded & scaled):
        diagnosis.warnings.append(
            f"{np.count_nonzero(bounded & scaled)} of the variables are bounded. Scaling crowds "
            "them towards their bounds and never beyond, which the model does not allow for."
        )
    if scaler.share_of(bounded | ~scaled) > 0.15:
        diagnosis.doubt(
            "failure depends much on variables that are bounded or not scaled, while the model "
            "assumes that all that matters grows with the scale. Use high-sigma."
        )
    if counts.failures[counts.scales <= np.median(counts.scales)].sum() < 30:
        diagnosis.doubt(
            "too few samples failed at the smaller scales to extrapolate from. Raise 'samples', "
            "or use high-sigma."
        )
    if counts.failures[0] > 0.1 * counts.samples[0] and counts.scales[0] > 1.2:
        diagnosis.doubt(
            f"{counts.failures[0] / counts.samples[0]:.0%} of the samples fail at the smallest "
            "scale, which leaves too much to extrapolate. Add smaller 'scales', or leave them out."
        )


def _counted(counts: Counts) -> Estimate:
    """Enlarged sigmas fail no less often, so the scales up to any one bound the true rate."""
    pooled = zip(np.cumsum(counts.failures), np.cumsum(counts.samples), strict=True)
    high = min(clopper_pearson(failures, samples).high for failures, samples in pooled)
    plain = clopper_pearson(counts.failures[0], counts.samples[0])
    return Estimate(min(plain.estimate, high), min(plain.low, high), high)


def _capped(fitted: Estimate, counted: Estimate) -> Estimate:
    """A fit to a handful of failures can allow far more than the counts themselves do."""
    return Estimate(*np.minimum(astuple(fitted), 2 * counted.high).tolist())


def _points(counts: Counts) -> list[dict[str, float]]:
    return [
        {"scale": s, "samples": int(n), "failures": int(k), **asdict(clopper_pearson(k, n))}
        for s, n, k in np.column_stack([counts.scales, counts.samples, counts.failures]).tolist()
    ]
