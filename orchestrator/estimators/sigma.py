"""Probabilities and ranks in sigmas, and a failure probability as the yield of an array."""

from math import exp, log1p

import numpy as np
from scipy.special import ndtri

from orchestrator.arrays import Floats
from orchestrator.estimators.estimate import Estimate


def equivalent_sigma(probability: float) -> float | None:
    """The one-sided normal quantile that fails as often. None for 0 and 1, which have none."""
    return float(-ndtri(probability)) + 0.0 if 0 < probability < 1 else None


def array_yield(failure: Estimate, cells: float) -> Estimate:
    """The chance that all of `cells` independent cells work, without redundancy.

    Variation that the cells share makes them fail together, so the true yield is no lower.
    """

    def all_work(probability: float) -> float:
        return exp(cells * log1p(-probability)) if probability < 1 else 0.0

    return Estimate(all_work(failure.estimate), all_work(failure.high), all_work(failure.low))


def mid_ranks(values: Floats) -> Floats:
    """Each value's place in (0, 1). Ties share the middle of theirs, and NaN ranks lowest."""
    _, level, ties = np.unique(
        np.where(np.isnan(values), -np.inf, values), return_inverse=True, return_counts=True
    )
    ranks: Floats = ((np.cumsum(ties) - ties / 2) / len(values))[level]
    return ranks


def normal_scores(values: Floats) -> Floats:
    """The normal quantiles of the ranks, which no monotone distortion of the values changes."""
    scores: Floats = ndtri(mid_ranks(values))
    return scores
