"""Importance-sampling proposals by exponential tilting (Siegmund, 1976), and their mixtures.

A tilt multiplies the true density by exp(-λ · modelled margin), with λ such that the margin then
averages zero. No point that the model calls failing weighs more than one on its boundary. For a
plane this is the classic shift of the mean; a boundary that bends towards the nominal also widens
the proposal.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from orchestrator.arrays import Floats
from orchestrator.estimators.quadric import Quadric
from orchestrator.methods.rare.process import Process

_LEAST_VARIANCE = 0.7
"""A narrower proposal is more efficient, but trusts the model that nothing fails off its axis."""
_WEAKEST, STRONGEST = 1e-3, 1e5
"""The range of λ, for a margin in sigmas."""
NOISE_WEIGHT = 1.5
"""Over 1, since the largest weights lie where the model's error helps failure along."""


class Proposal(Protocol):
    @property
    def distance(self) -> float:
        """In sigmas, to a plane that is about as likely to be crossed."""

    def move(self, normals: Floats) -> None:
        """Turn standard normals into the normals of draws from the proposal, in place."""

    def log_ratio(self, points: Floats) -> Floats:
        """The logarithm of its density over the true one."""


@dataclass(frozen=True, slots=True)
class Tilt:
    """The tilt of a quadric, which is Gaussian but for bounded variables."""

    process: Process
    pull: Floats
    axes: Floats
    variances: Floats
    """Along `axes`."""
    centre: Floats
    log_scale: float
    distance: float

    @classmethod
    def towards(cls, surface: Quadric, process: Process, noise: float = 0.0) -> "Tilt":
        """`noise` is how far real margins scatter about those of `surface`."""
        along = surface.slope @ surface.axes
        unbent = surface.slope - surface.axes @ along

        def mean_margin(strength: float) -> float:
            variances = 1 / (1 + strength * surface.bends)
            means = -strength * along * variances
            bent = along @ means + surface.bends @ (means**2 + variances) / 2
            flat = unbent @ process.mean(-strength * unbent)
            return float(surface.offset + flat + bent - strength * NOISE_WEIGHT * noise**2)

        strongest = 0.999 / max(-surface.bends.min(initial=0.0), 1 / STRONGEST)
        strength = strength_of(mean_margin, strongest)
        exact = 1 / (1 + strength * surface.bends)
        variances, means = np.maximum(exact, _LEAST_VARIANCE), -strength * along * exact
        flat = process.cumulant(-strength * unbent)

        def log_scale(variances: Floats) -> float:
            return flat + float(np.sum(means**2 / variances + np.log(variances)) / 2)

        rate = strength * surface.offset - log_scale(exact) - (strength * noise) ** 2 / 2
        return cls(
            process,
            pull=surface.axes @ (means / variances) - strength * unbent,
            axes=surface.axes,
            variances=variances,
            centre=process.mean(-strength * unbent) + surface.axes @ means,
            log_scale=log_scale(variances),
            distance=distance_of(rate),
        )

    def move(self, normals: Floats) -> None:
        free = ~self.process.bounded
        if len(self.variances):
            normals += (normals @ self.axes * (np.sqrt(self.variances) - 1)) @ (self.axes.T * free)
        normals += self.centre * free
        self.process.pull_bounded(normals, self.pull)

    def log_ratio(self, points: Floats) -> Floats:
        ratio: Floats = points @ self.pull - self.log_scale
        if len(self.variances):
            ratio += (points @ self.axes) ** 2 @ (1 - 1 / self.variances) / 2
        return ratio


def strength_of(mean_margin: Callable[[float], float], strongest: float) -> float:
    """The λ at which `mean_margin` falls to zero, or the end of the range that comes nearest."""
    if mean_margin(weakest := min(_WEAKEST, strongest / 2)) <= 0:
        return weakest
    if mean_margin(strongest) >= 0:
        return strongest
    ends = np.log([weakest, strongest])
    return float(np.exp(brentq(lambda log: mean_margin(np.exp(log)), *ends, xtol=1e-4)))


def distance_of(rate: float) -> float:
    """That of the plane whose Chernoff bound is exp(-rate)."""
    return float(np.sqrt(2 * np.clip(rate, 0, 450)))


@dataclass(frozen=True, slots=True)
class Mixture:
    """Proposals, each drawn from as often as its share."""

    process: Process
    parts: Sequence[Proposal]
    shares: Floats

    @classmethod
    def of(cls, process: Process, parts: Sequence[Proposal], risks: Floats) -> "Mixture":
        """Shares follow the `risks`, but lean to the lesser ones, which may be underrated."""
        shares = 0.7 * risks / risks.sum() + 0.3 * risks**0.3 / np.sum(risks**0.3)
        return cls(process, parts, shares)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Normals. Each part gets its share to within one sample, and exactly on average."""
        normals = rng.standard_normal((count, self.process.size))
        ends = np.floor(count * np.cumsum(self.shares[:-1]) + rng.random()).astype(int)
        for part, own in zip(self.parts, np.split(normals, ends), strict=True):
            part.move(own)
        return normals

    def weights(self, points: Floats) -> Floats:
        """The true density over the mixture's."""
        ratios = np.array([part.log_ratio(points) for part in self.parts])
        weights: Floats = np.exp(-logsumexp(ratios + np.log(self.shares)[:, None], axis=0))
        return weights
