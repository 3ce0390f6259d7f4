"""One-parameter copulas of two variables, in forms that hold from independence to identity.

They are Clayton's, Gumbel's, Frank's and the Gaussian (Nelsen, "An Introduction to Copulas").

A rotation by 90 degrees reverses the first metric, 270 the second, and 180 both. Unrotated, as in
Li, Tang and Xiao, Gumbel's and Clayton's cannot express negative dependence: on leakage and delay
they fall back to independence.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri, owens_t

from orchestrator.arrays import Floats

WEAKEST, STRONGEST = 1e-6, 8.0
"""The range of `strength`, which is near -log(1 - τ) in every family, τ being Kendall's."""

_INSIDE = 1e-16


class Copula(Protocol):
    def box(self, low: Floats, high: Floats) -> Floats:
        """The probability that each uniform lies between its limits; metrics are the last axis."""


@dataclass(frozen=True, slots=True)
class Family:
    """A family of positive dependence. Its functions take `u`, `v` and the parameter."""

    name: str
    parameter: Callable[[Floats], Floats]
    cdf: Callable[[Floats, Floats, Floats], Floats]
    log_density: Callable[[Floats, Floats, Floats], Floats]
    signed: bool
    """Whether its mirror image is the same family with a negative parameter."""


@dataclass(frozen=True, slots=True)
class PairCopula:
    """A family, turned by `rotation` degrees. An array of strengths is an array of copulas."""

    family: Family
    rotation: int
    strength: Floats

    @property
    def parameter(self) -> float:
        size = float(self.family.parameter(self.strength))
        return -size if self.family.signed and self.rotation else size

    def log_likelihood(self, u: Floats, v: Floats) -> Floats:
        """Summed over the last axis of the pseudo-observations `u` and `v`."""
        flip_u, flip_v = self._flips
        parameter = self.family.parameter(self.strength)[..., None]
        terms = self.family.log_density(1 - u if flip_u else u, 1 - v if flip_v else v, parameter)
        total: Floats = terms.sum(axis=-1)
        return total

    def box(self, low: Floats, high: Floats) -> Floats:
        start, stop = np.where(self._flips, 1 - high, low), np.where(self._flips, 1 - low, high)
        (u0, v0), (u1, v1) = np.moveaxis(start, -1, 0), np.moveaxis(stop, -1, 0)
        inside = self._cdf(u1, v1) - self._cdf(u0, v1) - self._cdf(u1, v0) + self._cdf(u0, v0)
        return np.clip(inside, 0.0, 1.0)

    @property
    def _flips(self) -> tuple[bool, bool]:
        return self.rotation in (90, 180), self.rotation in (180, 270)

    def _cdf(self, u: Floats, v: Floats) -> Floats:
        inner_u, inner_v = np.clip(u, _INSIDE, 1 - _INSIDE), np.clip(v, _INSIDE, 1 - _INSIDE)
        value = self.family.cdf(inner_u, inner_v, self.family.parameter(self.strength))
        # Fréchet's bounds, which meet on the edges of the square and make those exact.
        return np.clip(value, np.maximum(u + v - 1, 0.0), np.minimum(u, v))


def _clayton_log_sum(u: Floats, v: Floats, theta: Floats) -> Floats:
    """log(u^-θ + v^-θ - 1)."""
    most, least = -theta * np.log(np.minimum(u, v)), -theta * np.log(np.maximum(u, v))
    total: Floats = most + np.log1p(-np.exp(least - most) * np.expm1(-least))
    return total


def _clayton_cdf(u: Floats, v: Floats, theta: Floats) -> Floats:
    return np.exp(-_clayton_log_sum(u, v, theta) / theta)


def _clayton_log_density(u: Floats, v: Floats, theta: Floats) -> Floats:
    log_sum = _clayton_log_sum(u, v, theta)
    return np.log1p(theta) - (1 + theta) * np.log(u * v) - (2 + 1 / theta) * log_sum


def _gumbel_norm(x: Floats, y: Floats, theta: Floats) -> Floats:
    """(x^θ + y^θ)^(1/θ)."""
    most = np.maximum(x, y)
    norm: Floats = most * (1 + (np.minimum(x, y) / most) ** theta) ** (1 / theta)
    return norm


def _gumbel_cdf(u: Floats, v: Floats, theta: Floats) -> Floats:
    return np.exp(-_gumbel_norm(-np.log(u), -np.log(v), theta))


def _gumbel_log_density(u: Floats, v: Floats, theta: Floats) -> Floats:
    x, y = -np.log(u), -np.log(v)
    norm = _gumbel_norm(x, y, theta)
    value: Floats = (
        x + y - norm + (theta - 1) * np.log(x * y / norm**2) + np.log1p((theta - 1) / norm)
    )
    return value


def _frank_gap(u: Floats, v: Floats, theta: Floats) -> Floats:
    """Frank's denominator over exp(-θ·min(u, v)), written as a sum of positive terms."""
    most = np.maximum(u, v)
    far = np.exp(-theta * np.abs(u - v)) * np.expm1(-theta * (1 - most))
    gap: Floats = -np.expm1(-theta * most) - far
    return gap


def _frank_cdf(u: Floats, v: Floats, theta: Floats) -> Floats:
    return np.minimum(u, v) - np.log(_frank_gap(u, v, theta) / -np.expm1(-theta)) / theta


def _frank_log_density(u: Floats, v: Floats, theta: Floats) -> Floats:
    scale = np.log(-theta * np.expm1(-theta))
    value: Floats = scale - theta * np.abs(u - v) - 2 * np.log(_frank_gap(u, v, theta))
    return value


def _gaussian_cdf(u: Floats, v: Floats, rho: Floats) -> Floats:
    """By Owen's T function, whose formula divides by the scores: none may be exactly zero."""
    h, k = (np.where(score == 0, 1e-100, score) for score in (ndtri(u), ndtri(v)))
    root = np.sqrt(1 - rho**2)
    wedges = owens_t(h, (k / h - rho) / root) + owens_t(k, (h / k - rho) / root)
    value: Floats = (u + v - (h * k < 0)) / 2 - wedges
    return value


def _gaussian_log_density(u: Floats, v: Floats, rho: Floats) -> Floats:
    h, k = ndtri(u), ndtri(v)
    value: Floats = (k**2 - (k - rho * h) ** 2 / (1 - rho**2) - np.log1p(-(rho**2))) / 2
    return value


CLAYTON = Family("clayton", lambda s: 2 * np.expm1(s), _clayton_cdf, _clayton_log_density, False)
GUMBEL = Family("gumbel", np.exp, _gumbel_cdf, _gumbel_log_density, False)
FRANK = Family("frank", lambda s: 6 * np.expm1(s), _frank_cdf, _frank_log_density, True)
GAUSSIAN = Family("gaussian", np.tanh, _gaussian_cdf, _gaussian_log_density, True)

CANDIDATES = {
    f"{family.name}-{rotation}" if rotation else family.name: (family, rotation)
    for family in (GAUSSIAN, FRANK, GUMBEL, CLAYTON)
    for rotation in ((0,) if family.signed else (0, 90, 180, 270))
}
"""By name. A signed family is also turned by 90 degrees, where the dependence is negative."""
