"""Minimum-norm importance sampling (Qazi et al., 2010): shift the mean to the nearest failure.

Each side of each spec gets one shift. The method has no way to sample a second region of the same
limit, or a boundary that bends, so it warns when its search or its weights show one.
"""

import numpy as np

from orchestrator.estimators.importance import mean_estimate, relative_error
from orchestrator.estimators.quadric import Quadric
from orchestrator.methods.draws import generator
from orchestrator.methods.problem import Problem, Result
from orchestrator.methods.rare.conclusion import conclude, without_regions
from orchestrator.methods.rare.cross_check import CrossCheck
from orchestrator.methods.rare.diagnosis import Diagnosis
from orchestrator.methods.rare.region import QuadricRegion, Region
from orchestrator.methods.rare.simulator import Simulator
from orchestrator.methods.rare.tilt import Mixture

_FIRST, _LARGEST = 400, 10_000
"""Draws in a batch. Few, long ones give few chances to stop on a variance that is low by luck."""
_LEFT_OUT = 0.05
"""The share of the risk that may lie in regions without a shift."""


def run(problem: Problem, *, samples: int, precision: float) -> Result:
    """The probability of failure to a relative standard error of `precision`."""
    simulator = Simulator(problem, samples)
    diagnosis, check = Diagnosis(simulator), CrossCheck(simulator, 2 * samples // 3)
    if not (found := check.search.regions.relevant()):
        return without_regions(diagnosis, check.search, precision)
    nearest = {region.limit: region for region in reversed(found)}.values()
    regions: list[Region] = [_half_space(region) for region in nearest]
    risks = np.array([region.risk for region in regions])
    mixture = Mixture.of(simulator.process, [region.proposal() for region in regions], risks)
    rng, trials, wanted = generator(problem.seed, "min-norm"), found[0].nearest[:0], _FIRST
    while count := min(wanted, simulator.left, _LARGEST):
        trials = trials.join(simulator.simulate(mixture.draw(rng, count)))
        weights = mixture.weights(trials.points)
        diagnosis.trace(estimate := mean_estimate(weights * trials.failed))
        excess = (relative_error(estimate) / precision) ** 2 - 1
        wanted = int(np.clip(excess + 0.06, 0.15, 2) * len(trials)) if excess > 0 else 0
    if sum(region.risk for region in nearest) < (1 - _LEFT_OUT) * sum(r.risk for r in found):
        diagnosis.doubt(
            f"it samples {len(nearest)} of the {len(found)} failure regions that were found, so it "
            "is too low. Use high-sigma."
        )
    elif not check.search.finished:
        diagnosis.doubt("the search for regions could not be finished. Raise 'samples'.")
    check.judge(diagnosis, estimate)
    diagnosis.note_precision(estimate, precision)
    return conclude(diagnosis, check.search, regions, trials, weights, estimate)


def _half_space(region: Region) -> QuadricRegion:
    """The one that touches the region at its nearest failure."""
    normal = region.normal
    plane = Quadric.plane(normal, float(normal @ region.nearest.points[0]))
    return QuadricRegion(region.process, region.limit, region.nearest, 0.0, plane)
