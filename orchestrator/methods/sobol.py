"""Sobol' points (1967) under a random linear scrambling (Matoušek, 1998), in replicates.

The first dimensions are the best. They go to the variables that carry most of the variance of the
device values, and then to the widest levels. Beyond 1,024, variables are drawn plainly.
"""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc

from orchestrator.arrays import Floats
from orchestrator.methods.draws import generator
from orchestrator.methods.influence import Realise, influence
from orchestrator.methods.problem import DesignRequest, FixedDesign
from orchestrator.methods.replicated import REPLICATES, Replicated, into_strata
from orchestrator.model import LEVELS, Variable

# Later dimensions cost more to scramble than they gain, so further variables are drawn plainly.
_DIMENSIONS = 1024
_CELLS = 2**30


def design(ask: DesignRequest) -> FixedDesign:
    replicates = ask.method.replicates or REPLICATES
    return Sobol(ask.variables, ask.method.samples, ask.seed, replicates, realise=ask.realise)


class Sobol(Replicated):
    """The sequence is most even in its first dimensions, which go to the leading variables."""

    def __init__(
        self,
        variables: Sequence[Variable],
        count: int,
        seed: int,
        replicates: int = REPLICATES,
        *,
        realise: Realise | None = None,
    ) -> None:
        super().__init__(variables, count, seed, replicates)
        self._columns = leading_first(variables, realise)[:_DIMENSIONS]
        self._sequences: dict[int, qmc.Sobol] = {}

    def stratify(self, draws: Floats, replicate: int, first: int) -> None:
        sequence = self._sequence_at(replicate, first)
        with warnings.catch_warnings():
            # Any number of points is unbiased; a power of two is only the most even.
            warnings.filterwarnings("ignore", "The balance properties")
            cells = (sequence.random(len(draws)) * _CELLS).astype(np.int64)
        draws[:, self._columns] = into_strata(draws[:, self._columns], cells, _CELLS)

    def _sequence_at(self, replicate: int, point: int) -> qmc.Sobol:
        if replicate not in self._sequences:
            scramble = generator(self.seed, f"sobol {replicate}")
            self._sequences[replicate] = qmc.Sobol(len(self._columns), bits=30, rng=scramble)
        sequence = self._sequences[replicate]
        if sequence.num_generated > point:
            sequence.reset()
        if sequence.num_generated < point:
            sequence.fast_forward(point - sequence.num_generated)
        return sequence


def leading_first(variables: Sequence[Variable], realise: Realise | None) -> list[int]:
    """The variables' columns, ordered by what is known before anything is simulated.

    First come those that account for most of the variance of the device values, then the widest
    levels. Influence counts only by its power of two, so that a small revision keeps the order.
    """
    size: Floats = np.zeros(len(variables))
    if realise is not None and len(variables) <= _DIMENSIONS:
        size = np.log2(influence(realise, len(variables)) + 1e-30).round()
    return sorted(
        range(len(variables)),
        key=lambda i: (-size[i], LEVELS.index(variables[i].level), variables[i].name),
    )
