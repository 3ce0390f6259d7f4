"""Subset simulation (Au and Beck, 2001): a rare event as a chain of events that are not.

Each level keeps the worst tenth of a population and regrows it by Markov chains that stay at least
that bad, with the conditional sampling of Papaioannou et al. (2015), which works in any dimension.
Samples that descend from one plain draw are dependent, so the interval treats each such family as
one term.
"""

from dataclasses import dataclass, replace

import numpy as np

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.importance import mean_estimate, relative_error
from orchestrator.estimators.weighted import effective_size
from orchestrator.methods.draws import generator
from orchestrator.methods.problem import Problem, Result
from orchestrator.methods.rare.findings import Failures, Findings
from orchestrator.methods.rare.ledger import Ledger, Trials

MINIMUM = 2000
_CHAIN = 10
_DEEPEST = 16
_LARGEST = 20_000
_ACCEPTANCE = 0.4


@dataclass(frozen=True, slots=True)
class _Population:
    normals: Floats
    margins: Floats
    errored: Bools
    scores: Floats
    """The least margin, in spreads; negative for a failure, and -inf if it has no margin."""
    families: Ints

    def __getitem__(self, rows: Ints) -> "_Population":
        return _Population(*(getattr(self, name)[rows] for name in self.__slots__))


@dataclass(frozen=True, slots=True)
class _Descent:
    """One population, taken from plain draws as far towards failure as it would go."""

    plain: Ints
    failures: Failures
    families: Floats
    """For each plain draw, its descendants' part of the estimate, times the population's size."""
    levels: list[dict[str, float]]
    reached: Estimate
    """The probability of the last level."""
    stalled: bool


def run(problem: Problem, *, samples: int, precision: float) -> Result:
    """A small population finds how deep failure lies; larger ones follow, and all are pooled."""
    ledger = Ledger(problem, samples)
    findings, chains = Findings(ledger), _Chains(ledger)
    size, descents = int(np.clip(samples // 150, 10, 60)) * _CHAIN, []
    while size >= 10 * _CHAIN:
        descents.append(last := chains.descend(size))
        families = np.concatenate([descent.families for descent in descents])
        estimate = mean_estimate(families)
        if not families.any() and not (last.stalled and len(descents) == 1):
            break
        findings.trace(estimate)
        excess = min((relative_error(estimate) / precision) ** 2 - 1, 100)
        # A first guess of the variance is too rough to commit the whole budget on.
        wanted = np.clip(1.1 * excess, 0.15, 8) * len(families) if excess > 0 else 0
        affordable = ledger.left / (len(last.levels) + 1.5)
        size = int(min(max(wanted, 100) * (wanted > 0), affordable, _LARGEST)) // _CHAIN * _CHAIN
        if size < 0.1 * len(families) and size < _LARGEST:
            break
    return _conclude(descents, findings, precision)


def _conclude(descents: list[_Descent], findings: Findings, precision: float) -> Result:
    families = np.concatenate([descent.families for descent in descents])
    estimate, largest = mean_estimate(families), max(descents, key=lambda d: len(d.plain))
    parts = [(d.failures.margins, d.failures.errored, d.failures.terms) for d in descents]
    findings.diagnostics["effective_samples"] = effective = effective_size(families)
    findings.account_for(Failures(*map(np.concatenate, zip(*parts, strict=True))))
    findings.details["levels"] = largest.levels
    findings.note_precision(estimate, precision)
    if not families.any():
        estimate = replace(estimate, high=min(descent.reached.high for descent in descents))
        why = "the metrics stopped getting worse" if largest.stalled else "the search ended"
        findings.warnings.append(
            f"Nothing failed before {why}, so there is only an upper bound. It assumes that the "
            "margins shrink on the way to failure; high-sigma and scaled-sigma do not."
        )
    elif effective < 10:
        findings.doubt(
            f"its failures descend from the equivalent of {effective:.0f} plain samples, too few "
            "to judge its own error by. Raise 'samples', or use high-sigma."
        )
    plain = np.concatenate([descent.plain for descent in descents])
    return findings.result(estimate, plain, np.ones(len(plain)))


class _Chains:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._rng = generator(ledger.problem.seed, "subset")
        self._spreads = np.zeros(0)

    def descend(self, size: int) -> _Descent:
        normals = self._rng.standard_normal((size, self._ledger.process.size))
        trials = self._ledger.simulate(normals)
        if not len(self._spreads):
            self._spreads = np.array([_spread(column) for column in trials.margins.T])
        population = self._population(normals, trials, np.arange(size))
        probability, step, stalled = 1.0, 0.7, False
        levels: list[dict[str, float]] = []
        while len(levels) < _DEEPEST and self._ledger.left >= size:
            threshold = _threshold(population.scores)
            seeds = np.flatnonzero(population.scores < threshold)
            stalled = not len(seeds)
            if threshold <= 0 or stalled:
                break
            probability *= len(seeds) / size
            population, step, acceptance = self._regrow(population[seeds], size, threshold, step)
            levels.append({"probability": probability, "acceptance": acceptance})
        failed = population[np.flatnonzero(population.scores < 0)]
        families = probability * np.bincount(failed.families, minlength=size)
        level = mean_estimate(probability * np.bincount(population.families, minlength=size))
        # None failing bounds a share of the last level, in which only the chains are independent.
        high = level.high * clopper_pearson(0, size // _CHAIN if levels else size).high
        failures = Failures(
            failed.margins, failed.errored, np.full(len(failed.scores), probability)
        )
        return _Descent(
            trials.samples, failures, families, levels, replace(level, high=high), stalled
        )

    def _population(self, normals: Floats, trials: Trials, families: Ints) -> _Population:
        scores = np.nan_to_num(trials.margins / self._spreads, nan=-np.inf).min(axis=1)
        scores[trials.errored] = -np.inf
        return _Population(normals, trials.margins, trials.errored, scores, families)

    def _regrow(
        self, seeds: _Population, size: int, threshold: float, step: float
    ) -> tuple[_Population, float, float]:
        """`size` samples below `threshold`, the step that they ended on, and the share accepted."""
        current = seeds[self._rng.permutation(len(seeds.scores))]
        states, accepted = [current], []
        while wanted := min(size - sum(len(state.scores) for state in states), len(seeds.scores)):
            current = current[np.arange(wanted)]
            noise = self._rng.standard_normal(current.normals.shape)
            normals = np.sqrt(1 - step**2) * current.normals + step * noise
            moved = self._population(normals, self._ledger.simulate(normals), current.families)
            taken = moved.scores < threshold
            for name in _Population.__slots__:
                getattr(current, name)[taken] = getattr(moved, name)[taken]
            states.append(current)
            accepted.append(taken.mean())
            step = float(np.clip(step * np.exp(0.7 * (taken.mean() - _ACCEPTANCE)), 0.01, 1))
        columns = (
            np.concatenate([getattr(s, name) for s in states]) for name in _Population.__slots__
        )
        return _Population(*columns), step, float(np.mean(accepted))


def _threshold(scores: Floats) -> float:
    """What the worst tenth lies below; of many equal scores, all or none, so that it moves on."""
    ordered = np.sort(scores)
    threshold = ordered[len(scores) // _CHAIN]
    higher = ordered[ordered > threshold]
    return float(higher[0] if threshold == ordered[0] >= 0 and len(higher) else threshold)


def _spread(margins: Floats) -> float:
    """The unit of one limit's margins: how far its worst tenth lies from its median."""
    measured = margins[np.isfinite(margins)]
    if not len(measured):
        return 1.0
    worst, median = np.quantile(measured, [0.1, 0.5])
    return float(median - worst or measured.std() or abs(median) * 1e-3 or 1.0)
