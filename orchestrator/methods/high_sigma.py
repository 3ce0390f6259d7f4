"""Importance sampling that finds its own failure regions, and keeps checking them as it goes."""

import numpy as np

from orchestrator.arrays import Bools
from orchestrator.estimators.importance import relative_variance
from orchestrator.methods.draws import generator
from orchestrator.methods.problem import Problem, Result
from orchestrator.methods.rare.findings import Findings
from orchestrator.methods.rare.ledger import Ledger, Trials
from orchestrator.methods.rare.refinement import Model, bisected, forecast, misjudged, refitted
from orchestrator.methods.rare.sampler import Stage
from orchestrator.methods.rare.survey import Survey, survey
from orchestrator.methods.rare.tilt import DEFENSIVE
from orchestrator.methods.rare.verdict import conclude, without_regions

_RESTARTS = 6
_LEAST_STAGE = 200


def run(problem: Problem, *, samples: int, precision: float) -> Result:
    """The probability of failure to a relative standard error of `precision`."""
    ledger = Ledger(problem, samples)
    findings = Findings(ledger)
    found = survey(ledger, budget=samples - _reserve(samples))
    if not found.regions:
        return without_regions(findings, found, precision)
    stage = _Campaign(found, findings, precision).sample()
    if found.cut_short:
        findings.doubt(
            "the budget ran out while failures outside the known regions were still being "
            "followed, so it may be too low. Raise 'samples', or check it with scaled-sigma."
        )
    elif found.exposure(min(region.tilt.distance for region in stage.regions)) < 2:
        findings.doubt(
            "too few draws at enlarged sigmas passed, or could be afforded, to rule out another "
            "failure region. Check it with subset or scaled-sigma."
        )
    elif strays := _strays(found, stage):
        findings.doubt(
            f"most failures at enlarged sigmas ({strays}) lie far from every region. Those that "
            "were followed led nowhere new, but the rest may hide one. Check it with subset."
        )
    return conclude(findings, found, stage, precision)


def _strays(found: Survey, stage: Stage) -> int:
    """How many failures at moderate scales are far from the sampled regions, if most are."""
    pilot, regions = found.pilot, stage.regions
    points = pilot.trials.points[pilot.trials.failed & (pilot.scales < 3)]
    expected = np.min([region.surface.at(points) for region in regions], axis=0)
    strays = int(np.count_nonzero(expected > found.regions[0].tilt.distance / 2))
    return strays if strays > max(10, len(points) / 2) else 0


def _reserve(samples: int) -> int:
    """What the search must leave for the estimate itself."""
    return max(_LEAST_STAGE, min(samples // 4, 1500))


class _Campaign:
    """Samples stage after stage, starting a new one when the draws reveal a better mixture."""

    def __init__(self, found: Survey, findings: Findings, precision: float) -> None:
        self._survey, self._findings, self._precision = found, findings, precision
        self._ledger = found.ledger
        self._rng = generator(found.ledger.problem.seed, "importance")
        self._models = [Model.of(region) for region in found.relevant()]
        # Only directions that were found before these draws, or the fits would flatter themselves.
        self._hints = found.terrain.hints
        self._false_leads = 0

    def sample(self) -> Stage:
        stage, seen, restarts = self._begin(), 0, 0
        while True:
            self._learn(stage, seen)
            may_restart = restarts < _RESTARTS and self._ledger.left >= _LEAST_STAGE
            better = self._compare(stage)
            self._findings.trace(stage.estimate)
            if may_restart and (self._found_more(stage) or better):
                stage, seen, restarts = self._begin(), 0, restarts + 1
                continue
            seen = len(stage.trials)
            if not stage.extend(self._ledger, self._rng, self._precision):
                return stage

    def _begin(self) -> Stage:
        return Stage.begin([model.region for model in self._models], self._ledger, self._rng)

    def _learn(self, stage: Stage, seen: int) -> None:
        """Show each model its new draws, and refit those that misjudge them."""
        aimed = stage.weights < 1 / (2 * DEFENSIVE)
        fresh = np.arange(len(aimed)) >= seen
        for number, model in enumerate(self._models):
            own = aimed & (stage.sources == number)
            self._models[number] = self._revised(model, stage.trials[own], fresh[own])

    def _revised(self, model: Model, trials: Trials, fresh: Bools) -> Model:
        region, new = model.region, trials[fresh]
        wrong = misjudged(region, trials)
        if region.limit is not None:
            model = model.seeing(new.points, new.margins[:, region.limit])
        elif wrong > 0.03 * len(trials) and len(model.margins) < 600:
            model = bisected(model, new, self._ledger)
        return refitted(model, self._hints) if wrong else model

    def _compare(self, stage: Stage) -> bool:
        """Whether the models' own mixture would reach the precision sooner, even from nothing."""
        regions = [model.region for model in self._models]
        if not any(model.fitted for model in self._models):
            return False
        foreseen, own = forecast(regions, stage.mixture, self._rng)
        # Where the models fit badly, their residuals foretell weights that do not exist.
        stage.least_variance = min(foreseen, 4 * relative_variance(stage.terms))
        if all(new is old for new, old in zip(regions, stage.regions, strict=True)):
            return False
        # Not by the variance seen: dropping stages for a large weight would bias what is kept.
        more = min(own / self._precision**2, self._ledger.left)
        return bool(1.4 * own * (len(stage.trials) + more) < stage.least_variance * more)

    def _found_more(self, stage: Stage) -> bool:
        """Follow heavy failures that the survey did not foresee; true if one is a new region."""
        found, terms = self._survey, stage.terms
        heavy = stage.trials[terms > 0.04 * terms.sum()]
        heavy = heavy[found.unexplained(heavy)]
        reserve = _reserve(self._ledger.samples)
        if not len(heavy) or self._false_leads > 1 or self._ledger.left < 2 * reserve:
            return False
        before = {id(region) for region in found.regions}
        until = self._ledger.samples - reserve
        if not found.follow(heavy, until=until, patient=False):
            self._false_leads += 1
            return False
        self._models += [Model.of(r) for r in found.relevant() if id(r) not in before]
        self._hints = found.terrain.hints
        return True
