"""The result of an importance-sampling run: its regions in device terms, and its doubts."""

from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.weighted import effective_size
from orchestrator.methods.problem import Problem, Result
from orchestrator.methods.rare.counting import count_failures
from orchestrator.methods.rare.findings import Failures, Findings, nothing_failed
from orchestrator.methods.rare.ledger import Trials
from orchestrator.methods.rare.sampler import Stage
from orchestrator.methods.rare.survey import Survey

_LEAST_EFFECTIVE = 20
_DEVIATIONS = 8


def without_regions(findings: Findings, survey: Survey, precision: float) -> Result:
    """The answer when there is nothing to aim at."""
    ledger, pilot = findings.ledger, survey.pilot
    if survey.common:
        why = "The nominal circuit fails" if pilot.nominal.failed[0] else "Failure is not rare"
        findings.warnings.append(f"{why}, so plain Monte Carlo samples were counted instead.")
        return count_failures(findings, precision)
    if not _failed_in_earnest(survey):
        # A last look at moderate scales, where a narrow band of failure is easiest to hit.
        for scale in 1.0, 1.7:
            pilot.draw(scale, min(500, ledger.left // 3), until=ledger.samples)
    if _failed_in_earnest(survey):
        findings.diagnostics["unexplained_failures"] = int(pilot.trials.failed.sum())
        findings.warnings.append(
            "No failure could be traced to a region within the budget, so plain Monte Carlo "
            "samples were counted instead. Raise 'samples', or use scaled-sigma."
        )
        return count_failures(findings, precision)
    _note_isolated(survey, findings)
    plain = pilot.trials[pilot.scales == 1]
    findings.account_for(Failures(plain.margins[:0], plain.errored[:0], np.zeros(0)))
    bound = nothing_failed(findings, *pilot.tally()[:2])
    return findings.result(bound, plain.samples, np.ones(len(plain)))


def _failed_in_earnest(survey: Survey) -> bool:
    """False if nothing failed, or if only the simulator did, now and then, at extreme scales."""
    pilot = survey.pilot
    excused = pilot.trials.errored & (pilot.scales > 3)
    return survey.cut_short or bool(np.any(pilot.trials.failed & ~excused))


def _note_isolated(survey: Survey, findings: Findings) -> None:
    if survey.isolated:
        findings.warnings.append(
            f"{survey.isolated} of the failures at enlarged sigmas had no failing neighbourhood, "
            "which points to the simulator. The estimate leaves out such isolated failures."
        )


def conclude(findings: Findings, survey: Survey, stage: Stage, precision: float) -> Result:
    """The stage's estimate, with every reason to doubt it."""
    trials, terms, estimate = stage.trials, stage.terms, stage.estimate
    failing = trials[trials.failed]
    findings.diagnostics["unexplained_failures"] = int(
        survey.unexplained(survey.pilot.trials).sum()
    )
    findings.account_for(Failures(failing.margins, failing.errored, terms[trials.failed]))
    findings.details["regions"] = _regions(stage, findings.ledger.problem)
    findings.note_precision(estimate, precision)
    effective = effective_size(terms)
    if not len(failing):
        findings.doubt("none of the samples aimed at its failure regions failed. Use scaled-sigma.")
        estimate = _pilot_bound(survey)
    elif effective < _LEAST_EFFECTIVE:
        findings.doubt(
            f"it rests on the equivalent of {effective:.0f} failures, too few to judge its own "
            "error by. Raise 'samples', or check it with subset or scaled-sigma."
        )
    scattered = np.count_nonzero(survey.unexplained(trials) & trials.errored)
    if scattered and findings.diagnostics["error_share"] <= 0.1:
        findings.doubt(
            f"{scattered} of {len(trials):,} samples could not be simulated, away from any failure "
            "region. If that also happens near the nominal, it outweighs the estimate."
        )
    _note_isolated(survey, findings)
    return findings.result(_widened(estimate, survey, findings), trials.samples, stage.weights)


def _widened(estimate: Estimate, survey: Survey, findings: Findings) -> Estimate:
    """With an unfinished search, allow the regions not found as much risk as their failures say."""
    if not survey.cut_short:
        return estimate
    failures = int(survey.pilot.trials.failed.sum())
    explained = failures - findings.diagnostics["unexplained_failures"]
    found = max(clopper_pearson(explained, failures).low, 0.01)
    return replace(estimate, high=min(estimate.high / found, 1.0))


def _pilot_bound(survey: Survey) -> Estimate:
    """Failure is no likelier than it was at enlarged sigmas."""
    _, counts, failing = survey.pilot.tally()
    highs = [clopper_pearson(round(p * n), n).high for p, n in zip(failing, counts, strict=True)]
    return Estimate(0.0, 0.0, min(highs))


def _regions(stage: Stage, problem: Problem) -> list[dict[str, Any]]:
    terms, described = stage.terms, []
    for number, region in enumerate(stage.regions):
        own = stage.sources == number
        if not terms[own].any():
            continue
        failures = region.nearest.join(stage.trials[own & stage.trials.failed])
        distances = np.linalg.norm(failures.points, axis=1)
        nearest = failures[int(distances.argmin())]
        described.append(
            {
                "cause": _cause(nearest, problem),
                "share": float(terms[own].sum() / terms.sum()),
                "distance": float(distances.min()),
                "sample": int(nearest.samples[0]),
                "deviations": _deviations(nearest, problem),
            }
        )
    return sorted(described, key=lambda region: -region["share"])


def _cause(failure: Trials, problem: Problem) -> str:
    margins = failure.margins[0]
    if failure.errored[0]:
        return "not simulated"
    if (margins < 0).any():
        return str(problem.limits[int(np.argmax(margins < 0))])
    return f"{problem.limits[int(np.isnan(margins).argmax())].metric} not measured"


def _deviations(failure: Trials, problem: Problem) -> list[dict[str, Any]]:
    point = failure.points[0]
    largest = np.argsort(-np.abs(point), kind="stable")[:_DEVIATIONS]
    return [
        {"variable": problem.variables[column].name, "sigmas": float(point[column])}
        for column in largest
        if abs(point[column]) >= 0.05 * np.abs(point).max()
    ]
