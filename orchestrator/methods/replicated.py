"""What Sobol and Latin hypercube sampling share: independent replicates, dealt out in turn.

The spread between the replicates' failure counts gives an effective number of trials, which
Student's t shrinks, and the interval is the binomial one for that number. With fewer than 10
failures, or passes, no gain over plain sampling is claimed.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.estimators.binomial import clopper_pearson, effective_trials
from orchestrator.estimators.estimate import Estimate
from orchestrator.methods.draws import normals
from orchestrator.model import Variable

REPLICATES = 8


class Replicated(ABC):
    """Sample i is point `i // replicates` of replicate `i % replicates`.

    So a run that stops early, or is interrupted, has all its replicates equally far along.
    """

    warnings: tuple[str, ...] = ()

    def __init__(
        self, variables: Sequence[Variable], count: int, seed: int, replicates: int = REPLICATES
    ) -> None:
        self.count, self.seed, self.step = count, seed, min(replicates, count)
        self.names = [variable.stream for variable in variables]

    @abstractmethod
    def stratify(self, draws: Floats, replicate: int, first: int) -> None:
        """Move plain `draws` into the strata of a replicate's points from `first` on, in place."""

    def points(self, start: int, stop: int) -> Floats:
        points = normals(self.seed, self.names, start, stop)
        for sample in range(start, min(stop, start + self.step)):
            first, replicate = divmod(sample, self.step)
            self.stratify(points[sample - start :: self.step], replicate, first)
        return points

    def estimate(self, failed: Bools) -> Estimate:
        return _interval(failed, effective_trials(failed, self.step))

    def trials(self, failed: Bools) -> float:
        return effective_trials(failed, self.step, repeated=True)

    def estimate_at_look(self, failed: Bools) -> Estimate:
        return _interval(failed, self.trials(failed))


def into_strata(draws: Floats, strata: Ints, divisions: int) -> Floats:
    """Squeeze each normal into its stratum, out of `divisions` equally likely ones."""
    # Counting from the nearer end keeps the upper tail as exact as the lower.
    side = np.where(2 * strata < divisions, 1.0, -1.0)
    from_end = np.minimum(strata, divisions - 1 - strata)
    squeezed: Floats = side * ndtri((from_end + ndtr(side * draws)) / divisions)
    return squeezed


def _interval(failed: Bools, trials: float) -> Estimate:
    share = int(failed.sum()) / max(len(failed), 1)
    bounds = clopper_pearson(share * trials, trials)
    return Estimate(share, bounds.low, bounds.high)
