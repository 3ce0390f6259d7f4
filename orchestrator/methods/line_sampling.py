"""Saddle-point line sampling (Li, Tang and Xiao, 2017).

Each failure region is stood in for by a plane at its design point. Random lines cross the plane, a
root search finds where each starts to fail, and the probability beyond that root is exact. So the
flatter the boundary, the fewer lines it takes, however rare the failure.
"""

from dataclasses import replace

import numpy as np
from scipy.special import pdtrik

from orchestrator.methods.draws import generator, normals
from orchestrator.methods.lines.direction import (
    TriedPlane,
    plane_of,
    planes_from,
    try_lines,
    with_mirrors,
)
from orchestrator.methods.lines.integral import conclude, sample_lines
from orchestrator.methods.lines.plane import Plane, VariateSpace, distinct
from orchestrator.methods.problem import Problem, Result
from orchestrator.methods.rare.counting import count_failures
from orchestrator.methods.rare.findings import Findings
from orchestrator.methods.rare.ledger import Ledger, Trials
from orchestrator.methods.rare.survey import Survey, survey
from orchestrator.methods.rare.verdict import without_regions

_SURVEYED = 1000
"""The least budget that can spare a search for hidden failure regions."""
_PLAIN = 100
_COMMON = 4
"""With this many failures among plain samples, those samples show where the circuit fails."""
_TRIAL_BUDGET = 100
_LEAST_PER_PLANE = 30


def run(problem: Problem, *, samples: int, precision: float) -> Result:
    """The probability of failure to a relative standard error of `precision`."""
    ledger, names = Ledger(problem, samples), [variable.name for variable in problem.variables]
    for_gradient = min(int(1.1 * len(names)) + 15, 2 * samples // 5, 4 * _PLAIN)
    first = _PLAIN if samples >= _SURVEYED else for_gradient
    pilot = ledger.simulate(normals(problem.seed, names, 0, first))
    if samples >= _SURVEYED and pilot.failed.sum() < _COMMON:
        found = survey(ledger, budget=3 * ledger.left // 5)
        if found.regions:
            return _after_survey(found, pilot, precision) or _count(ledger, precision)
        if not found.common:
            return without_regions(Findings(ledger), found, precision)
    if (wanted := min(for_gradient, first + ledger.left // 3)) > first:
        pilot = pilot.join(ledger.simulate(normals(problem.seed, names, first, wanted)))
    return from_plain_samples(pilot, ledger, precision) or _count(ledger, precision)


def from_plain_samples(pilot: Trials, ledger: Ledger, precision: float) -> Result | None:
    """Aim by samples of the true process that are in hand. None if lines do not suit."""
    findings, space = Findings(ledger), VariateSpace.of(ledger.problem.variables, ledger.process)
    if pilot.failed.sum() < _COMMON:
        findings.warnings.append(
            "Only the nearest failure region of each limit, and its mirror image, were looked for. "
            f"With {_SURVEYED:,} samples or more, line sampling also searches for others."
        )
    return _sample(planes_from(pilot, ledger, space), pilot, space, findings, precision)


def _after_survey(found: Survey, pilot: Trials, precision: float) -> Result | None:
    ledger, regions = found.ledger, found.relevant()
    findings, space = Findings(ledger), VariateSpace.of(ledger.problem.variables, ledger.process)
    if found.cut_short:
        findings.doubt(
            "the budget ran out while other failure regions were still being looked for, so it "
            "may be too low. Raise 'samples'."
        )
    planes = with_mirrors(distinct([plane_of(region, space) for region in regions]), ledger)
    result = _sample(planes, pilot, space, findings, precision)
    peers = sum(region.tilt.risk > regions[0].tilt.risk / 5 for region in regions)
    if result is None or peers < 3:
        return result
    # Lines can be more exact than the survey is complete: of many like regions, some may have had
    # no draw to themselves.
    missed = np.ceil(pdtrik(0.99, peers * np.exp(-found.exposure(regions[0].tilt.distance))))
    high = min(result.failure.high * (1 + max(float(missed), 1.0) / peers), 1.0)
    return replace(result, failure=replace(result.failure, high=high))


def _sample(
    planes: list[Plane], pilot: Trials, space: VariateSpace, findings: Findings, precision: float
) -> Result | None:
    ledger = findings.ledger
    if not planes or ledger.left < _LEAST_PER_PLANE * len(planes):
        return None
    rng = generator(ledger.problem.seed, f"lines to {', '.join(map(str, ledger.problem.limits))}")
    budget = min(_TRIAL_BUDGET, ledger.left // (3 * len(planes)))
    trials = [try_lines(plane, planes, space, budget, rng) for plane in planes]
    tried = ledger.together(trials, until=ledger.samples)
    again = any(each.crosses_again for each in tried)
    if _unforeseen(pilot, tried) or (again and pilot.failed.any()):
        return None
    if again:
        findings.doubt(
            "some lines cross the boundary more than once, as when a metric is noisy or fails only "
            "in a band, and just one crossing is counted. Use high-sigma."
        )
    kept = distinct([each.plane for each in tried])
    tried = [each for each in tried if any(each.plane is plane for plane in kept)]
    failure = conclude(sample_lines(tried, space, findings, precision, rng), pilot, findings)
    findings.note_precision(failure, precision)
    return findings.result(failure, pilot.samples, np.ones(len(pilot)))


def _unforeseen(pilot: Trials, tried: list[TriedPlane]) -> bool:
    """Whether some plain sample failed far short of every plane, where lines would not look."""
    failures = pilot.points[pilot.failed]
    short = [each.plane.beyond(failures) < -(0.5 + 2.5 * each.plane.stride) for each in tried]
    return bool(np.all(short, axis=0).any())


def _count(ledger: Ledger, precision: float) -> Result:
    warning = (
        "No planes were found that the failures lie beyond, so plain Monte Carlo samples were "
        "counted instead. For rare failures, raise 'samples' or use high-sigma."
    )
    return count_failures(Findings(ledger, warnings=[warning]), precision)
