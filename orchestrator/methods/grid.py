"""Equally likely points along the principal components of the device values.

After Gibson, Poddar, May and Brooke, "Statistically based parametric yield prediction for
integrated circuits", section IV.

Each component is cut into equally likely parts, and every combination of their midpoints is
simulated. Components that move no device are left out: L and W of two transistors, at die and
device level, have six variables and four components. Each device value counts in units of its own
sigma, and components of equal size follow the variables' axes. A truncated, uniform or two-point
variable keeps its own axis, and the last has two points.

For the bracket, a box between neighbouring points passes, or fails, only if all its corners do. The
other boxes, and all that lies beyond the outermost points, may do either.
"""

from collections.abc import Sequence
from math import prod

import numpy as np
from scipy.special import ndtri

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.errors import InputError
from orchestrator.estimators.estimate import Estimate
from orchestrator.methods.draws import normals
from orchestrator.methods.influence import Realise, slopes, standardised
from orchestrator.methods.problem import DesignRequest, FixedDesign
from orchestrator.model import Variable

DIVISIONS = 5
_STEP = 1e-3
# Relative to the largest singular value: less is zero, and a smaller gap is a tie.
_ROUNDING = 1e-6
# The share of a value's spread that the dropped components may carry, by curvature.
_LOST = 0.1
_PROBES = 32
# Enough variables to show that a grid is too large, without differentiating by thousands.
_GLIMPSE = 128


def design(ask: DesignRequest) -> FixedDesign:
    divisions = ask.method.divisions or DIVISIONS
    return GridDesign(ask.variables, ask.method.samples, divisions, realise=ask.realise)


class GridDesign:
    """Every combination of the midpoints, in probability, of equally likely divisions."""

    def __init__(
        self,
        variables: Sequence[Variable],
        budget: int,
        divisions: int = DIVISIONS,
        *,
        realise: Realise | None = None,
    ) -> None:
        if len(variables) > _GLIMPSE:
            glimpse = principal_axes(variables, realise, np.arange(_GLIMPSE))
            _check_size(_shape(_two_point(glimpse, variables), divisions), budget, "at least ")
        self.axes = principal_axes(variables, realise, np.arange(len(variables)))
        """Components by variables, orthonormal."""
        self._discrete = _two_point(self.axes, variables)
        self.shape = _shape(self._discrete, divisions)
        _check_size(self.shape, budget)
        self.count = prod(self.shape)
        midpoints = _midpoints(divisions)
        self.warnings = (
            f"a grid is blind to tails: its points reach only {midpoints[-1]:.2f} sigma along each "
            f"component and carry {midpoints.var():.0%} of the variance, so spreads and failures "
            "come out low, and its interval is a bracket that leaves all beyond the outermost "
            "points open; confirm a high yield with sobol or high-sigma",
        )

    def points(self, start: int, stop: int) -> Floats:
        samples = np.arange(start, stop)
        along = np.empty((len(samples), len(self.shape)))
        for component, divisions in reversed(list(enumerate(self.shape))):
            samples, position = np.divmod(samples, divisions)
            along[:, component] = _midpoints(divisions)[position]
        # Not a matrix product, whose rounding would depend on how the samples are sliced.
        points: Floats = np.einsum("ij,jk->ik", along, self.axes)
        return points

    def estimate(self, failed: Bools) -> Estimate:
        """The failing share of the points, in a bracket that is no confidence interval.

        A box between neighbouring points is taken to pass, or to fail, if all its corners do. The
        other boxes, and all that lies beyond the outermost points, may do either.
        """
        share = int(failed.sum()) / max(len(failed), 1)
        return Estimate(share, self._certain(failed), 1 - self._certain(~failed))

    def _certain(self, holds: Bools) -> float:
        """The probability of the boxes at all of whose corners `holds` is known to be true."""
        boxes = np.pad(holds, (0, self.count - len(holds))).reshape(self.shape)
        for axis in np.flatnonzero(~self._discrete):
            boxes = np.delete(boxes, 0, axis) & np.delete(boxes, -1, axis)
        return int(boxes.sum()) / self.count


def principal_axes(variables: Sequence[Variable], realise: Realise | None, among: Ints) -> Floats:
    """The directions, within the variables `among`, in which the device values move at all."""
    own = np.zeros((len(among), len(variables)))
    own[np.arange(len(among)), among] = 1
    if realise is None:
        return own
    # Only normals stay what they are under rotation, so any other variable keeps its own axis.
    bounded = np.array([variables[column].bounded for column in among], dtype=bool)
    moved = standardised(slopes(realise, among[~bounded], len(variables), _STEP))
    axes = np.vstack([_components(moved) @ own[~bounded], own[bounded]])
    probes = normals(0, [variables[column].name for column in among], 0, _PROBES) @ own
    whole, kept = realise(probes), realise(probes @ axes.T @ axes)
    lost = (whole - kept).std(axis=0) > _LOST * whole.std(axis=0)
    return own if lost.any() else axes


def _components(sensitivities: Floats) -> Floats:
    """The right singular vectors that are not null, as near the axes as their ties allow."""
    if not sensitivities.size:
        return np.zeros((0, sensitivities.shape[1]))
    _, sizes, vectors = np.linalg.svd(sensitivities, full_matrices=False)
    sizes = sizes[sizes > _ROUNDING * sizes[0]]
    breaks = np.flatnonzero(-np.diff(sizes) > _ROUNDING * sizes[0]) + 1
    return np.vstack([_along_axes(tied) for tied in np.split(vectors[: len(sizes)], breaks)])


def _along_axes(basis: Floats) -> Floats:
    """The same space, spanned by the shadows of the variables that lie nearest to it."""
    shadows, axes = basis.T @ basis, []
    for _ in basis:
        nearest = np.argmax(np.round(np.diag(shadows), 6))
        axes.append(shadows[nearest] / np.sqrt(shadows[nearest, nearest]))
        shadows = shadows - np.outer(axes[-1], axes[-1])
    return np.round(axes, 9)


def _two_point(axes: Floats, variables: Sequence[Variable]) -> Bools:
    """Which axes have only two values, and need no more points than that."""
    leading = [variables[int(np.abs(axis).argmax())] for axis in axes]
    return np.array([variable.distribution == "two-point" for variable in leading], dtype=bool)


def _shape(discrete: Bools, divisions: int) -> tuple[int, ...]:
    return tuple(2 if two_point else divisions for two_point in discrete)


def _check_size(shape: tuple[int, ...], budget: int, qualifier: str = "") -> None:
    count = prod(shape)
    if count > budget:
        size = f"{count:,}" if count < 10**12 else f"10^{len(str(count)) - 1}"
        raise InputError(
            f"a grid of {max(shape)} divisions along {qualifier}{len(shape)} principal components "
            f"needs {qualifier}{size} simulations, and `samples` allows {budget:,}; use method "
            "sobol, which spreads any number of samples evenly, or fewer `divisions`"
        )


def _midpoints(divisions: int) -> Floats:
    midpoints: Floats = ndtri((np.arange(divisions) + 0.5) / divisions)
    return midpoints
