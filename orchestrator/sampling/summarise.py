"""What the samples of each corner show, put together into the answer."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields
from typing import cast

import numpy as np

from orchestrator.arrays import Bools, Floats
from orchestrator.display.console import counted, percent, probability
from orchestrator.estimators.details import (
    Details,
)
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.sigma import array_yield, equivalent_sigma
from orchestrator.estimators.weighted import weighted_moments
from orchestrator.model import Status
from orchestrator.sampling.judging import judge, limits_of
from orchestrator.sampling.sampler import CornerSamples, Sampled
from orchestrator.store.summary import (
    ArrayYield,
    Failure,
    Findings,
    MetricSummary,
    SpecSummary,
    Summary,
    Verdict,
)
from orchestrator.study import Spec

_SUMMED = ("simulations", "errors", "missing", "retried")
Estimator = Callable[[Bools], Estimate]
"""The probability of an event, from its occurrence in a fixed design."""


def summarise(sampled: Sampled, warnings: Sequence[str] = ()) -> Summary:
    """`warnings` are those given so far, to which it adds its own."""
    study, rule = sampled.strategy.prepared.study, sampled.strategy.rule
    estimator = rule.estimate if rule else None
    corners = {
        name: findings_of(samples, study.specs, estimator)
        for name, samples in sampled.corners.items()
    }
    worst = max(corners, key=lambda name: _badness(corners[name]))
    overall = {item.name: getattr(corners[worst], item.name) for item in fields(Findings)}
    if len(corners) > 1:
        overall |= {key: sum(getattr(each, key) for each in corners.values()) for key in _SUMMED}
        overall |= _paired(sampled, estimator) if estimator else _unpaired(list(corners.values()))
        overall["trusted"] = all(each.trusted for each in corners.values())
    found = Findings(**overall)
    target, cells = study.target.failure if study.target else None, study.method.cells
    return Summary(
        **overall,
        name=study.name,
        method=study.method.name,
        engine=sampled.corners[worst].about.engine,
        complete=sampled.complete,
        seed=study.seed,
        variables=len(sampled.strategy.prepared.variables),
        target=target,
        verdict=None if target is None else verdict_of(found.failure, target, found.trusted),
        stopped_early=sampled.stopped if found.samples < sampled.strategy.budget else None,
        array=ArrayYield(cells, array_yield(found.failure, cells))
        if cells and found.failure
        else None,
        worst_corner=worst if study.corners else None,
        warnings=tuple(dict.fromkeys([*warnings, *_warnings(sampled, found)])),
        files=dict(item for each in sampled.corners.values() for item in each.about.files.items()),
        corners=corners if study.corners else {},
    )


def verdict_of(failure: Estimate | None, target: float, trusted: bool = True) -> Verdict:
    """`met` has to be earned: the whole interval is within the target, and it is trusted."""
    if failure is None:
        return "inconclusive"
    if failure.low > target:
        return "missed"
    return "met" if failure.high <= target and trusted else "inconclusive"


def _badness(findings: Findings) -> tuple[float, float, int]:
    """Where corners fail equally often, as when none does, the one nearest its limits is worst."""
    cpks = [spec.cpk for spec in findings.specs.values() if spec.cpk is not None]
    failure = findings.failure.estimate if findings.failure else 0.0
    return failure, -min(cpks, default=math.inf), findings.errors


def _paired(sampled: Sampled, estimator: Estimator) -> dict[str, object]:
    """On the same draws, a sample fails if it does so in any corner."""
    failed = errored = np.zeros(len(next(iter(sampled.corners.values()))), bool)
    for samples in sampled.corners.values():
        outcomes = samples.outcomes
        failed, errored = failed | outcomes.failed, errored | outcomes.errored
    if not sampled.strategy.prepared.study.specs or not len(failed):
        return {"failures": int(failed.sum())}
    return {
        "failures": int(failed.sum()),
        "failure": as_failure(estimator(failed)),
        "failure_without_errors": among_simulated(estimator, failed, errored),
    }


def _unpaired(corners: Sequence[Findings]) -> dict[str, object]:
    without_errors = [each.failure_without_errors or each.failure for each in corners]
    errors = any(each.failure_without_errors for each in corners)
    return {
        "failures": sum(each.failures for each in corners),
        "failure": _union([each.failure for each in corners]),
        "failure_without_errors": _union(without_errors) if errors else None,
    }


def _union(failures: Sequence[Failure | None]) -> Failure | None:
    """Failing in any corner is at least as likely as in the worst, and at most the sum of all."""
    known = [failure for failure in failures if failure is not None]
    if len(known) < len(failures):
        return None
    total = min(1.0, sum(failure.estimate for failure in known))
    high = min(1.0, sum(failure.high for failure in known))
    return as_failure(Estimate(total, max(failure.low for failure in known), high), bound=True)


def _warnings(sampled: Sampled, found: Findings) -> Iterator[str]:
    for corner, samples in sampled.corners.items():
        for text in samples.result.warnings if samples.result else ():
            yield sampled.strategy.prepared.at(corner, text)
    if found.errors:
        yield _error_warning(sampled, found)
    for corner, samples in sampled.corners.items():
        simulated = samples.rows.status < Status.ERROR
        for column, name in enumerate(samples.about.metrics):
            if simulated.any() and np.isnan(samples.rows.values[:, column]).all():
                yield sampled.strategy.prepared.at(
                    corner, f"{name} could not be measured in any sample"
                )
    yield from _python_warnings(sampled)
    if sampled.strategy.rule is not None and sampled.complete and found.failure is not None:
        yield from _resolution_warnings(sampled, found, found.failure)


def _error_warning(sampled: Sampled, found: Findings) -> str:
    reasons = Counter(
        note
        for samples in sampled.corners.values()
        for row, note in sorted(samples.rows.notes.items())
        if samples.rows.status[row] >= Status.ERROR
    )
    text = f"{found.errors:,} of {counted(found.simulations, 'simulation')} did not finish"
    if found.failure is not None:
        text += ", and count as failures"
    if found.failure is not None and (other := found.failure_without_errors) is not None:
        text += (
            f"; without them the yield would be {percent(1 - other.estimate)}, "
            f"not {percent(1 - found.failure.estimate)}"
        )
    return text + "".join(f". Commonest reason: {reason}" for reason, _ in reasons.most_common(1))


def _python_warnings(sampled: Sampled) -> Iterator[str]:
    """What a user's function raised would otherwise show only in the report."""
    notes = Counter(
        note
        for samples in sampled.corners.values()
        for row, note in sorted(samples.rows.notes.items())
        if samples.rows.status[row] == Status.MISSING
    )
    if notes and sampled.strategy.prepared.study.python_metrics:
        commonest, _ = notes.most_common(1)[0]
        count = counted(notes.total(), "simulation")
        yield f"a metric is missing in {count}. Commonest reason: {commonest}"


def _resolution_warnings(sampled: Sampled, found: Findings, failure: Failure) -> Iterator[str]:
    if sampled.stopped:
        return
    precision = sampled.strategy.prepared.study.method.precision
    if not found.failures:
        yield (
            f"none of {counted(found.samples, 'sample')} failed, which shows only that the failure "
            f"probability is below {probability(failure.high)}; `method: high-sigma` can measure it"
        )
    elif precision:
        yield f"the budget ran out before the precision of {precision:.1%} was reached"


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
            cpk=cpk_of(spec, metrics[name]) if plain else None,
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
        details=cast(Details, samples.result.details if samples.result else {}),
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


def cpk_of(spec: Spec, metric: MetricSummary) -> float | None:
    """The distance from the mean to the nearer limit, over three standard deviations."""
    if metric.mean is None or not metric.std:
        return None
    above = [] if spec.min is None else [metric.mean - spec.min]
    below = [] if spec.max is None else [spec.max - metric.mean]
    return min(above + below) / (3 * metric.std)
