"""The yield over two moving limits, and its inverse: the limits that reach a wanted yield."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import isfinite

import numpy as np
from scipy.special import ndtr

from orchestrator.arrays import Floats
from orchestrator.errors import InputError
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.joint.bootstrap import box_of
from orchestrator.estimators.joint.distribution import JointModel
from orchestrator.estimators.joint.marginals import Bound, LimitTail
from orchestrator.estimators.joint.result import LimitsForYield, YieldSurface

_GRID = 41
_TRADES = (0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95)
"""The parts of the failures to spare that the first limit takes, along the frontier."""


def yield_surface(model: JointModel) -> YieldSurface:
    """Over the first limit and the first on another metric, across the range of the rows."""
    pair = _moving_pair(model)
    assert pair is not None
    first, second = (model.tails[index] for index in pair)
    across, down = _grid(first), _grid(second)
    missed = np.tile(model.missed, (_GRID, _GRID, 1))
    missed[..., pair[0]], missed[..., pair[1]] = first.at(across)[:, None], second.at(down)
    yields = model.yields(missed) if model.fit else _counted_surface(model, missed, pair)
    return YieldSurface(first.bound, second.bound, across, down, yields)


def limits_for(model: JointModel, wanted: float, rng: np.random.Generator) -> LimitsForYield:
    """Limits are rounded outward to a row's value, so that they reach `wanted` at least."""
    share = _most_missed(lambda share: model.yields(np.full(len(model.tails), share)), wanted)
    limits = [tail.limit_missed_by(share) for tail in model.tails]
    if not all(map(isfinite, limits)):
        lacking = model.total - model.measured
        cause = (
            f"{lacking:,} of the {model.total:,} rows lack a value and fail at any limits"
            if model.measured <= wanted * model.total
            else f"they lie beyond all {model.measured:,} rows, and more rows are needed"
        )
        raise InputError(f"no limits can be given for a yield of {100 * wanted:.10g}%: {cause}")
    moved = model.moved_to(limits)
    rowwise = moved.estimate(rng)
    missed = [tail.at(np.array(limit)) for tail, limit in zip(model.tails, limits, strict=True)]
    best = float(model.yields(np.array(missed)))
    reached = Estimate(best, min(rowwise.low, best), max(rowwise.high, best))
    return LimitsForYield(
        wanted, tuple(tail.bound for tail in moved.tails), reached, _frontier(model, wanted)
    )


def _frontier(model: JointModel, wanted: float) -> tuple[tuple[Bound, Bound], ...]:
    pair = _moving_pair(model)
    if pair is None:
        return ()
    first, second = (model.tails[index] for index in pair)

    def yield_at(first_missed: float, second_missed: float) -> Floats:
        missed = model.missed
        missed[list(pair)] = first_missed, second_missed
        return model.yields(missed)

    spare = _most_missed(lambda share: yield_at(share, 0.0), wanted)
    frontier = []
    for limit in dict.fromkeys(first.limit_missed_by(spare * part) for part in _TRADES):
        rest = _most_missed(partial(yield_at, float(first.at(np.array(limit)))), wanted)
        other = second.limit_missed_by(rest)
        if isfinite(limit) and isfinite(other):
            frontier.append((replace(first.bound, value=limit), replace(second.bound, value=other)))
    return tuple(reversed(frontier))


def _most_missed(yield_at: Callable[[float], Floats], wanted: float) -> float:
    """The largest share missed at which the yield is still `wanted`; 0 if there is none."""
    low, high = 0.0, 1 - wanted
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (middle, high) if yield_at(middle) >= wanted else (low, middle)
    return high if yield_at(high) >= wanted - 1e-12 else low


def _moving_pair(model: JointModel) -> tuple[int, int] | None:
    metrics = [tail.bound.metric for tail in model.tails]
    return next(((0, index) for index, name in enumerate(metrics) if name != metrics[0]), None)


def _grid(tail: LimitTail) -> Floats:
    """Even steps of the normal score suit a skewed metric. An even part keeps tied ones apart."""
    quantiles: Floats = np.quantile(tail.ordered, ndtr(np.linspace(-2, 2.8, _GRID)))
    even = np.linspace(quantiles[0], quantiles[-1], _GRID)
    return tail.bound.sign * (0.98 * quantiles + 0.02 * even)


def _counted_surface(model: JointModel, missed: Floats, pair: tuple[int, int]) -> Floats:
    """One matrix product, since a box for each node would pass over all rows each time."""
    low, high = box_of(model.shares(missed[np.diag_indices(_GRID)]))
    within = [model.rows.within(k, low[:, k], high[:, k]) for k in range(len(model.names))]
    second = within.pop(model.names.index(model.tails[pair[1]].bound.metric))
    counts: Floats = np.prod(within, axis=0) @ second.T
    return counts / model.total
