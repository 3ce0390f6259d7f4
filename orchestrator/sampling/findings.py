"""What the samples of one corner show."""

from collections.abc import Callable, Mapping

import numpy as np

from orchestrator.arrays import Bools, Floats
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.sigma import equivalent_sigma
from orchestrator.estimators.weighted import weighted_moments
from orchestrator.model import Status
from orchestrator.sampling.judging import judge, limits_of
from orchestrator.sampling.sampler import CornerSamples
from orchestrator.store.summary import Failure, Findings, MetricSummary, SpecSummary
from orchestrator.study import Spec

Estimator = Callable[[Bools], Estimate]
"""The probability of an event, from its occurrence in a fixed design."""


def as_failure(found: Estimate, *, bound: bool = False) -> Failure:
    return Failure(found.estimate, found.low, found.high, equivalent_sigma(found.estimate), bound)


def findings_of(
    samples: CornerSamples, specs: Mapping[str, Spec], estimator: Estimator | None
) -> Findings:
    """`estimator` is None for an adaptive method, whose result has the estimate and the weights."""
    rows, about, count = samples.rows, samples.about, len(samples)
    outcomes = samples.outcomes
    failed, errored = outcomes.failed, outcomes.errored
    weights = samples.result.weights if samples.result else None
    if weights is None:
        weights = np.ones(count) if estimator else np.zeros(count)
    metrics = {
        name: _metric(rows.values[:, column], errored, weights, nominal)
        for column, (name, nominal) in enumerate(about.nominal.items())
    }
    failure = without_errors = None
    if samples.result is not None:
        failure = as_failure(samples.result.failure)
        without_errors = _reweighed(failure, _share(weights, errored, failed))
    elif estimator is not None and specs and count:
        failure = as_failure(estimator(failed))
        without_errors = among_simulated(estimator, failed, errored)

    def spec_summary(name: str, spec: Spec) -> SpecSummary:
        missed = judge(rows, about.metrics, limits_of({name: spec})).failed
        plain = estimator if count else None
        return SpecSummary(
            min=spec.min,
            max=spec.max,
            failures=int(missed.sum()),
            failure=plain(missed) if plain else None,
            share=_share(weights, missed, failed) if plain else _reported_share(samples, name),
            cpk=_cpk(spec, metrics[name]) if plain else None,
        )

    return Findings(
        samples=count,
        simulations=count,
        errors=int(errored.sum()),
        missing=int((np.isnan(outcomes.margins).any(axis=1) & ~errored).sum()),
        retried=int((rows.status[list(rows.notes)] == Status.OK).sum()),
        failures=int(failed.sum()),
        failure=failure,
        failure_without_errors=without_errors if errored.any() else None,
        metrics=metrics,
        specs={name: spec_summary(name, spec) for name, spec in specs.items()},
        details=samples.result.details if samples.result else {},
        fit_error=about.fit_error,
    )


def among_simulated(estimator: Estimator, failed: Bools, errored: Bools) -> Failure | None:
    """The failure probability with the samples that could not be simulated left out."""
    if errored.all() or not errored.any():
        return None
    found, kept = estimator(failed & ~errored), 1 - float(errored.mean())
    scaled = (min(1.0, value / kept) for value in (found.estimate, found.low, found.high))
    return as_failure(Estimate(*scaled))


def _reweighed(failure: Failure, error_share: float | None) -> Failure | None:
    """A weighted estimate less its errors' share. The upper end holds as it is."""
    if error_share is None:
        return None
    kept = 1 - error_share
    return as_failure(Estimate(failure.estimate * kept, failure.low * kept, failure.high))


def _share(weights: Floats, part: Bools, whole: Bools) -> float | None:
    total = weights[whole].sum()
    return min(1.0, float(weights[part].sum() / total)) if total > 0 else None


def _reported_share(samples: CornerSamples, metric: str) -> float | None:
    shares: dict[str, float] | None = (
        samples.result.details.get("shares") if samples.result else None
    )
    return shares.get(metric, 0.0) if shares else None


def _metric(
    values: Floats, errored: Bools, weights: Floats, nominal: float | None
) -> MetricSummary:
    measured = values[np.isfinite(values)]
    moments = weighted_moments(values, weights)
    constant = len(measured) > 0 and measured.min() == measured.max()
    mean, std = (moments.mean, moments.std) if moments else (None, None)
    if constant:  # a weighted sum would leave rounding noise, and a Cpk of 1e15
        mean, std = float(measured[0]), 0.0 if moments else None
    return MetricSummary(
        nominal=nominal,
        mean=mean,
        std=std,
        missing=int((np.isnan(values) & ~errored).sum()),
        min=float(measured.min()) if len(measured) else None,
        max=float(measured.max()) if len(measured) else None,
        effective=round(moments.effective, 1) if moments else 0.0,
    )


def _cpk(spec: Spec, metric: MetricSummary) -> float | None:
    if metric.mean is None or not metric.std:
        return None
    above = [] if spec.min is None else [metric.mean - spec.min]
    below = [] if spec.max is None else [spec.max - metric.mean]
    return min(above + below) / (3 * metric.std)
