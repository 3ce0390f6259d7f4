"""The interval of a counted probability.

For independent samples it is Clopper and Pearson's (1934). The other functions allow for samples
that come in lots, for stratified samples, and for looking at the interval again and again.
"""

from collections.abc import Callable
from math import exp, log, log1p

import numpy as np
from scipy.special import betaincinv, betaln, ndtri, stdtrit

from orchestrator.arrays import Bools, Floats
from orchestrator.estimators.estimate import CONFIDENCE, TAIL, Estimate

_NODES = 2000
# With fewer events than this, the replicates' spread is too coarse to prove any gain.
_FEW = 10
# Counts are whole numbers, so replicates can agree by luck: allow for a coin toss in each.
_ROUNDING = 0.25
# A rule that stops on a short interval favours the looks at which replicates agree by chance.
_CONFIDENCE_AT_LOOKS = 0.999
# The rest of the prior is Jeffreys', which keeps the interval short far from the target.
_NEAR_TARGET = 0.8
_LOGIT_RANGE = 700.0


def clopper_pearson(count: float, total: float, *, confidence: float = CONFIDENCE) -> Estimate:
    """`count` events in `total` independent trials. Effective counts need not be whole."""
    if total <= 0:
        return Estimate(0.0, 0.0, 1.0)
    tail = (1 - confidence) / 2
    low = betaincinv(count, total - count + 1, tail) if count > 0 else 0.0
    high = betaincinv(count + 1, total - count, 1 - tail) if count < total else 1.0
    return Estimate(float(count / total), float(low), float(high))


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


def effective_trials(events: Bools, replicates: int, *, repeated: bool = False) -> float:
    """The number of independent trials whose binomial interval fits `events`.

    Sample i belongs to replicate i modulo `replicates`. The replicates' variance sets the number,
    which Student's t then shrinks for how few they are (Korn and Graubard, "Confidence intervals
    for proportions with small expected number of positive counts estimated from survey data").
    Under `repeated` looks, a gain over independent trials must be proven far more firmly.
    """
    total, count = len(events), int(events.sum())
    rarer = min(count, total - count)
    if rarer == 0 or total <= replicates:
        return float(total)
    member = np.arange(total) % replicates
    excess = np.bincount(member, weights=events) - np.bincount(member) * count / total
    spread = float(excess @ excess) / (replicates - 1)
    binomial = count * (total - count) / total / replicates
    no_gain = total / max(spread / binomial, 1.0)
    if rarer < _FEW:
        return no_gain
    level = (1 + (_CONFIDENCE_AT_LOOKS if repeated else CONFIDENCE)) / 2
    doubt = float(stdtrit(replicates - 1, level) / ndtri(level)) ** 2
    proven = total * binomial / (max(spread, min(_ROUNDING, binomial)) * doubt)
    return max(proven, no_gain) if repeated else proven


def confidence_sequence(count: float, total: float, *, target: float) -> Estimate:
    """`count` events in `total` trials, as an interval that covers at all looks at once.

    It holds every p whose likelihood is above 5% of the likelihood averaged over a prior (Robbins,
    "Statistical methods related to the law of the iterated logarithm"). That ratio is a martingale
    under the true p, so by Ville's inequality it ever excludes it with a chance under 5%. Any prior
    is valid; this one decides soonest about probabilities of the order of `target`. By convexity a
    trial may also be a fraction, such as the failing share of a lot.
    """
    if total <= 0:
        return Estimate(0.0, 0.0, 1.0)
    rest, smaller = total - count, min(target, 1 - target)
    priors = (
        (_NEAR_TARGET, target / smaller, (1 - target) / smaller),
        (1 - _NEAR_TARGET, 0.5, 0.5),
    )
    evidence = [log(share) + betaln(a + count, b + rest) - betaln(a, b) for share, a, b in priors]
    threshold = float(np.logaddexp(*evidence)) + log(1 - CONFIDENCE)

    def plausible(logit: float) -> bool:
        return -count * log1p(exp(-logit)) - rest * log1p(exp(logit)) >= threshold

    peak = -_LOGIT_RANGE if count <= 0 else _LOGIT_RANGE if rest <= 0 else log(count / rest)
    low = _edge(plausible, peak, -_LOGIT_RANGE) if count > 0 else 0.0
    high = _edge(plausible, peak, _LOGIT_RANGE) if rest > 0 else 1.0
    return Estimate(count / total, low, high)


def _edge(holds: Callable[[float], bool], inside: float, outside: float) -> float:
    for _ in range(50):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return 1 / (1 + exp(-outside))
