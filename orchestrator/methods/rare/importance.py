"""The failure probability of the known regions, by importance sampling in two phases.

Many candidates are drawn from a mixture of the regions' proposals, which costs no simulation. The
models give each a chance p of failing, and a few are then picked for simulation with probabilities
that follow weight · √p, which is the choice of least variance. Their weights are divided by those
probabilities (Horvitz and Thompson, 1952). So the models steer the draws but cannot bias the
estimate: a poor model costs only simulations.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.importance import mean_estimate, relative_error, relative_variance
from orchestrator.estimators.weighted import effective_size
from orchestrator.methods.draws import generator
from orchestrator.methods.rare.model_error import LEAST_SPREAD, ModelError, Prediction, fit_errors
from orchestrator.methods.rare.refinement import bend_probes, refitted
from orchestrator.methods.rare.region import FLANK, Region, risk_at
from orchestrator.methods.rare.search import RegionSearch
from orchestrator.methods.rare.simulator import Simulator, Trials
from orchestrator.methods.rare.tilt import Mixture

_DEFENSIVE = 0.15
"""The least share of picks that ignore the models. It caps the harm of a wrong one."""
_FIRST, _LEAST = 135, 50
"""Draws in a first batch, which must show how good the models are, and in any other."""
_GROWTH = 3
"""The most that a batch adds, relative to the draws so far. More saves batches, but overshoots."""
_CANDIDATES = 4
"""Effective candidates for each pick. More lower the variance a little, at more arithmetic."""
_NUMBERS = 4_000_000
"""The most candidates times variables that a batch holds in memory."""
_BLURRED = 0.3
"""Model error times sigma level, beyond which the weights suffer and a new fit is tried."""
_FORECAST, _FORECAST_DRAWS = 2.0, 1000
"""The most that a forecast may exceed the variance seen in many more than so many draws. A low
limit saves simulations where the models are poor, but stops early where they err rarely."""
_HEAVY = 0.05
"""A failure with this share of the estimate may belong to a region that is not known."""


@dataclass(frozen=True, slots=True)
class WeightedBatch:
    """One batch of picks, which is an estimate of its own."""

    trials: Trials
    weights: Floats
    """Their mean over the failing trials, with the others as 0, estimates the probability."""
    candidates: Prediction
    candidate_weights: Floats
    if_picked: Floats
    """The weight that each candidate would have had as a trial."""

    @classmethod
    def draw(
        cls,
        simulator: Simulator,
        regions: list[Region],
        errors: list[ModelError],
        count: int,
        rng: np.random.Generator,
    ) -> "WeightedBatch":
        normals, weights, predicted = _candidates(regions, errors, count, rng)
        merit = weights * np.sqrt(predicted.chance(errors))
        merit = merit / merit.sum() if merit.any() else np.full(len(merit), 1 / len(merit))
        spread = merit @ np.array([error.scatter for error in errors])[predicted.owners]
        defensive = min(_DEFENSIVE + spread, 0.5)
        chances = np.minimum(count * ((1 - defensive) * merit + defensive / len(merit)), 1)
        # Systematic sampling: each candidate is picked with just its chance, and at most once.
        marks = np.floor(np.cumsum(chances) + rng.random())
        picked = np.flatnonzero(np.diff(marks, prepend=0) > 0)[:count]
        if_picked = weights * len(picked) / (chances * len(chances))
        trials = simulator.simulate(normals[picked])
        return cls(trials, if_picked[picked], predicted, weights, if_picked)

    def forecast(self, errors: list[ModelError]) -> float:
        """One term's relative variance, from the candidates and the models' `errors`.

        This sees large weights that the picks meet too seldom to reveal, yet often enough to spoil
        an interval. It includes the variance of the candidates themselves.
        """
        mass = self.candidate_weights * self.candidates.chance(errors)
        if not mass.any():
            return float(len(self.trials))
        weights = self.if_picked + self.candidate_weights * len(self.trials) / len(mass)
        return max(float(mass @ weights / mass.sum() / mass.mean()) - 1, 0.3)


class ImportanceSampler:
    """Samples batch after batch, and lets the search and the models learn from each."""

    trials: Trials
    weights: Floats
    estimate: Estimate

    def __init__(
        self, search: RegionSearch, heard: Callable[[Estimate], None] = lambda _: None
    ) -> None:
        """`heard` is told the estimate after each batch."""
        self._search, self._simulator, self._heard = search, search.simulator, heard
        self._rng = generator(search.simulator.problem.seed, "importance")
        self._seen = search.pilot.nominal[:0]
        self._next_fit = 0
        self._restart()

    def run(self, precision: float, *, until: int) -> None:
        """Until the estimate has that relative standard error, or the run has used `until`."""
        simulator = self._simulator
        while count := min(self._wanted(precision), until - simulator.spent):
            batch = WeightedBatch.draw(simulator, self.regions, self._errors, count, self._rng)
            self._add(batch)
            self._heard(self.estimate)
            if until - simulator.spent < _FIRST:
                continue
            self._refit(precision, until)
            terms = self.weights * self.trials.failed
            heavy = (terms > _HEAVY * terms.sum())[-len(batch.trials) :]
            self._search.resume(batch.trials[heavy], self.estimate.estimate)
            if until - simulator.spent >= _LEAST and self._outdated():
                self._restart()

    def _restart(self) -> None:
        """Give up the draws so far, which were aimed by worse models."""
        self.regions = self._search.regions.relevant()
        risks, noises = np.array([(region.risk, region.noise) for region in self.regions]).T
        spread = float(np.hypot(np.sqrt(risks @ noises**2 / risks.sum()), LEAST_SPREAD))
        sizes, rate = self._search.glitches()
        glitches = np.quantile(sizes, [0.15, 0.5, 0.85, 1]) if len(sizes) else sizes
        self._guess = ModelError(min(spread, 1.0), glitches=glitches, glitch_rate=rate)
        self._errors = fit_errors(self.regions, self._seen, self._guess)
        self._first_scatter = self._scatter
        self._batches: list[WeightedBatch] = []

    def _add(self, batch: WeightedBatch) -> None:
        """Pool the batches, each by the variance that it should have.

        Not by the variance that it has: discounting a batch for a large weight would bias the rest.
        """
        batches = self._batches = [*self._batches, batch]
        self._seen = self._seen.join(batch.trials)
        self._errors = fit_errors(self.regions, self._seen, self._guess)
        worths = np.array([1 / each.forecast(self._errors) for each in batches])
        mean_worth = np.average(worths, weights=[len(each.trials) for each in batches])
        self.trials = Trials.join(*(each.trials for each in batches))
        pooled = [each.weights * worth for each, worth in zip(batches, worths, strict=True)]
        self.weights = np.concatenate(pooled) / mean_worth
        terms = self.weights * self.trials.failed
        credit = _FORECAST * (1 + _FORECAST_DRAWS / len(self._seen))
        foreseen = min(1 / mean_worth, credit * relative_variance(terms))
        self.estimate = mean_estimate(terms, least_variance=foreseen)

    @property
    def _scatter(self) -> float:
        risks = [region.risk for region in self.regions]
        return float(np.average([error.scatter for error in self._errors], weights=risks))

    def _wanted(self, precision: float) -> int:
        if not self._batches:
            return _FIRST
        excess = (relative_error(self.estimate) / precision) ** 2 - 1
        if excess <= 0:
            return 0
        largest = max(_NUMBERS // (4 * self._simulator.process.size), _FIRST)
        return int(np.clip(min(excess, _GROWTH) * len(self.trials), _LEAST, largest))

    def _outdated(self) -> bool:
        """Whether there are new regions or models, or news of their errors, since the start."""
        known = sum(region.risk for region in self.regions)
        new = sum(
            region.risk for region in self._search.regions.relevant() if region not in self.regions
        )
        glitchy = not self._guess.glitch_rate and self._search.glitches()[1] > 0
        sharper = self._scatter < self._first_scatter / 3
        return glitchy or sharper or new > 0.003 * min(known, self.estimate.estimate or known)

    def _refit(self, precision: float, until: int) -> None:
        """Fit those regions again that are blurred, unless it is too late to profit by it."""
        room, gradients = until - self._simulator.spent, self._search.tracer.gradients
        if (
            len(self._seen) < self._next_fit
            or room < len(self.trials)
            or not self._wanted(precision)
        ):
            return
        owners = Prediction.of(self.regions, self._seen.points).owners
        normals = np.array([region.normal for region in self.regions])
        explored = self._search.exploration.trials
        passed = explored.points[~explored.failed]
        for number, (region, error) in enumerate(zip(self.regions, self._errors, strict=True)):
            blur = error.scatter * region.distance
            sharp = blur < _BLURRED and error.ceiling == 1 and abs(error.shift) < _BLURRED
            if sharp or region not in self._search.regions.found:
                continue
            own = self._seen[(normals @ normals[number] > FLANK)[owners]]
            if self._next_fit and blur > 3 * _BLURRED:
                probes = bend_probes(region, own, gradients)
                self._simulator.together(probes, until=self._simulator.spent + room // 3)
            if (better := refitted(region, own, gradients.hints, passed)) is not region:
                self._search.regions.replace(region, better)
        self._next_fit = 2 * len(self._seen)


def _candidates(
    regions: list[Region], errors: list[ModelError], count: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Prediction]:
    """Enough normals to pick `count` from, with their weights and what the models predict."""
    process, parts, risks = regions[0].process, [], []
    for region, error in zip(regions, errors, strict=True):
        glitches = [(size, error.glitch_rate) for size in np.unique(error.glitches.round(1))]
        for size, chance in (0.0, error.ceiling), *glitches:
            parts.append(region.proposal(error.shift + size, error.scatter))
            risks.append(np.sqrt(chance) * risk_at(parts[-1].distance))
    mixture = Mixture.of(process, parts, np.array(risks))
    most = max(_NUMBERS // max(process.size, 30), 4 * count)
    pieces, more = [], min(10 * count, most)
    weights, predicted = np.zeros(0), Prediction(np.zeros(0, dtype=np.int64), np.zeros(0))
    while more > 0:
        pieces.append(mixture.draw(rng, more))
        points = process.variates(pieces[-1])
        weights = np.append(weights, mixture.weights(points))
        predicted = predicted.join(Prediction.of(regions, points))
        effective = effective_size(weights * np.sqrt(predicted.chance(errors)))
        lacking = _CANDIDATES * count / max(effective, 1) - 1
        more = min(int(lacking * len(weights)), most - len(weights)) if lacking > 0.2 else 0
    return np.vstack(pieces), weights, predicted
