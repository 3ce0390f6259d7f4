"""Marginals joined by a copula (Sklar's theorem): the yield at any limits, and its interval.

The interval spans two. One is the copula's bootstrap, which is blind to a wrong family. The other
assumes none: it is the exact interval of the count or, with line-sampled marginals, a Bayesian
bootstrap of the rows' patterns of pass and fail. The rows contradict the copula if the gap at the
given limits exceeds three standard errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import EllipsisType

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.estimate import TAIL, Estimate
from orchestrator.estimators.joint.bootstrap import (
    ABOVE,
    BELOW,
    BETWEEN,
    REPLICATES,
    Patterns,
    box_of,
    possible,
    refit,
)
from orchestrator.estimators.joint.empirical import EmpiricalCopula
from orchestrator.estimators.joint.families import Copula
from orchestrator.estimators.joint.marginals import Bound, LimitTail
from orchestrator.estimators.joint.selection import CopulaFit

# How many standard errors the copula may stand from the rows at the limits asked about.
_CONTRADICTED = 3.0
_TAILS = (TAIL, 1 - TAIL)


@dataclass(frozen=True, slots=True)
class JointModel:
    names: tuple[str, ...]
    tails: tuple[LimitTail, ...]
    """One for each limit."""
    rows: EmpiricalCopula
    """The rows that have every metric."""
    total: int
    """All rows. Those that lack a metric fail at any limits."""
    fit: CopulaFit | None
    """None where the dependence is to be the rows' own."""

    @property
    def measured(self) -> int:
        return len(self.rows.start)

    @property
    def missed(self) -> Floats:
        """The probability of missing each limit as it was given."""
        return np.array([tail.missed for tail in self.tails])

    def yields(self, missed: Floats, copula: Copula | None = None) -> Floats:
        """The yield where the limits (the last axis) are missed this often."""
        copula = copula or (self.fit.copula if self.fit else self.rows)
        return copula.box(*box_of(self.shares(missed))) * self.measured / self.total

    def shares(self, missed: Floats) -> Floats:
        shares = np.zeros((*missed.shape[:-1], len(self.names), 3))
        for index, tail in enumerate(self.tails):
            shares[self._cell(tail.bound)] = missed[..., index]
        shares[..., BETWEEN] = np.maximum(1 - shares.sum(axis=-1), 0.0)
        return shares

    def moved_to(self, limits: Sequence[float]) -> "JointModel":
        """The same model at other limits, whose marginals then are the rows' own."""
        tails = (
            replace(tail, bound=replace(tail.bound, value=limit, missed=None))
            for tail, limit in zip(self.tails, limits, strict=True)
        )
        return replace(self, tails=tuple(tails))

    def contradicted(self, rng: np.random.Generator) -> bool:
        """Whether the rows rule out the copula's yield at these limits, whatever the marginals."""
        shares = self.shares(self.missed)
        spread = Patterns.draw(self.rows, shares, rng).yields_at(shares).std()
        gap = abs(self.yields(self.missed) - self.yields(self.missed, self.rows))
        return bool(gap > _CONTRADICTED * spread + 1 / self.measured)

    def estimate(self, rng: np.random.Generator) -> Estimate:
        """The interval spans two: the copula's bootstrap, and one that assumes no family.

        The first alone is blind to misfit, which no test on the same rows can bound more tightly
        than the second does.
        """
        best = float(self.yields(self.missed))
        patterns = Patterns.draw(self.rows, self.shares(self.missed), rng)
        shares = self._marginal_replicates(patterns, rng)
        lacking = self.total - self.measured
        measured = rng.beta(self.measured, lacking, REPLICATES) if lacking else 1.0
        if any(tail.bound.missed for tail in self.tails):
            # Most of a row either way makes up for counts being whole.
            raked, row = patterns.yields_at(shares), 0.75 / self.measured
            low, high = (measured * possible(raked + lean, shares) for lean in (-row, row))
            ends = [best, np.quantile(low, _TAILS[0]), np.quantile(high, _TAILS[1])]
        else:
            count = round(float(self.yields(self.missed, self.rows)) * self.total)
            exact = clopper_pearson(count, self.total)
            ends = [best, exact.low, exact.high]
        if self.fit:
            refitted = refit(self.fit.copula, self.rows.ranks, rng)
            ends.extend(np.quantile(measured * refitted.box(*box_of(shares)), _TAILS))
        return Estimate(best, float(min(ends)), float(max(ends)))

    def _marginal_replicates(self, patterns: Patterns, rng: np.random.Generator) -> Floats:
        counted = patterns.shares
        columns = []
        for tail in self.tails:
            drawn = tail.replicates(REPLICATES, rng)
            if drawn is None and tail.missed == 0:  # no row misses it, but the next might
                drawn = rng.beta(0.5, self.measured + 0.5, REPLICATES)
            columns.append(counted[self._cell(tail.bound)] if drawn is None else drawn)
        return self.shares(np.column_stack(columns))

    def _cell(self, bound: Bound) -> tuple[EllipsisType, int, int]:
        return ..., self.names.index(bound.metric), BELOW if bound.side == "min" else ABOVE
