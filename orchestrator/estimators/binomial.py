"""The exact interval of a counted probability."""

from scipy.special import betaincinv

from orchestrator.estimators.estimate import CONFIDENCE, Estimate


def clopper_pearson(count: float, total: float, *, confidence: float = CONFIDENCE) -> Estimate:
    """`count` events in `total` independent trials. Effective counts need not be whole."""
    if total <= 0:
        return Estimate(0.0, 0.0, 1.0)
    tail = (1 - confidence) / 2
    low = betaincinv(count, total - count + 1, tail) if count > 0 else 0.0
    high = betaincinv(count + 1, total - count, 1 - tail) if count < total else 1.0
    return Estimate(float(count / total), float(low), float(high))
