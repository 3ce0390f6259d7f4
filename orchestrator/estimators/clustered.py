"""The interval of a probability from samples that come in lots or wafers."""

import numpy as np
from scipy.special import betaincinv

from orchestrator.arrays import Bools, Floats
from orchestrator.estimators.estimate import TAIL, Estimate

_NODES = 2000


def clustered_interval(events: Bools, size: int) -> Estimate:
    """The probability of `events`, of which each `size` in a row form one independent cluster.

    The spread between the clusters seen cannot reveal a rare kind that fails whole, so intervals
    built on it fall far short of their coverage. This is Gaffke's bound on the clusters' rates
    (Learned-Miller and Thomas, "A new confidence interval for the mean of a bounded random
    variable"), which allows for one unseen cluster of the worst kind. Where clusters pass or fail
    whole it is the Clopper-Pearson interval on their number.
    """
    if not len(events):
        return Estimate(0.0, 0.0, 1.0)
    starts = np.arange(0, len(events), size)
    rates = np.add.reduceat(events.astype(float), starts) / np.diff(starts, append=len(events))
    share = float(events.mean())
    return Estimate(share, min(_lower_bound(rates), share), max(1 - _lower_bound(1 - rates), share))


def _lower_bound(rates: Floats) -> float:
    """The low quantile of the mean of `rates` and one zero, under uniform Dirichlet weights.

    That is the mean of the rates alone times an independent Beta(n, 1), whose CDF is x**n.
    """
    means = _reweighted_means(rates)
    low, high = 0.0, float(means.max())
    if high <= 0:
        return 0.0
    for _ in range(45):
        middle = (low + high) / 2
        below = np.mean((middle / np.maximum(means, middle)) ** len(rates))
        low, high = (middle, high) if below < TAIL else (low, middle)
    return low


def _reweighted_means(rates: Floats) -> Floats:
    """Evenly spaced quantiles of the Dirichlet-weighted mean, as a beta of the same moments.

    That is exact for rates of two values, and otherwise errs by a small part of the interval.
    """
    least, span = rates.min(), np.ptp(rates)
    if span == 0:
        return rates[:1]
    unit = (rates - least) / span
    mean = unit.mean()
    strength = mean * (1 - mean) * (len(rates) + 1) / unit.var() - 1
    levels = (np.arange(_NODES) + 0.5) / _NODES
    means: Floats = least + span * betaincinv(mean * strength, (1 - mean) * strength, levels)
    return means
