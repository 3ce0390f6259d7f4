"""The findings at each corner, put together into the answer."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import fields

import numpy as np

from orchestrator.display.console import counted, percent, probability
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.sigma import array_yield
from orchestrator.model import Status
from orchestrator.sampling.findings import Estimator, among_simulated, as_failure, findings_of
from orchestrator.sampling.sampler import Sampled
from orchestrator.store.summary import ArrayYield, Failure, Findings, Summary, Verdict

_SUMMED = ("simulations", "errors", "missing", "retried")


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
        verdict=None if target is None else verdict_of(found.failure, target),
        stopped_early=sampled.stopped if found.samples < sampled.strategy.budget else None,
        array=ArrayYield(cells, array_yield(found.failure, cells))
        if cells and found.failure
        else None,
        worst_corner=worst if study.corners else None,
        warnings=tuple(dict.fromkeys([*warnings, *_warnings(sampled, found)])),
        corners=corners if study.corners else {},
    )


def verdict_of(failure: Estimate | None, target: float) -> Verdict:
    if failure is None or failure.low <= target < failure.high:
        return "inconclusive"
    return "met" if failure.high <= target else "missed"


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
