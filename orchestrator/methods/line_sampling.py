"""Saddle-point line sampling (Li, Tang and Xiao, 2017).

Each failure region is stood in for by a plane at its design point. Random lines cross the plane, a
root search finds where each starts to fail, and the probability beyond that root is exact. So the
flatter the boundary, the fewer lines it takes, however rare the failure.

1. With 1,000 samples or more, and rare failures, the search of `high_sigma` finds the regions.
   Otherwise each limit's plane is fitted to plain samples, its mirror image is probed, and a
   warning says that no other was looked for.
2. Trial lines correct each plane, and are then discarded.
3. A line takes one to three simulations on a smooth margin. Each point belongs to one plane, so
   overlapping regions are not counted twice.

Lines are straight in what the circuit sees, and end at the bounds of truncated and uniform
variables. They are drawn under the saddle point's exponential tilt and weighted back, which leaves
no bias; the paper's Markov chain inside the domain does. Each line's probability is scaled to the
plane's own, from the saddle-point formula. That formula's error is added to the interval, and where
one bounded variable dominates and the error is large, the lines stand alone. Two-point variables
are sampled, but cannot move along a line.

The estimate is not trusted when a few lines carry the sum, a line crosses the boundary twice, the
plain samples or the cross-check contradict it, or the search for regions was cut short. Without a
plane, or if plain samples fail where no plane explains it, plain samples are counted instead.
"""

import numpy as np

from orchestrator.estimators.estimate import Estimate
from orchestrator.methods.draws import generator, normals
from orchestrator.methods.lines.direction import (
    TriedPlane,
    planes_from,
    planes_of,
    try_lines,
)
from orchestrator.methods.lines.integral import conclude, sample_lines
from orchestrator.methods.lines.plane import Plane, VariateSpace, distinct
from orchestrator.methods.problem import Problem, Result
from orchestrator.methods.rare.conclusion import without_regions
from orchestrator.methods.rare.counting import count_failures
from orchestrator.methods.rare.cross_check import CrossCheck
from orchestrator.methods.rare.diagnosis import Diagnosis
from orchestrator.methods.rare.search import ARRAY
from orchestrator.methods.rare.simulator import Simulator, Trials

_SURVEYED = 1000
"""The least budget that can spare a search for hidden failure regions."""
_PLAIN = 100
_COMMON = 4
"""With this many failures among plain samples, those samples show where the circuit fails."""
_TRIAL_BUDGET = 100
_LEAST_PER_PLANE = 30
_UNFOUND = 0.12
"""The share of an array's risk that its search may overlook. It has missed 5 cells of 48."""


def run(problem: Problem, *, samples: int, precision: float) -> Result:
    """The probability of failure to a relative standard error of `precision`."""
    simulator = Simulator(problem, samples)
    names = [variable.stream for variable in problem.variables]
    for_gradient = min(int(1.1 * len(names)) + 15, 2 * samples // 5, 4 * _PLAIN)
    first = _PLAIN if samples >= _SURVEYED else for_gradient
    pilot = simulator.simulate(normals(problem.seed, names, 0, first))
    if samples >= _SURVEYED and pilot.failed.sum() < _COMMON:
        check = CrossCheck(simulator, 3 * simulator.left // 4)
        if check.search.regions.found:
            return _after_search(check, pilot, precision) or _count(simulator, precision)
        if not check.search.pilot.common:
            return without_regions(Diagnosis(simulator), check.search, precision)
    if (wanted := min(for_gradient, first + simulator.left // 3)) > first:
        pilot = pilot.join(simulator.simulate(normals(problem.seed, names, first, wanted)))
    return from_plain_samples(pilot, simulator, precision) or _count(simulator, precision)


def from_plain_samples(pilot: Trials, simulator: Simulator, precision: float) -> Result | None:
    """Aim by samples of the true process that are in hand. None if lines do not suit."""
    diagnosis, space = (
        Diagnosis(simulator),
        VariateSpace.of(simulator.problem.variables, simulator.process),
    )
    if pilot.failed.sum() < _COMMON:
        diagnosis.warnings.append(
            "Only the nearest failure region of each limit, and its mirror image, were looked for. "
            f"With {_SURVEYED:,} samples or more, line sampling also searches for others."
        )
    return _sample(planes_from(pilot, simulator, space), pilot, space, diagnosis, precision)


def _after_search(check: CrossCheck, pilot: Trials, precision: float) -> Result | None:
    simulator = check.search.simulator
    space = VariateSpace.of(simulator.problem.variables, simulator.process)
    regions = check.search.regions.relevant()
    planes = distinct([plane for region in regions for plane in planes_of(region, space)])
    diagnosis = Diagnosis(simulator)
    if not check.search.finished:
        diagnosis.doubt(
            "the search for other failure regions could not be finished, so it may be too low. "
            "Raise 'samples'."
        )
    return _sample(planes, pilot, space, diagnosis, precision, check)


def _sample(
    planes: list[Plane],
    pilot: Trials,
    space: VariateSpace,
    diagnosis: Diagnosis,
    precision: float,
    check: CrossCheck | None = None,
) -> Result | None:
    simulator = diagnosis.simulator
    if not planes or simulator.left < _LEAST_PER_PLANE * len(planes):
        return None
    rng = generator(
        simulator.problem.seed, f"lines to {', '.join(map(str, simulator.problem.limits))}"
    )
    budget = min(_TRIAL_BUDGET, simulator.left // (3 * len(planes)))
    trials = [try_lines(plane, planes, space, budget, rng) for plane in planes]
    tried = simulator.together(trials, until=simulator.samples)
    again = any(each.crosses_again for each in tried)
    if _unforeseen(pilot, tried) or (again and pilot.failed.any()):
        return None
    if again:
        diagnosis.doubt(
            "some lines cross the boundary more than once, as when a metric is noisy or fails only "
            "in a band, and just one crossing is counted. Use high-sigma."
        )
    kept = distinct([each.plane for each in tried])
    tried = [each for each in tried if any(each.plane is plane for plane in kept)]
    failure = conclude(sample_lines(tried, space, diagnosis, precision, rng), pilot, diagnosis)
    if check and len(check.search.regions.peers) >= ARRAY:
        failure = _of_an_array(failure, diagnosis.diagnostics["lines"])
    if check and diagnosis.trusted:
        check.judge(diagnosis, failure)
    diagnosis.note_precision(failure, precision)
    return diagnosis.result(failure, pilot.samples, np.ones(len(pilot)))


def _of_an_array(found: Estimate, lines: int) -> Estimate:
    """Flat cells give lines that all agree, and so hide two errors.

    The cells may overlap where no line has run, which the rule of three bounds, and a cell that
    the search overlooked has no lines at all.
    """
    low = min(found.low, found.estimate * max(1 - 3 / lines, 0))
    return Estimate(found.estimate, low, min(found.high + _UNFOUND * found.estimate, 1.0))


def _unforeseen(pilot: Trials, tried: list[TriedPlane]) -> bool:
    """Whether some plain sample failed far short of every plane, where lines would not look."""
    failures = pilot.points[pilot.failed]
    short = [each.plane.beyond(failures) < -(0.5 + 2.5 * each.plane.stride) for each in tried]
    return bool(np.all(short, axis=0).any())


def _count(simulator: Simulator, precision: float) -> Result:
    warning = (
        "No planes were found that the failures lie beyond, so plain Monte Carlo samples were "
        "counted instead. For rare failures, raise 'samples' or use high-sigma."
    )
    return count_failures(Diagnosis(simulator, warnings=[warning]), precision)
