"""The plane that touches the failure boundary, from fewer simulations than there are variables.

All variables are perturbed at once, at random, and a sparse fit sorts out which ones mattered: a
gradient by compressed sensing (Tropp and Gilbert, 2007). The number of perturbations doubles until
the fit explains them, up to what a dense gradient needs. Each gradient that is found becomes one
more term of later fits, so that finding it again costs next to nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.estimators.monotone import informative, robust_spread
from orchestrator.estimators.quadric import Quadric
from orchestrator.estimators.ridge import fit_effects
from orchestrator.methods.rare.boundary import Crossing, distances
from orchestrator.methods.rare.process import Process
from orchestrator.methods.rare.simulator import Search, Trials

FIRST = 12
"""Perturbations in a first batch: enough to recognise a known gradient. More would save batches."""
NOISY_STEP = 0.5
"""A margin that needs perturbations of so many sigmas is noisy, and shows little of its shape."""
_ENOUGH = 0.01
"""The share of the variance that a fit may leave, which turns the gradient by up to 0.1 rad."""
_BISECTIONS = 5
"""Simulations for each perturbation where there is only pass or fail."""

Measure = Callable[[Floats], Search[tuple[Floats, Floats]]]
"""From the points that are wanted to those that the variables can take, and their margins."""


@dataclass(frozen=True, slots=True)
class Tangent:
    """A linear model of a margin, in sigmas."""

    normal: Floats
    """The unit vector into failure."""
    distance: float
    """From the nominal along `normal`, to where the margin runs out."""
    limit: int | None
    """The limit whose margin showed it; None if only pass or fail did."""

    @property
    def plane(self) -> Quadric:
        return Quadric.plane(self.normal, self.distance)


@dataclass(slots=True)
class Gradients:
    """Estimates gradients, and remembers them for each other."""

    process: Process
    nominal: Trials
    steps: Floats
    """For each limit, a perturbation in sigmas whose effect stands clear of the metric's noise."""
    rng: np.random.Generator
    distance: float = 5.0
    """Roughly how many sigmas out the failures lie."""
    needed: int = FIRST
    """About how many perturbations the last unknown gradients took."""
    hints: Floats = field(init=False)
    """Unit rows: the gradients found so far, any of which may hold again."""

    def __post_init__(self) -> None:
        self.hints = np.zeros((0, self.process.size))

    def noise(self, limit: int) -> float:
        """Of a limit's margin, in sigmas."""
        return float(self.steps[limit]) / 10

    def remember(self, gradient: Floats) -> None:
        direction = gradient / np.linalg.norm(gradient)
        if np.abs(self.hints @ direction).max(initial=0.0) < 1 - 1e-4:
            self.hints = np.vstack([self.hints, direction])

    def around(self, trial: Trials, limit: int, count: int = FIRST) -> Search[Trials]:
        """The first perturbations of `trial`."""
        return (yield self._perturbed(trial.points[0], self.steps[limit], min(count, self._dense)))

    def at(self, trial: Trials, limit: int, nearby: Trials) -> Search[Tangent | None]:
        """The tangent of a limit's margin at `trial`, given the trials `around` it."""

        def measure(points: Floats) -> Search[tuple[Floats, Floats]]:
            trials = yield points
            return trials.points, trials.margins[:, limit]

        known = nearby.points, nearby.margins[:, limit]
        return (yield from self._fit(measure, trial.points[0], self.steps[limit], limit, known))

    def measure(self, trial: Trials, limit: int) -> Search[Tangent | None]:
        """`around` and `at` in one."""
        nearby = yield from self.around(trial, limit)
        return (yield from self.at(trial, limit, nearby))

    def on_boundary(self, crossing: Crossing) -> Search[Tangent | None]:
        """The tangent at `crossing`, from the margin that runs out there or from pass or fail."""
        inside, nominal = crossing.inside.margins[0], self.nominal.margins[0]
        sized = np.isfinite(nominal) & (nominal > 0)
        remaining = np.divide(inside, nominal, out=np.ones(len(inside)), where=sized)
        limit, distance = int(remaining.argmin()), min(crossing.distance, self.distance)
        tangent = None
        if remaining[limit] < 0.8:
            tangent = yield from self._by_margin(crossing, limit, distance)
        tangent = tangent or (yield from self._by_pass_or_fail(crossing, distance))
        return tangent and Tangent(
            tangent.normal, float(tangent.normal @ crossing.point), tangent.limit
        )

    def _by_margin(self, crossing: Crossing, limit: int, distance: float) -> Search[Tangent | None]:
        def measure(points: Floats) -> Search[tuple[Floats, Floats]]:
            trials = yield points
            margins = trials.margins[:, limit]
            return trials.points, np.where(margins >= 0, margins, np.nan)

        # On the passing side, since many metrics jump or vanish once the circuit has failed.
        step, inside = self.steps[limit], crossing.inside.points[0]
        centre = inside * (1 - min(0.25, 2.5 * step / distance))
        tangent = yield from self._fit(measure, centre, step, limit)
        # A margin that does not run out by itself is not what made the circuit fail: it has jumped.
        # One that vanishes may do so a little early.
        early = 0.01 if np.isfinite(crossing.outside.margins[0, limit]) else 0.15
        left = tangent.plane.at(crossing.outside.points[0]) if tangent else np.inf
        return tangent if left < early * distance + step else None

    def _by_pass_or_fail(self, crossing: Crossing, distance: float) -> Search[Tangent | None]:
        across = 0.12 * (crossing.point - crossing.start)

        def measure(points: Floats) -> Search[tuple[Floats, Floats]]:
            points = self.process.variates(self.process.normals(points))
            return points, (yield from distances(points, across, rounds=_BISECTIONS))

        return (yield from self._fit(measure, crossing.point, 0.025 * distance, None))

    @property
    def _dense(self) -> int:
        return int(1.08 * self.process.size) + 6

    def _fit(
        self,
        measure: Measure,
        centre: Floats,
        step: float,
        limit: int | None,
        known: tuple[Floats, Floats] | None = None,
    ) -> Search[Tangent | None]:
        size = len(centre)
        first = min(FIRST, self._dense) if self._dense > 2 * FIRST else self._dense
        points, margins = known or (yield from measure(self._perturbed(centre, step, first)))
        # Noise leaves a remainder that no number of perturbations removes. So does a kink, as an
        # array has many of. Otherwise a remainder is many weak effects, and worth pursuing.
        rough = limit is None or self.steps[limit] > NOISY_STEP or len(points) > first
        enough = _ENOUGH * (3 if step > 0.03 and limit is not None else 1)  # noise takes its share
        before, tolerated = np.inf, 0.25 if rough else 0.04
        while True:
            usable = informative(margins)
            if usable.sum() < max(0.4 * len(points), 4):
                return None
            if not self.process.two_point.any():
                # A glitch, or a step over a kink, is far larger than what the perturbation does.
                off = np.abs(margins - np.median(margins[usable]))
                usable &= off <= 8 * (robust_spread(margins[usable]) or np.inf)
            # Many small bends add up to a gradient along the point itself.
            hints = np.vstack([self.hints, centre]) if size > FIRST else np.zeros((0, size))
            offsets = points[usable] - centre
            features = np.hstack([offsets, offsets @ hints.T])
            fit = fit_effects(features, margins[usable], weak=size, enough=_ENOUGH)
            stalled = 0.7 * before < fit.unexplained < tolerated
            if fit.unexplained < enough or stalled or len(points) >= self._dense:
                break
            wanted = max(2 * len(points), min(self.needed, 4 * len(points)))
            count = (self._dense if wanted > 0.75 * self._dense else wanted) - len(points)
            more, measured = yield from measure(self._perturbed(centre, step, count))
            points, margins = np.vstack([points, more]), np.concatenate([margins, measured])
            before = fit.unexplained
        slope = fit.coefficients[:size] + fit.coefficients[size:] @ hints
        if fit.unexplained > 0.8 or not slope.any():
            return None
        if terms := np.count_nonzero(
            np.abs(fit.coefficients[:size]) > 0.03 * np.linalg.norm(slope)
        ):
            sparse = int(1.5 * terms * np.log(size / terms + 1)) + 2
            self.needed = min(max(sparse, self.needed * 7 // 8), self._dense)
        self.remember(slope)
        steepness = float(np.linalg.norm(slope))
        normal = -slope / steepness
        return Tangent(normal, float(normal @ centre) + fit.intercept / steepness, limit)

    def _perturbed(self, centre: Floats, step: float, count: int) -> Floats:
        points = centre + step * self.rng.standard_normal((count, len(centre)))
        if switches := np.count_nonzero(two_point := self.process.two_point):
            flipped = self.rng.random((count, switches)) < min(0.25, 1.5 / switches)
            points[:, two_point] *= np.where(flipped, -1, 1)
        return points
