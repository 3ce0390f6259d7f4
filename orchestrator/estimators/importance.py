"""The interval of a probability that is the mean of skewed, non-negative terms."""

import numpy as np
from scipy.special import stdtrit

from orchestrator.arrays import Floats
from orchestrator.estimators.estimate import CONFIDENCE, Estimate, Z


def mean_estimate(terms: Floats, *, least_variance: float = 0.0) -> Estimate:
    """The mean of independent `terms`, such as weights where a sample failed and 0 elsewhere.

    The interval is symmetric in the logarithm, because a mean that has missed a large term is low
    and looks precise at once. A variance that rests on a few terms is itself uncertain, which
    Student's t allows for. `least_variance` is a floor under one term's variance over the squared
    mean, for a caller that knows more about the tail than the terms show.
    """
    count, mean = len(terms), float(terms.mean()) if len(terms) else 0.0
    if count < 2 or mean <= 0:
        return Estimate(min(mean, 1.0), 0.0, 1.0)
    squares = (terms / mean - 1) ** 2
    error = np.sqrt(max(squares.sum() / (count - 1), least_variance) / count)
    # Satterthwaite's degrees of freedom, from the fourth moment.
    freedom = 2 * squares.sum() ** 2 / (squares @ squares) if squares.any() else count
    quantile = stdtrit(min(freedom, count - 1), (1 + CONFIDENCE) / 2)
    reach = float(np.exp(min(quantile * error, 100)))
    return Estimate(min(mean, 1.0), min(mean / reach, 1.0), min(mean * reach, 1.0))


def relative_error(estimate: Estimate) -> float:
    """The relative standard error that the interval's width stands for; infinite at zero."""
    if estimate.estimate <= 0:
        return np.inf
    return (estimate.high - estimate.low) / (2 * Z * estimate.estimate)


def relative_variance(terms: Floats) -> float:
    """One term's variance over the squared mean: the samples that an error of 100% takes."""
    mean = terms.mean() if len(terms) else 0.0
    return float(np.var(terms / mean)) if mean > 0 else np.inf
