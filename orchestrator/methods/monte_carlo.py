"""Plain Monte Carlo: independent dies, or lots of wafers of dies."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from orchestrator.arrays import Bools, Floats
from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.clustered import clustered_interval
from orchestrator.estimators.estimate import Estimate
from orchestrator.methods.draws import normals_at
from orchestrator.model import Level, Variable
from orchestrator.study.variation import Plan

_ENOUGH_CLUSTERS = 400


class MonteCarlo:
    """Random samples. Under a `plan`, those of one lot or wafer share that level's draws."""

    def __init__(
        self, variables: Sequence[Variable], count: int, seed: int, *, plan: Plan | None = None
    ) -> None:
        self.count, self._seed, self._plan = count, seed, plan
        self._names = np.array([variable.name for variable in variables], dtype=object)
        dies = _dies_per_draw(plan)
        self._repeats = np.array([dies.get(variable.level, 1) for variable in variables], dtype=int)
        self.step = int(self._repeats.max(initial=1))
        """How many samples in a row depend on each other."""

    @property
    def warnings(self) -> tuple[str, ...]:
        if self._plan is None:
            return ()
        if self.step == 1:
            return ("variation.plan has no effect: no lot or wafer variable is shared by two dies",)
        clusters = -(-self.count // self.step)
        if clusters >= _ENOUGH_CLUSTERS:
            return ()
        noun = "lot" if self.step > self._plan.dies_per_wafer else "wafer"
        return (
            f"the samples come from only {clusters} {noun}{'s' * (clusters > 1)}, which cannot "
            f"rule out that {clopper_pearson(0, clusters).high:.1%} of all {noun}s fail whole, and "
            "the interval allows for that; the long-run yield is best estimated without a plan",
        )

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
        return self.estimate(failed)


def _dies_per_draw(plan: Plan | None) -> dict[Level, int]:
    if plan is None:
        return {}
    return {"lot": plan.wafers_per_lot * plan.dies_per_wafer, "wafer": plan.dies_per_wafer}
