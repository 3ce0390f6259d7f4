"""The result of importance sampling: its regions in device terms, and the reasons to doubt it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from orchestrator.arrays import Floats
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.weighted import effective_size
from orchestrator.methods.problem import Problem, Result
from orchestrator.methods.rare.counting import count_failures
from orchestrator.methods.rare.diagnosis import Diagnosis, Failures, nothing_failed
from orchestrator.methods.rare.region import EXPLAINED, Region
from orchestrator.methods.rare.search import RegionSearch
from orchestrator.methods.rare.simulator import Trials

_LEAST_EFFECTIVE = 20
"""With fewer effective failures, the variance is itself too uncertain for an interval. It takes
twice as many beside a failure that no region explains."""
_NEARER = 0.5
"""By how many sigmas an unexplained failure must be nearer than the claim to contradict it."""
_MANY, _MODERATE, _RARE = 4, 0.57, 3.5
"""So many unexplained failures, at scales below this share of a claim beyond so many sigmas, point
to a region that matters. A stricter rule would doubt circuits for their remote ways of failing."""
_CLOSE_LIMIT = 0.9
"""Relative to the claim, how near to its metric's mean a limit that eluded the search may be."""
_EXTREME_SCALE = 3.0
"""Beyond this, device models and solvers fail for reasons that the true process never meets."""
_STRAY_ERRORS = 2
"""More isolated simulator errors than this suggest that they also happen at true sigma."""
_DEVIATIONS = 8


def without_regions(diagnosis: Diagnosis, search: RegionSearch, precision: float) -> Result:
    """The answer when there is nothing to aim at."""
    pilot, exploration = search.pilot, search.exploration
    trials = exploration.trials
    excused = trials.errored | np.isin(trials.samples, search.tracer.isolated.samples)
    failed = trials.failed & ~(excused & (exploration.scales > _EXTREME_SCALE))
    if pilot.common or pilot.nominal.failed[0]:
        why = "The nominal circuit fails" if pilot.nominal.failed[0] else "Failure is not rare"
        diagnosis.warnings.append(f"{why}, so plain Monte Carlo samples were counted instead.")
        return count_failures(diagnosis, precision)
    if failed.any() or len(search.tracer.untraced) or not search.finished:
        diagnosis.diagnostics["unexplained_failures"] = int(failed.sum())
        diagnosis.warnings.append(
            "No failure could be traced to a region within the budget, so plain Monte Carlo "
            "samples were counted instead. Raise 'samples', or use scaled-sigma."
        )
        return count_failures(diagnosis, precision)
    plain = pilot.plain
    diagnosis.account_for(Failures(plain.margins[:0], plain.errored[:0], np.zeros(0)))
    bound = nothing_failed(diagnosis, exploration.scales, np.ones(len(exploration.scales)))
    judge_search(diagnosis, search, bound)
    return diagnosis.result(bound, plain.samples, np.ones(len(plain)))


def conclude(
    diagnosis: Diagnosis,
    search: RegionSearch,
    regions: list[Region],
    trials: Trials,
    weights: Floats,
    estimate: Estimate,
) -> Result:
    """`estimate`, which comes from `trials` aimed at `regions`, with every reason to doubt it."""
    failing, terms = trials[trials.failed], weights[trials.failed]
    diagnosis.account_for(Failures(failing.margins, failing.errored, terms))
    diagnosis.details["regions"] = _described(regions, failing, terms, diagnosis.simulator.problem)
    diagnosis.diagnostics["regions"] = len(regions)
    plain = search.pilot.plain[~search.pilot.plain.failed]
    loose_ends = diagnosis.diagnostics.get("unexplained_failures")
    if not len(failing):
        diagnosis.doubt("none of the samples aimed at its failure regions failed. Use subset.")
        estimate = Estimate(0.0, 0.0, min(sum(region.risk for region in regions), 1.0))
    elif (effective := effective_size(terms)) < _LEAST_EFFECTIVE * (2 if loose_ends else 1):
        diagnosis.doubt(
            f"it rests on the equivalent of {effective:.0f} failures, too few to judge its own "
            "error by. Raise 'samples', or check it with subset."
        )
    elif barren := [
        region
        for region in regions
        if region.risk > estimate.high and not np.any(region.at(failing.points) < EXPLAINED)
    ]:
        diagnosis.doubt(
            f"a failure region was found {barren[0].distance:.1f}σ from the nominal, but it is too "
            "narrow for any of the samples aimed at it to have failed. Raise 'samples'."
        )
    if search.cut_short:
        estimate = _widened(estimate, search)
    # The plain draws stand for the dies that pass, and the aimed ones for those that fail.
    passing = np.full(len(plain), 1 - estimate.estimate)
    samples = np.concatenate([plain.samples, failing.samples])
    return diagnosis.result(estimate, samples, np.append(passing, terms * len(plain) / len(trials)))


def judge_search(diagnosis: Diagnosis, search: RegionSearch, estimate: Estimate) -> None:
    """Say what the search rules out, and doubt `estimate` if the search has left a loose end."""
    exploration, trials = search.exploration, search.exploration.trials
    isolated = np.isin(trials.samples, search.tracer.isolated.samples)
    unexplained = search.unexplained()
    loose = trials[unexplained & trials.failed & ~isolated]
    level, claim = -ndtri(np.minimum([estimate.estimate or estimate.high, estimate.high], 0.15))
    diagnosis.diagnostics["unexplained_failures"] = len(loose)
    diagnosis.details["ruled_out"] = exploration.ruled_out(unexplained & ~isolated, level)
    if not search.finished:
        diagnosis.doubt(
            "the search for other failure regions could not be finished, so it may be too low. "
            "Raise 'samples', or check it with subset."
        )
    elif contradiction := _contradiction(search, loose, claim):
        diagnosis.doubt(f"{contradiction}. Check it with subset or monte-carlo.")
    errors = trials.errored & unexplained
    if np.any(errors & (exploration.scales == 1)) or np.sum(errors & isolated) > _STRAY_ERRORS:
        diagnosis.doubt(
            f"{errors.sum()} of {len(errors):,} samples could not be simulated, away from any "
            "failure region. If that also happens near the nominal, it outweighs the estimate."
        )
    elif count := len(search.tracer.isolated):
        diagnosis.warnings.append(
            f"{count} of the samples did much worse than their immediate neighbours, which points "
            "to the simulator. Glitches of a metric count in the estimate; isolated failures at "
            "enlarged sigmas do not."
        )


def _contradiction(search: RegionSearch, loose: Trials, claim: float) -> str | None:
    """What the run's own rows hold against a `claim` in sigmas. `loose` failures have no region."""
    tracer, found = search.tracer, search.regions.found
    nearest = np.linalg.norm(loose.points, axis=1).min(initial=np.inf)
    if nearest < claim - _NEARER:
        return f"it claims {claim:.1f}σ, but leaves out a failure {nearest:.1f}σ from the nominal"
    exploration = search.exploration
    far = np.isin(exploration.trials.samples, loose.samples)
    far &= exploration.expected(search.regions.relevant()) > claim / 2
    far &= exploration.scales < _MODERATE * claim
    if claim > _RARE and far.sum() >= _MANY:
        return f"{far.sum()} failures at moderately enlarged sigmas lie far from every region"
    lost = tracer.untraced.join(loose[search.pilot.missed_at_nominal[loose.missed_limits]])
    outside = np.all([~lost.errored, *(r.at(lost.points) > 1 + 4 * r.noise for r in found)], axis=0)
    if outside.any():
        return f"{outside.sum()} of the failures that were seen could not be traced to a region"
    for limit in search.eluded:
        margins = search.pilot.plain.margins[:, limit]
        if margins.mean() < _CLOSE_LIMIT * claim * margins.std():
            return (
                f"it claims {claim:.1f}σ, but the limit {search.simulator.problem.limits[limit]} "
                f"is {margins.mean() / margins.std():.1f}σ from the metric's mean, and no way "
                "towards it could be searched"
            )
    return None


def _widened(estimate: Estimate, search: RegionSearch) -> Estimate:
    """With an unfinished search, allow the regions not found as much risk as their failures say."""
    failed = search.exploration.trials.failed
    found = float(np.sum(failed & ~search.unexplained()) / max(failed.sum(), 1))
    return replace(estimate, high=min(estimate.high / max(found / 2, 0.01), 1.0))


def _described(
    regions: list[Region], failing: Trials, terms: Floats, problem: Problem
) -> list[dict[str, Any]]:
    owners, described = np.argmin([region.at(failing.points) for region in regions], axis=0), []
    for number, region in enumerate(regions):
        if (own := owners == number).any():
            nearest = region.nearest.join(failing[own]).nearest()
            described.append(
                {
                    "cause": _cause(nearest, problem),
                    "share": float(terms[own].sum() / terms.sum()),
                    "distance": float(np.linalg.norm(nearest.points)),
                    "sample": int(nearest.samples[0]),
                    "deviations": _deviations(nearest, problem),
                }
            )
    return sorted(described, key=lambda region: -region["share"])


def _cause(failure: Trials, problem: Problem) -> str:
    limit = problem.limits[int(failure.missed_limits[0])]
    if failure.errored[0]:
        return "not simulated"
    return str(limit) if (failure.margins < 0).any() else f"{limit.metric} not measured"


def _deviations(failure: Trials, problem: Problem) -> list[dict[str, Any]]:
    point = failure.points[0]
    largest = np.argsort(-np.abs(point), kind="stable")[:_DEVIATIONS]
    return [
        {"variable": problem.variables[column].name, "sigmas": float(point[column])}
        for column in largest
        if abs(point[column]) >= 0.05 * np.abs(point).max()
    ]
