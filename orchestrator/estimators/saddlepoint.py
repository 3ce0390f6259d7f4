"""The tail of a weighted sum of normal, truncated normal and uniform variables.

It is the saddle-point formula of Lugannani and Rice (1980), with the next term of Daniels (1987).
"""

from dataclasses import dataclass
from math import copysign, exp, pi, sqrt

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr, ndtri_exp

from orchestrator.arrays import Floats

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(48)
# A tilted density is integrated over the stretch in which it falls by this many factors of e.
_DEPTH = 40.0
# Within this many standard deviations of the mean, the formula's terms cancel to rounding error.
_CENTRE = 0.05
# A uniform is treated as a normal so wide that it is flat, which keeps one formula for both.
FLAT = 1e-5


@dataclass(frozen=True, slots=True)
class Law:
    """Independent variables, each with density exp(-precision·x²/2) on ±bound.

    A standard normal has precision 1, a uniform has precision `FLAT`.
    """

    bound: Floats
    precision: Floats

    def cumulants(self, tilt: Floats) -> Floats:
        """Each variable's cumulant generating function at its `tilt`, and four derivatives."""
        zero = np.zeros_like(tilt)
        result = np.array([tilt**2 / 2, tilt, zero + 1, zero, zero])
        cut = np.isfinite(self.bound)
        if cut.any():
            bound, precision = self.bound[cut], self.precision[cut]
            result[:, cut] = _integrate(bound, precision, tilt[cut])
            result[0, cut] -= log_gaussian_integral(precision, zero[cut], -bound, bound)
        return result

    def draw(self, tilt: Floats, normals: Floats) -> Floats:
        """Map standard normals to the law whose density is multiplied by exp(tilt·x)."""
        points = normals + tilt
        cut = np.isfinite(self.bound)
        bound, root = self.bound[cut], np.sqrt(self.precision[cut])
        # Mirrored so that the mode lies to the right, where log Φ keeps its digits.
        sign, mode = np.where(tilt[cut] < 0, -1.0, 1.0), np.abs(tilt[cut]) / root**2
        z = sign * normals[:, cut]
        low, high = log_ndtr((-bound - mode) * root), log_ndtr((bound - mode) * root)
        level = np.logaddexp(low + log_ndtr(-z), high + log_ndtr(z))
        points[:, cut] = sign * np.clip(mode + ndtri_exp(level) / root, -bound, bound)
        return points


@dataclass(frozen=True, slots=True)
class Tail:
    probability: float
    error: float
    """How far off the approximation may be; zero for a sum of plain normals."""


def reach(law: Law, weights: Floats) -> float:
    """The largest value that the sum can take."""
    used = weights != 0
    return float(np.abs(weights[used]) @ law.bound[used])


def saddle_point(law: Law, weights: Floats, level: float) -> float:
    """The tilt under which the sum has the mean `level`, which must lie within its reach."""

    def excess(tilt: float) -> float:
        return float(weights @ law.cumulants(tilt * weights)[1]) - abs(level)

    if level == 0 or excess(0.0) >= 0:
        return 0.0
    high = abs(level) / float(weights @ weights)
    while excess(high) < 0:
        high *= 2
    return copysign(brentq(excess, 0.0, high, xtol=1e-12 * high), level)


def tail(law: Law, weights: Floats, level: float) -> Tail:
    """The probability that the sum exceeds `level`."""
    if abs(level) >= reach(law, weights):
        return Tail(float(level < 0), 0.0)
    edge = _CENTRE * sqrt(weights**2 @ law.cumulants(0 * weights)[2])
    upper = _upper_tail(law, weights, max(abs(level), edge))
    # The sum is symmetric, so the tail at its mean is one half, and all but straight near it.
    share = min(abs(level) / edge, 1.0)
    probability = upper.probability if share == 1 else 0.5 + share * (upper.probability - 0.5)
    return Tail(probability if level > 0 else 1 - probability, share * upper.error)


def log_gaussian_integral(precision: Floats, tilt: Floats, low: Floats, high: Floats) -> Floats:
    """log ∫ exp(tilt·x - precision·x²/2) dx from `low` to `high`; -inf where that is empty."""
    root, mode = np.sqrt(precision), tilt / precision
    start, stop = (low - mode) * root, (np.maximum(low, high) - mode) * root
    right = start > -stop
    lesser, greater = (
        log_ndtr(np.where(right, -stop, start)),
        log_ndtr(np.where(right, -start, stop)),
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.where(lesser < greater, greater + np.log(-np.expm1(lesser - greater)), -np.inf)
    total: Floats = share + tilt * mode / 2 + np.log(sqrt(2 * pi) / root)
    return total


def _upper_tail(law: Law, weights: Floats, level: float) -> Tail:
    t = saddle_point(law, weights, level)
    each = law.cumulants(t * weights)
    k, _, k2, k3, k4 = (each * weights ** np.arange(5)[:, None]).sum(axis=1)
    w, v = sqrt(2 * (t * level - k)), t * sqrt(k2)
    skew, kurtosis = k3 / k2**1.5, k4 / k2**2
    density = exp(-w * w / 2) / sqrt(2 * pi)
    first = float(ndtr(-w)) + density * (1 / v - 1 / w)
    second = (kurtosis / 8 - 5 * skew**2 / 24) / v - skew / (2 * v**2) - 1 / v**3 + 1 / w**3
    doubt = max(_edge_error(law, weights, at[2]) for at in (each, law.cumulants(0 * weights)))
    return Tail(float(first + density * second), float(first * doubt))


def _edge_error(law: Law, weights: Floats, variances: Floats) -> float:
    """A bound on the relative error, sized against exact convolution (one uniform is 7% off).

    What no expansion sees is the edge of a bounded variable that dominates the sum.
    """
    share = weights**2 * variances / (weights**2 @ variances)
    return 0.25 * float(share**3 @ (1 - law.precision * variances))


def _integrate(bound: Floats, precision: Floats, tilt: Floats) -> Floats:
    """The log normaliser and four cumulants by quadrature; the closed forms cancel when tilted."""
    peak = np.clip(tilt / precision, -bound, bound)
    slope = np.abs(tilt - precision * peak)
    width = 2 * _DEPTH / (slope + np.sqrt(slope**2 + 2 * _DEPTH * precision))
    low, high = np.maximum(peak - width, -bound), np.minimum(peak + width, bound)
    x = (low + high) / 2 + (high - low) / 2 * _NODES[:, None]
    mass = _NODE_WEIGHTS[:, None] * np.exp((x - peak) * (tilt - precision * (x + peak) / 2))
    total = mass.sum(axis=0)
    mass /= total
    mean = (mass * x).sum(axis=0)
    x -= mean
    square = mass * x * x
    variance = square.sum(axis=0)
    normaliser = np.log(total * (high - low) / 2) + peak * (tilt - precision * peak / 2)
    third, fourth = (square * x).sum(axis=0), (square * x * x).sum(axis=0)
    return np.array([normaliser, mean, variance, third, fourth - 3 * variance**2])
