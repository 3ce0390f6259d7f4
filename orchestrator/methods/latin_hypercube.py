"""Latin hypercube sampling (McKay, Beckman and Conover), in independent replicates."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from orchestrator.arrays import Floats
from orchestrator.methods.draws import bits_at
from orchestrator.methods.problem import DesignRequest, FixedDesign
from orchestrator.methods.replicated import REPLICATES, Replicated, into_strata


def design(ask: DesignRequest) -> FixedDesign:
    replicates = ask.method.replicates or REPLICATES
    return LatinHypercube(ask.variables, ask.method.samples, ask.seed, replicates)


class LatinHypercube(Replicated):
    """Each replicate puts one point into each of its equally likely strata of every variable."""

    def stratify(self, draws: Floats, replicate: int, first: int) -> None:
        strata = self._strata[replicate]
        chosen = strata[first : first + len(draws)].astype(np.int64)
        draws[:] = into_strata(draws, chosen, len(strata))

    @cached_property
    def _strata(self) -> list[NDArray[np.unsignedinteger]]:
        """For each replicate, a random order for each variable, which its name alone decides."""
        labels = [f"stratum of {name}" for name in self.names]
        narrow = np.min_scalar_type(self.count // self.step)
        members = (np.arange(replicate, self.count, self.step) for replicate in range(self.step))
        return [bits_at(self.seed, labels, rows).argsort(axis=0).astype(narrow) for rows in members]
