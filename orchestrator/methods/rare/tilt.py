"""Distributions that make failure common, and the weights that undo them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp

from orchestrator.arrays import Floats, Ints
from orchestrator.estimators.quadric import Quadric
from orchestrator.methods.rare.process import Process

DEFENSIVE = 0.12
"""The share of draws from the true process: it caps every weight, and gives metric statistics."""
# A narrower draw would have to trust the model that nothing fails off its axis.
_LEAST_VARIANCE = 0.7
# Any thinner, and the weights far beyond the boundary would have no finite variance.
_THINNEST = 0.5
_STRONGEST = 1e5


@dataclass(frozen=True, slots=True)
class Tilt:
    """The true process with its density multiplied by exp(-λ · modelled margin).

    No point that the model calls failing then weighs more than one on its boundary. For a plane
    this is the classic shift of the mean; a boundary that bends towards the nominal also widens it.
    """

    process: Process
    pull: Floats
    axes: Floats
    variances: Floats
    """Along `axes`."""
    centre: Floats
    normal: Floats
    """A unit vector across the boundary, at right angles to `axes`; zero if there is none."""
    thickness: float
    """The variance along `normal`, below 1 where the boundary is flat and sharp."""
    log_scale: float
    distance: float
    """In sigmas, to a plane that is about as likely to be crossed."""

    @classmethod
    def towards(cls, surface: Quadric, process: Process) -> "Tilt":
        """The tilt under which the modelled margin, noise included, averages zero."""
        strength = _strength(surface, process)
        along = surface.slope @ surface.axes
        exact = 1 / (1 + strength * surface.bends)
        variances, means = np.maximum(exact, _LEAST_VARIANCE), -strength * along * exact
        across = -strength * (surface.slope - surface.axes @ along)
        flat = process.cumulant(across)

        def log_scale(variances: Floats) -> float:
            return flat + float(np.sum(means**2 / variances + np.log(variances)) / 2)

        free = np.where(process.bounded, 0, across)
        size = float(np.linalg.norm(free))
        # How far the other variables and the noise move the boundary along the normal, squared.
        moved = (along + surface.bends * means) ** 2 @ exact + surface.bends**2 @ exact**2 / 2
        moved += np.sum(surface.slope[process.bounded] ** 2) + 6 * surface.noise**2
        blur = moved * (strength / size) ** 2 if size > 2 else 1
        rate = strength * surface.offset - log_scale(exact) - (strength * surface.noise) ** 2 / 2
        return cls(
            process,
            pull=across + surface.axes @ (means / variances),
            axes=surface.axes,
            variances=variances,
            centre=process.mean(across) + surface.axes @ means,
            normal=free / (size or 1),
            thickness=float(min(_THINNEST + 2 * blur, 1)),
            log_scale=log_scale(variances),
            distance=float(np.sqrt(2 * np.clip(rate, 0, 450))),
        )

    @property
    def risk(self) -> float:
        """A rough probability, good for sharing out samples."""
        return float(np.exp(log_ndtr(-self.distance)))

    def move(self, normals: Floats) -> None:
        """Turn standard normals into the normals of draws from the tilt, in place."""
        shift = (normals @ self.axes * (np.sqrt(self.variances) - 1)) @ self.axes.T + self.centre
        shift += np.outer(normals @ self.normal, (np.sqrt(self.thickness) - 1) * self.normal)
        shift[:, self.process.bounded] = 0
        normals += shift
        self.process.pull_bounded(normals, self.pull)

    def log_ratio(self, points: Floats) -> Floats:
        """The logarithm of the tilt's density over the true one."""
        widened = (points @ self.axes) ** 2 @ (1 - 1 / self.variances) / 2
        off = points @ self.normal - self.centre @ self.normal
        thinned = (off**2 * (1 - 1 / self.thickness) - np.log(self.thickness)) / 2
        ratio: Floats = points @ self.pull + widened + thinned - self.log_scale
        return ratio


def _strength(surface: Quadric, process: Process) -> float:
    along = surface.slope @ surface.axes
    across = surface.slope - surface.axes @ along
    # More than the noise's own variance: the largest weights are where it helps failure along.
    noise = 1.5 * surface.noise**2

    def mean_margin(strength: float) -> float:
        variances = 1 / (1 + strength * surface.bends)
        means = -strength * along * variances
        bent = along @ means + surface.bends @ (means**2 + variances) / 2
        flat = across @ process.mean(-strength * across)
        return float(surface.offset + flat + bent - strength * noise)

    low, high = 1e-3, 1 / max(-surface.bends.min(initial=0.0), 1 / _STRONGEST)
    for _ in range(24):
        middle = float(np.sqrt(low * high))
        low, high = (middle, high) if mean_margin(middle) > 0 else (low, middle)
    return low


@dataclass(frozen=True, slots=True)
class Mixture:
    """Tilts, each drawn from as often as its share, beside the defensive part."""

    tilts: Sequence[Tilt]
    shares: Floats

    @classmethod
    def of(cls, tilts: Sequence[Tilt]) -> "Mixture":
        """Shares follow the risks, but lean to the lesser ones, which may be underrated."""
        risks = np.array([tilt.risk for tilt in tilts])
        shares = 0.7 * risks / risks.sum() + 0.3 * risks**0.3 / np.sum(risks**0.3)
        return cls(tilts, (1 - DEFENSIVE) * shares)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Normals. Each part gets its share to within one sample, and exactly on average."""
        normals = rng.standard_normal((count, self.tilts[0].process.size))
        ends = np.floor(count * np.cumsum(self.shares) + rng.random()).astype(int)
        for tilt, part in zip(self.tilts, np.split(normals, ends), strict=False):
            tilt.move(part)
        return normals

    def weigh(self, points: Floats) -> tuple[Floats, Ints]:
        """Each point's weight under the true process, and the tilt likeliest to have drawn it."""
        ratios = np.array([tilt.log_ratio(points) for tilt in self.tilts])
        ratios += np.log(self.shares)[:, None]
        total = np.logaddexp(logsumexp(ratios, axis=0), np.log(DEFENSIVE))
        return np.exp(-total), ratios.argmax(axis=0)
