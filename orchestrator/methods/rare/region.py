"""One way in which a circuit fails: a model of its margin, and the proposal that aims at it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import orth
from scipy.special import log_ndtr

from orchestrator.arrays import Floats
from orchestrator.estimators.quadric import Quadric
from orchestrator.methods.rare.design_point import DesignPoint
from orchestrator.methods.rare.process import Process
from orchestrator.methods.rare.simulator import Trials
from orchestrator.methods.rare.tilt import Proposal, Tilt

EXPLAINED = 0.3
"""A failure within this many sigmas of a region belongs to it. Less means more searches."""
FLANK = 0.7
"""The cosine of the widest angle that one region's proposal can be bent to cover."""
_CORNER_ERROR = 0.25
"""In sigmas. A face may cut off failures, so the first draws also look well in front of each."""


@dataclass(frozen=True, eq=False)
class Region(ABC):
    """A failure region."""

    process: Process
    limit: int | None
    """The limit whose margin describes the region; None if only pass or fail does."""
    nearest: Trials
    """The simulated failure nearest to the nominal."""
    noise: float
    """How far real margins are thought to scatter about the model's, in sigmas."""

    @abstractmethod
    def at(self, points: Floats) -> Floats:
        """The modelled margin in sigmas, negative where the circuit fails."""

    @abstractmethod
    def project(self, points: Floats) -> Floats:
        """The part of `points` on which the margin depends."""

    @abstractmethod
    def proposal(self, shift: float = 0.0, noise: float = 0.0) -> Proposal:
        """The tilt towards a margin of `shift`, give or take `noise`."""

    def explains(self, point: Floats) -> bool:
        """Whether a failure at `point` is no surprise."""
        return bool(self.at(point) < EXPLAINED + 2 * self.noise * self.smooth)

    @cached_property
    def holds_nominal(self) -> bool:
        """Then it also holds other regions' design points, where its variables are at nominal."""
        return bool(self.at(np.zeros(self.process.size)) < 0)

    @property
    def smooth(self) -> bool:
        """False for a corner."""
        return True

    @cached_property
    def distance(self) -> float:
        """In sigmas, to a plane that is about as likely to be crossed."""
        return self.proposal().distance

    @property
    def normal(self) -> Floats:
        """The unit vector into failure at the nearest failure."""
        point, steps = self.nearest.points[0], 0.25 * np.eye(self.process.size)
        gradient: Floats = self.at(point - steps) - self.at(point + steps)
        direction = gradient if gradient.any() else point
        return direction / np.linalg.norm(direction)

    @property
    def risk(self) -> float:
        return risk_at(self.distance)


@dataclass(frozen=True, eq=False)
class QuadricRegion(Region):
    """A region around a design point."""

    surface: Quadric
    faces: tuple[Quadric, ...] = ()
    """For a corner, the planes that meet there; `surface` is then the plane through its tip."""

    @classmethod
    def of(cls, found: DesignPoint, process: Process, noise: float) -> "QuadricRegion":
        point, faces = found.point, found.faces
        distance = float(np.linalg.norm(point))
        limit = next((face.limit for face in faces if face.limit is not None), None)
        planes = tuple(face.plane for face in faces) if len(faces) > 1 else ()
        surface = Quadric.plane(point / distance, distance)
        noise = max(noise, _CORNER_ERROR / (len(planes) - 1) ** 0.5) if planes else noise
        return cls(process, limit, found.nearest, noise, surface, planes)

    def at(self, points: Floats) -> Floats:
        margins = self.surface.at(points)
        for face in self.faces:
            margins = np.maximum(margins, face.at(points))
        return margins

    @property
    def smooth(self) -> bool:
        return not self.faces

    @property
    def normal(self) -> Floats:
        gradient = self.surface.gradient(self.nearest.points[0])
        return -gradient / np.linalg.norm(gradient)

    def project(self, points: Floats) -> Floats:
        return points @ self._span @ self._span.T

    def proposal(self, shift: float = 0.0, noise: float = 0.0) -> Tilt:
        surface = replace(self.surface, offset=self.surface.offset - shift)
        return Tilt.towards(surface, self.process, noise)

    @cached_property
    def _span(self) -> Floats:
        slopes = [plane.slope for plane in (self.surface, *self.faces)]
        span: Floats = orth(np.column_stack([*slopes, self.surface.axes]))
        return span


def risk_at(distance: float) -> float:
    """A rough probability, good for sharing out samples."""
    return float(np.exp(log_ndtr(-distance)))
