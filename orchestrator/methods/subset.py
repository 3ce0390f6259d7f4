"""Subset simulation (Au and Beck, 2001): a rare event as a chain of events that are not.

Samples that descend from one plain draw are dependent, so the interval treats each such family as
one term. The chains follow the margins, and are blind to a failure that the margins give no early
sign of; a small part of the budget looks for such regions by other means, to warn of them.
"""

from dataclasses import replace

import numpy as np

from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.importance import mean_estimate, relative_error
from orchestrator.estimators.weighted import effective_size
from orchestrator.methods.problem import Problem, Result
from orchestrator.methods.rare.chains import CHAIN, Chains, Lineage
from orchestrator.methods.rare.findings import Failures, Findings
from orchestrator.methods.rare.ledger import Ledger
from orchestrator.methods.rare.region import Region
from orchestrator.methods.rare.survey import survey

_SMALLEST = 100
_LARGEST = 12_000
_NUMBERS = 6_000_000
"""The most samples times variables that a population holds in memory."""
_LEAST_FAMILIES = 10


def run(problem: Problem, *, samples: int, precision: float) -> Result:
    """A small population finds how deep failure lies; larger ones follow, and all are pooled."""
    ledger = Ledger(problem, samples)
    found = survey(ledger, budget=min(samples // 8, 3000))
    findings, chains = Findings(ledger), Chains(ledger, found.pilot.trials)
    size, lineages = int(np.clip(samples // 15, _SMALLEST, 600)) // CHAIN * CHAIN, []
    largest = np.clip(_NUMBERS // len(problem.variables), 1000, _LARGEST)
    while size >= _SMALLEST:
        lineages.append(last := chains.grow(size))
        families = np.concatenate([lineage.families for lineage in lineages])
        if not families.any() and len(last.levels) > 1 and (not last.stalled or len(lineages) > 1):
            break
        findings.trace(estimate := mean_estimate(families))
        excess = (relative_error(estimate) / precision) ** 2 - 1
        if excess <= 0:
            break
        # A first guess of the variance is too rough to commit the whole budget on.
        wanted = max(np.clip(1.1 * excess, 0.15, 8) * len(families), _SMALLEST)
        affordable = ledger.left / (len(last.levels) + (1.5 if last.levels else 1))
        size = int(min(wanted, affordable, largest)) // CHAIN * CHAIN
        # What is left would add little, and a population that runs out half way adds only noise.
        if affordable < 0.05 * len(families):
            break
    estimate = _conclude(lineages, findings, precision)
    _warn_of_unvisited(found.regions, lineages, estimate, findings)
    plain = np.concatenate([lineage.plain for lineage in lineages])
    return findings.result(estimate, plain, np.ones(len(plain)))


def _conclude(lineages: list[Lineage], findings: Findings, precision: float) -> Estimate:
    families = np.concatenate([lineage.families for lineage in lineages])
    estimate, largest = mean_estimate(families), max(lineages, key=lambda it: len(it.plain))
    findings.diagnostics["effective_samples"] = effective = effective_size(families)
    findings.account_for(
        Failures(
            np.concatenate([it.failures.margins for it in lineages]),
            np.concatenate([it.failures.errored for it in lineages]),
            np.concatenate([np.full(len(it.failures), it.probability) for it in lineages]),
        )
    )
    findings.details["levels"] = largest.levels
    findings.note_precision(estimate, precision)
    if not families.any():
        why = "the margins stopped shrinking" if largest.stalled else "the search ended"
        findings.warnings.append(
            f"Nothing failed before {why}, so there is only an upper bound. It assumes that the "
            "margins shrink on the way to failure; high-sigma and scaled-sigma do not."
        )
        return replace(estimate, high=min(lineage.bound for lineage in lineages))
    if effective < _LEAST_FAMILIES:
        findings.doubt(
            f"its failures descend from the equivalent of {effective:.0f} plain samples, too few "
            "to judge its own error by. Raise 'samples', or use high-sigma."
        )
    return estimate


def _warn_of_unvisited(
    regions: list[Region], lineages: list[Lineage], estimate: Estimate, findings: Findings
) -> None:
    drawn, unvisited = sum(len(lineage.plain) for lineage in lineages), 0.0
    for region in regions:
        found = sum(it.probability * region.explains(it.failures.points).sum() for it in lineages)
        if found / drawn < 0.1 * region.tilt.risk:
            unvisited += region.tilt.risk
    if unvisited > 0.75 * (estimate.high - estimate.estimate):
        findings.doubt(
            f"the chains hardly reached a failure region that holds about {unvisited:.1g}, so "
            "it is likely too low. Use high-sigma."
        )
