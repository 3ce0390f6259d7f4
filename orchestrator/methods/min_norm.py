"""Minimum-norm importance sampling (Qazi et al., 2010): shift the mean to the nearest failure.

Each side of each spec gets one shift. The method has no way to sample a second region of the same
limit, or a boundary that bends, so it warns when its pilot or its weights show one.
"""

import numpy as np

from orchestrator.estimators.quadric import Quadric
from orchestrator.methods.draws import generator
from orchestrator.methods.problem import Problem, Result
from orchestrator.methods.rare.findings import Findings
from orchestrator.methods.rare.ledger import Ledger
from orchestrator.methods.rare.region import Region
from orchestrator.methods.rare.sampler import Stage
from orchestrator.methods.rare.survey import Survey
from orchestrator.methods.rare.verdict import conclude, without_regions


def run(problem: Problem, *, samples: int, precision: float) -> Result:
    """The probability of failure to a relative standard error of `precision`."""
    ledger = Ledger(problem, samples)
    findings, until = Findings(ledger), samples * 2 // 3
    found = Survey(ledger, until=until)
    if not found.common:
        found.find_one_for_each_limit(until=until)
    if not found.regions:
        return without_regions(findings, found, precision)
    found.regions = [_flattened(region) for region in found.regions]
    found.expose(until=until)
    rng = generator(problem.seed, "importance")
    stage = Stage.begin(found.relevant(), ledger, rng)
    findings.trace(stage.estimate)
    while stage.extend(ledger, rng, precision):
        findings.trace(stage.estimate)
    trials = found.pilot.trials
    if unexplained := np.count_nonzero(found.unexplained(trials)):
        findings.doubt(
            f"{unexplained} of {trials.failed.sum()} failures at enlarged sigmas lie outside the "
            "regions that min-norm samples, so it may be too low. Use high-sigma."
        )
    return conclude(findings, found, stage, precision)


def _flattened(region: Region) -> Region:
    """The half-space that touches the region at its nearest failure."""
    point = region.nearest.points[0]
    gradient = region.surface.gradient(point)
    unit = float(np.linalg.norm(gradient))
    normal = -gradient / unit
    plane = Quadric.plane(normal, float(normal @ point + region.surface.at(point) / unit))
    return Region.of(plane, region.limit, region.nearest, region.tilt.process)
