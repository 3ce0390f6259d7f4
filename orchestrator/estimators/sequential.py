"""An interval for a probability that holds however often it is looked at."""

from collections.abc import Callable
from math import exp, log, log1p

import numpy as np
from scipy.special import betaln

from orchestrator.estimators.estimate import CONFIDENCE, Estimate

# The rest of the prior is Jeffreys', which keeps the interval short far from the target.
_NEAR_TARGET = 0.8
_LOGIT_RANGE = 700.0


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
