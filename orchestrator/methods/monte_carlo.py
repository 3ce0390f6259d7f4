"""Plain Monte Carlo: independent dies, or lots of wafers of dies."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from orchestrator.arrays import Bools, Floats
from orchestrator.estimators.binomial import clopper_pearson, clustered_interval
from orchestrator.estimators.estimate import Estimate
from orchestrator.methods.draws import normals_at
from orchestrator.methods.problem import DesignRequest, FixedDesign
from orchestrator.model import Variable
from orchestrator.study.variation import Plan

_ENOUGH_CLUSTERS = 400
# Summed over every path, stopping at a precision costs an exact interval up to 0.6% of coverage.
_CONFIDENCE_AT_LOOKS = 0.96


def design(ask: DesignRequest) -> FixedDesign:
    return MonteCarlo(ask.variables, ask.method.samples, ask.seed, plan=ask.plan)


class MonteCarlo:
    """Random samples. Under a `plan`, those of one lot or wafer share that level's draws."""

    def __init__(
        self, variables: Sequence[Variable], count: int, seed: int, *, plan: Plan | None = None
    ) -> None:
        self._seed, self._names = seed, np.array([v.stream for v in variables], dtype=object)
        dies = {"lot": plan.wafers * plan.dies, "wafer": plan.dies} if plan else {}
        self._repeats = np.array([dies.get(variable.level, 1) for variable in variables], dtype=int)
        self.step = int(self._repeats.max(initial=1))
        """How many samples in a row depend on each other."""
        planned = plan.lots * dies["lot"] if plan and plan.lots else count
        self.count = min(count, planned)
        self.warnings = tuple(self._doubts(plan, planned, count)) if plan else ()

    def points(self, start: int, stop: int) -> Floats:
        return self.points_at(np.arange(start, stop))

    def points_at(self, indices: ArrayLike) -> Floats:
        """Any samples, in any order."""
        rows = np.asarray(indices, dtype=np.int64)
        if self.step == 1:
            return normals_at(self._seed, self._names.tolist(), rows)
        points = np.empty((len(rows), len(self._names)))
        for repeat in np.unique(self._repeats):
            chosen = self._repeats == repeat
            points[:, chosen] = normals_at(self._seed, self._names[chosen].tolist(), rows // repeat)
        return points

    def estimate(self, failed: Bools) -> Estimate:
        if self.step == 1:
            return clopper_pearson(int(failed.sum()), len(failed))
        return clustered_interval(failed, self.step)

    def trials(self, failed: Bools) -> float:
        return len(failed) / self.step

    def estimate_at_look(self, failed: Bools) -> Estimate:
        if self.step == 1:
            return clopper_pearson(int(failed.sum()), len(failed), confidence=_CONFIDENCE_AT_LOOKS)
        return self.estimate(failed)

    def _doubts(self, plan: Plan, planned: int, budget: int) -> Iterator[str]:
        if planned != budget:
            yield (
                f"variation.plan has {planned:,} dies and `samples` is {budget:,}, so the run has "
                f"{self.count:,}; leave out plan.lots to let `samples` decide"
            )
        clusters = -(-self.count // self.step)
        if self.step == 1:
            yield "variation.plan has no effect: no two dies share a lot or wafer variable"
        elif clusters < _ENOUGH_CLUSTERS:
            noun = "lot" if self.step > plan.dies or plan.wafers == 1 else "wafer"
            yield (
                f"{clusters} {noun}{'s' * (clusters > 1)} cannot rule out that "
                f"{clopper_pearson(0, clusters).high:.1%} of all {noun}s fail whole, and the "
                "interval allows for that; the long-run yield is best estimated without a plan"
            )
