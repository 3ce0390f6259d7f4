"""A late-stage yield from a few pass/fail results, with a Beta prior peaked at the early yield.

The estimate is the posterior mode of Fang, Yang, Zeng and Li, "BMF-BD", with the prior's strength
chosen by the marginal likelihood. The interval inverts an exact test, so it holds for any prior.

The prior never counts for more samples than the early stage has, or for more than a million. The
posterior's own interval does not cover: in most runs the strength goes to its limit, and that
interval shrinks to a point. The exact test favours yields near the early one instead.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betainc, betaln, expit, logit

from orchestrator.arrays import Bools, Floats
from orchestrator.errors import InputError
from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.estimate import CONFIDENCE, Estimate
from orchestrator.estimators.fusion.priors import around

_MOST_STRENGTH = 1e6
# The interval leans on the prior as if it were this many samples, whatever the late ones say.
# A strength fitted to them, as the estimate's is, would leave it no guarantee.
_INTERVAL_STRENGTH = 50


@dataclass(frozen=True, slots=True)
class FusedYield:
    fused: Estimate
    plain: Estimate
    early: float
    passed: int
    total: int
    strength: float
    """How many late samples the prior counts for."""
    agreement: float
    """The p-value of the late count, were the late yield the early one."""

    @property
    def a(self) -> float:
        """The first parameter of the Beta prior, as the paper has it."""
        return 1 + self.strength * self.early

    @property
    def b(self) -> float:
        return 1 + self.strength * (1 - self.early)

    @property
    def prior_weight(self) -> float:
        return self.strength / (self.strength + self.total)


def fuse_counts(
    early: float, passed: int, total: int, *, early_total: int | None = None
) -> FusedYield:
    """Fuse `passed` of `total` late samples with an `early` yield that is independent of them.

    `early_total` is the number of early samples, if known: the prior never counts for more.
    """
    if not 0 <= early <= 1:
        raise InputError(f"the early yield must lie between 0 and 1, not {early:g}")
    if not 0 <= passed <= total or total < 1:
        raise InputError(f"{passed} passes in {total} late samples is not a possible count")
    strength = best_strength(early, passed, total, most=early_total or _MOST_STRENGTH)
    estimate = (passed + strength * early) / (total + strength)
    return FusedYield(
        fused=around(estimate, *yield_interval(early, passed, total)),
        plain=clopper_pearson(passed, total),
        early=early,
        passed=passed,
        total=total,
        strength=strength,
        agreement=_agreement(early, early_total, passed, total),
    )


def fuse_verdicts(early: Bools, late: Bools, *, repeated: int = 0) -> FusedYield:
    """Fuse two stages' pass/fail results.

    The first `repeated` early samples have their random draws in common with late ones, and so
    have no say in the interval.
    """
    result = fuse_counts(float(early.mean()), int(late.sum()), len(late), early_total=len(early))
    return replace(result, fused=guarded(result.fused.estimate, early[repeated:], late))


def guarded(estimate: float, independent: Bools, late: Bools) -> Estimate:
    """`estimate` with an exact interval that leans on the `independent` early results, if any."""
    if not len(independent):
        plain = clopper_pearson(int(late.sum()), len(late))
        return around(estimate, plain.low, plain.high)
    return around(estimate, *yield_interval(float(independent.mean()), int(late.sum()), len(late)))


def best_strength(early: float, passed: int, total: int, *, most: float = _MOST_STRENGTH) -> float:
    """The strength, from 0 to `most`, under which the late count is likeliest.

    The paper's `a` is 1 + strength·early; unlike `a`, the strength has a meaning at a yield of 0.
    """
    grid = np.append(0.0, np.geomspace(1e-2, most, 200))
    for _ in range(3):
        a, b = 1 + grid * early, 1 + grid * (1 - early)
        best = int(np.argmax(betaln(a + passed, b + total - passed) - betaln(a, b)))
        strength = float(grid[best])
        # So near the limit, the evidence is level to within its rounding.
        if strength == most:
            break
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 41)
    return strength


def yield_interval(early: float, passed: int, total: int) -> tuple[float, float]:
    """The yields that an exact test does not reject, for a test that favours yields near `early`.

    It covers at any true yield, however wrong `early` is. The prior decides only its width:
    narrower than Clopper and Pearson's when the stages agree, and wider when they do not.
    """
    near = clopper_pearson(passed, total, confidence=1 - 1e-4)
    grid = np.union1d(expit(np.linspace(-25, 25, 1001)), np.linspace(near.low, near.high, 1001))
    grid = grid[(grid > 0) & (grid < 1)]
    kept = np.flatnonzero(_accepts(grid, early, passed, total))

    def edge(inside: int, outside: int) -> float:
        if not 0 <= outside < len(grid):
            return float(outside > 0)
        fine = expit(np.linspace(logit(grid[inside]), logit(grid[outside]), 201))
        last = max(np.flatnonzero(_accepts(fine, early, passed, total)), default=0)
        return float(fine[min(last + 1, len(fine) - 1)])

    return edge(kept[0], kept[0] - 1), edge(kept[-1], kept[-1] + 1)


def _accepts(p: Floats, early: float, passed: int, total: int) -> Bools:
    """At each yield: do the counts that rank above `passed` hold less than the confidence?

    A count ranks by its probability at that yield over its probability under the prior. The
    logarithm of that ratio is concave in the count, so those above form one stretch beside it.
    """
    a, b = 1 + _INTERVAL_STRENGTH * early, 1 + _INTERVAL_STRENGTH * (1 - early)
    odds = logit(p)

    def ranks_above(count: Floats) -> Bools:
        held = np.clip(count, 0, total)
        prior = betaln(a + held, b + total - held) - betaln(a + passed, b + total - passed)
        above: Bools = ((held - passed) * odds > prior) & (held == count)
        return above

    upward = ranks_above(np.full(p.shape, passed + 1.0))
    last, beyond = np.full(p.shape, float(passed)), np.where(upward, total + 1.0, -1.0)
    while np.any(np.abs(beyond - last) > 1):
        middle = last + np.trunc((beyond - last) / 2)
        above = ranks_above(middle)
        last, beyond = np.where(above, middle, last), np.where(above, beyond, middle)
    low, high = np.where(upward, passed + 1, last), np.where(upward, last, passed - 1)
    accepted: Bools = _at_least(low, total, p) - _at_least(high + 1, total, p) < CONFIDENCE
    return accepted


def _at_least(count: Floats, total: int, p: Floats) -> Floats:
    tail = betainc(np.maximum(count, 1), np.maximum(total - count + 1, 1), p)
    return np.where(count <= 0, 1.0, np.where(count > total, 0.0, tail))


def _agreement(early: float, early_total: int | None, passed: int, total: int) -> float:
    from scipy.stats import binomtest, fisher_exact

    if early_total is None:
        return float(binomtest(passed, total, early).pvalue)
    count = round(early * early_total)
    return float(fisher_exact([[count, early_total - count], [passed, total - passed]]).pvalue)
