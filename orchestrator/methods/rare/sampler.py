"""Importance sampling of the known regions, in batches, to a precision.

Every weight belongs to a real simulation and to the very mixture that drew it, so the models
steer the draws but cannot bias the estimate. When the mixture changes, the count starts afresh.
"""

from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats, Ints
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.importance import mean_estimate, relative_error
from orchestrator.methods.rare.ledger import Ledger, Trials
from orchestrator.methods.rare.region import Region
from orchestrator.methods.rare.tilt import Mixture

_FIRST = 400
_LARGEST = 10_000


@dataclass(slots=True)
class Stage:
    """The draws from one mixture."""

    regions: list[Region]
    mixture: Mixture
    trials: Trials
    weights: Floats
    sources: Ints
    """For each trial, the region that it belongs to."""
    least_variance: float = 0.0

    @classmethod
    def begin(cls, regions: list[Region], ledger: Ledger, rng: np.random.Generator) -> "Stage":
        mixture = Mixture.of([region.tilt for region in regions])
        trials = ledger.simulate(mixture.draw(rng, min(_FIRST, ledger.left)))
        return cls(regions, mixture, trials, *mixture.weigh(trials.points))

    @property
    def terms(self) -> Floats:
        return self.weights * self.trials.failed

    @property
    def estimate(self) -> Estimate:
        return mean_estimate(self.terms, least_variance=self.least_variance)

    def extend(self, ledger: Ledger, rng: np.random.Generator, precision: float) -> bool:
        """Draw about as many more as `precision` needs. False if it needs none, or none is left.

        Few, long steps give the rule few chances to stop on a variance that is low by luck.
        """
        excess = (relative_error(self.estimate) / precision) ** 2 - 1
        count = int(np.clip(excess + 0.06, 0.15, 2) * len(self.trials))
        count = min(count, ledger.left, _LARGEST)
        if excess <= 0 or not count:
            return False
        trials = ledger.simulate(self.mixture.draw(rng, count))
        weights, sources = self.mixture.weigh(trials.points)
        self.trials = self.trials.join(trials)
        self.weights = np.concatenate([self.weights, weights])
        self.sources = np.concatenate([self.sources, sources])
        return True
