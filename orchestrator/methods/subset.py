"""Subset simulation (Au and Beck, 2001): a rare event as a chain of events that are not.

Samples that descend from one plain draw are dependent, so the interval treats each such family as
one term. The chains follow the margins, and are blind to a failure that the margins give no early
sign of; a cross-check looks for such regions by other means, to warn of them.
"""

from dataclasses import replace

import numpy as np

from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.importance import mean_estimate, relative_error
from orchestrator.estimators.weighted import effective_size
from orchestrator.methods.problem import Problem, Result
from orchestrator.methods.rare.chains import CHAIN, Chains, Lineage
from orchestrator.methods.rare.cross_check import CrossCheck
from orchestrator.methods.rare.diagnosis import Diagnosis, Failures
from orchestrator.methods.rare.region import EXPLAINED, Region
from orchestrator.methods.rare.simulator import Simulator

_LEAST_CHECK = 900
"""The cross-check gets an eighth of the budget, but needs this much to finish."""
_SMALLEST, _LARGEST = 100, 12_000
"""Samples in a population. Larger ones save batches; smaller ones end nearer to the precision."""
_NUMBERS = 6_000_000
"""The most samples times variables that a population holds in memory."""
_LEAST_FAMILIES = 10
"""With fewer effective ones, the variance is itself too uncertain for an interval."""


def run(problem: Problem, *, samples: int, precision: float) -> Result:
    """A small population finds how deep failure lies; larger ones follow, and all are pooled."""
    simulator = Simulator(problem, samples)
    check = CrossCheck(simulator, max(samples // 8, _LEAST_CHECK))
    diagnosis, chains = Diagnosis(simulator), Chains(simulator, check.search.pilot.enlarged)
    size, lineages = int(np.clip(samples // 15, _SMALLEST, 600)) // CHAIN * CHAIN, []
    largest = np.clip(_NUMBERS // len(problem.variables), 1000, _LARGEST)
    while size >= _SMALLEST:
        lineages.append(last := chains.grow(size))
        families = np.concatenate([lineage.families for lineage in lineages])
        if not families.any() and len(last.levels) > 1 and (not last.stalled or len(lineages) > 1):
            break
        diagnosis.trace(estimate := mean_estimate(families))
        excess = (relative_error(estimate) / precision) ** 2 - 1
        if excess <= 0:
            break
        # A first guess of the variance is too rough to commit the whole budget on.
        wanted = max(np.clip(1.1 * excess, 0.15, 8) * len(families), _SMALLEST)
        affordable = simulator.left / (len(last.levels) + (1.5 if last.levels else 1))
        size = int(min(wanted, affordable, largest)) // CHAIN * CHAIN
        # What is left would add little, and a population that runs out half way adds only noise.
        if affordable < 0.05 * len(families):
            break
    estimate = _conclude(lineages, diagnosis, precision)
    _warn_of_unvisited(check.search.regions.relevant(), lineages, estimate, diagnosis)
    if diagnosis.trusted:
        check.judge(diagnosis, estimate)
    plain = np.concatenate([lineage.plain for lineage in lineages])
    return diagnosis.result(estimate, plain, np.ones(len(plain)))


def _conclude(lineages: list[Lineage], diagnosis: Diagnosis, precision: float) -> Estimate:
    families = np.concatenate([lineage.families for lineage in lineages])
    estimate, largest = mean_estimate(families), max(lineages, key=lambda it: len(it.plain))
    diagnosis.diagnostics["effective_samples"] = effective = effective_size(families)
    diagnosis.account_for(
        Failures(
            np.concatenate([it.failures.margins for it in lineages]),
            np.concatenate([it.failures.errored for it in lineages]),
            np.concatenate([np.full(len(it.failures), it.probability) for it in lineages]),
        )
    )
    diagnosis.details["levels"] = largest.levels
    diagnosis.note_precision(estimate, precision)
    if not families.any():
        why = "the margins stopped shrinking" if largest.stalled else "the search ended"
        diagnosis.warnings.append(
            f"Nothing failed before {why}, so there is only an upper bound. It assumes that the "
            "margins shrink on the way to failure; high-sigma and scaled-sigma do not."
        )
        return replace(estimate, high=min(lineage.bound for lineage in lineages))
    if effective < _LEAST_FAMILIES:
        diagnosis.doubt(
            f"its failures descend from the equivalent of {effective:.0f} plain samples, too few "
            "to judge its own error by. Raise 'samples', or use high-sigma."
        )
    return estimate


def _warn_of_unvisited(
    regions: list[Region], lineages: list[Lineage], estimate: Estimate, diagnosis: Diagnosis
) -> None:
    drawn, unvisited = sum(len(lineage.plain) for lineage in lineages), 0.0
    for region in regions:
        inside = [np.sum(region.at(it.failures.points) < EXPLAINED) for it in lineages]
        found = np.dot([it.probability for it in lineages], inside) / drawn
        # The risk of a corner is only an upper bound.
        unvisited += region.risk if region.smooth and found < 0.1 * region.risk else 0.0
    if unvisited > 0.75 * (estimate.high - estimate.estimate):
        diagnosis.doubt(
            f"the chains hardly reached a failure region that holds about {unvisited:.1g}, so "
            "it is likely too low. Use high-sigma."
        )
