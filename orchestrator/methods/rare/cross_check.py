"""A short run of high-sigma, by which the other rare-event methods try to refute their own result.

Each of them is blind to some shapes: scaled-sigma to a failure that more variation does not make
likelier, subset to one that the margins give no sign of, min-norm and line sampling to a region
that their planes do not describe. The check never replaces an estimate, but can withhold trust.
"""

import numpy as np

from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.weighted import effective_size
from orchestrator.methods.rare.conclusion import judge_search
from orchestrator.methods.rare.diagnosis import Diagnosis
from orchestrator.methods.rare.importance import ImportanceSampler
from orchestrator.methods.rare.search import ARRAY, RegionSearch
from orchestrator.methods.rare.simulator import Simulator

_PRECISION = 0.2
"""Finer would catch smaller errors, at the expense of the method that is checked."""
_SAMPLING = 0.2
"""The share of the check's budget that its search must leave."""
_CONFLICT = 1.3
"""In half-widths of the 95% interval of their ratio. It gives one false alarm in 200."""
_LEAST_EFFECTIVE = 10
"""With fewer effective failures the check has no estimate, only an order of magnitude."""


class CrossCheck:
    """Spends up to `budget` simulations at once; `judge` then needs none."""

    def __init__(self, simulator: Simulator, budget: int) -> None:
        until = simulator.spent + budget
        self.search = RegionSearch(simulator, until=until - int(_SAMPLING * budget))
        self._estimate, self._effective = Estimate(0.0, 0.0, 1.0), 0.0
        if self.search.regions.found:
            sampler = ImportanceSampler(self.search)
            sampler.run(_PRECISION, until=until)
            self._estimate = sampler.estimate
            self._effective = effective_size(sampler.weights * sampler.trials.failed)

    def judge(self, diagnosis: Diagnosis, estimate: Estimate) -> None:
        """Doubt `estimate` if the check, or any simulation of it, contradicts it."""
        search, found = self.search, self._estimate
        if search.pilot.common:
            return
        if _exceeds(found, estimate):
            diagnosis.doubt(
                f"sampling aimed at its failure regions gives {found.estimate:.2g}, above its "
                "interval. Use high-sigma."
            )
        elif self._effective < _LEAST_EFFECTIVE and (regions := search.regions.found):
            risk = max(
                found.high if found.estimate else 0.0, sum(region.risk for region in regions)
            )
            if risk > estimate.high:
                diagnosis.doubt(
                    "a failure region was found that may hold more, but is too narrow or too "
                    "uneven for a short check to measure. Use high-sigma."
                )
        # A search that ran out among the regions of an array has still tried the order of
        # magnitude, which is enough for an estimate, though not for a sign-off.
        target = search.simulator.problem.target or 0.0
        if search.finished or len(search.regions.peers) < ARRAY or estimate.high <= target:
            judge_search(diagnosis, search, estimate)


def _exceeds(found: Estimate, estimate: Estimate) -> bool:
    """Whether `found` is above the interval, by more than the errors of the two explain."""
    if not found.low > 0 or found.estimate <= estimate.high:
        return False
    centre = estimate.estimate or estimate.high
    reach = np.hypot(np.log(found.estimate / found.low), np.log(estimate.high / centre))
    return bool(found.low > estimate.high or np.log(found.estimate / centre) > _CONFLICT * reach)
