"""Finding the regions in which a circuit fails, and making sure that no other matters.

A model of each margin over the pilot often gives a first region for nothing. After that only pass
or fail is trusted: any failure that the known regions do not explain is followed to its own
design point, so a cliff that the metric gives no sign of is found like any other region. The pilot
grows until a region as likely as the likeliest known one could hardly have been missed.
"""

from dataclasses import replace

import numpy as np

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.estimators.quadric import Quadric, fit_quadric
from orchestrator.methods.draws import generator
from orchestrator.methods.rare.boundary import REACH, Edge, edge_along
from orchestrator.methods.rare.descent import Landing, descend
from orchestrator.methods.rare.gradient import Terrain
from orchestrator.methods.rare.ledger import Ledger, Search, Trials
from orchestrator.methods.rare.pilot import Pilot
from orchestrator.methods.rare.region import Region, localised
from orchestrator.methods.rare.tilt import Tilt

_EXPOSURE = 7.0
"""The failures that a missed region would have caused; it causes none once in a thousand runs."""
_MATTERS = 0.01
"""A region with less than this share of the likeliest one's risk does not prolong the search."""
_NEGLIGIBLE = 1e-5


class Survey:
    """The regions found so far, and what is left unexplained."""

    def __init__(self, ledger: Ledger, *, until: int) -> None:
        self.ledger = ledger
        self.pilot = Pilot(ledger, until=until)
        self.regions: list[Region] = []
        """Nearest first."""
        self.isolated = 0
        """Failures with no failing neighbourhood, as when the simulator gives up at random."""
        self.cut_short = False
        """Whether the budget ended the search while there was still something to follow."""
        self._followed: set[int] = set()
        self._hints = np.zeros((0, ledger.process.size))
        self._rng = generator(ledger.problem.seed, "survey")
        self._wasted = 0
        self._fruitless = 0

    @property
    def common(self) -> bool:
        return self.pilot.common

    @property
    def hints(self) -> Floats:
        return np.vstack([self._hints, *(region.surface.slope for region in self.regions)])

    @property
    def exposure(self) -> float:
        return self.pilot.exposure(self.regions[0].tilt.distance)

    def relevant(self) -> list[Region]:
        """The regions that are worth sampling."""
        return [r for r in self.regions if r.tilt.risk >= _NEGLIGIBLE * self.regions[0].tilt.risk]

    def unexplained(self, trials: Trials) -> Bools:
        """Which of `trials` failed outside every known region."""
        left = trials.failed.copy()
        for region in self.regions:
            left[left] = ~region.explains(trials.points[left])
        return left

    def find_all(self, *, until: int) -> None:
        self._add_modelled(until)
        self.follow(self.pilot.trials, until=until)
        for _ in range(5):
            if not self.regions or self.cut_short or not self.expose(until=until):
                return
            self.follow(self.pilot.trials, until=until)

    def expose(self, *, until: int) -> bool:
        """Add to the pilot if a region could still have escaped it. True if it grew."""
        distances = np.array([region.tilt.distance for region in self.relevant()])
        # Among many regions, each matters less.
        lacking = max(_EXPOSURE - np.log(len(distances)), 4) - self.exposure
        scale, gain = self.pilot.best_scale(distances)
        if lacking <= 0 or gain < 1e-3:
            return False
        count = int(np.clip(1.15 * lacking / gain, 40, 600))
        return len(self.pilot.draw(scale, count, until=until)) > 0

    def find_one_for_each_limit(self, *, until: int) -> None:
        """The textbook search: from the worst pilot point of each limit, and no further."""
        self._add_modelled(until)
        trials = self.pilot.trials
        margins = np.nan_to_num(trials.margins, nan=0.0)
        wanting = set(np.flatnonzero((margins < 0).any(axis=0))) - {r.limit for r in self.regions}
        starts = {int(margins[:, limit].argmin()) for limit in wanting}
        if not starts and not self.regions:
            starts = set(np.flatnonzero(trials.failed)[:1].tolist())
        self._descend([trials[row] for row in sorted(starts)], until)

    def follow(self, trials: Trials, *, until: int) -> bool:
        """Descend from unexplained failures, the most surprising first. True if that paid."""
        paid, wave = False, 1
        while len(suspects := self._suspects(trials)) and self._worth_following(trials[suspects]):
            starts = [trials[int(row)] for row in suspects[:wave]]
            self._followed.update(int(start.samples[0]) for start in starts)
            before = self.ledger.spent
            ended, fruitful = self._descend(starts, until)
            if fruitful:
                paid, self._fruitless, self._wasted = True, 0, 0
            else:
                self._fruitless += len(starts)
                self._wasted += self.ledger.spent - before
            if not ended:
                self.cut_short = True
                break
            # Descents side by side save batches, but land in one region if few are left.
            left = np.count_nonzero(self.unexplained(trials))
            each = (trials.failed.sum() - left) / max(len(self.regions), 1) + 1
            affordable = (until - self.ledger.spent) * ended / (1.5 * (self.ledger.spent - before))
            wave = int(max(min(2 * max(fruitful, 1), left / (2 * each), affordable, 32), 1))
        return paid

    def _surprise(self, points: Floats) -> Floats:
        """By how many sigmas the known regions expected each point to pass."""
        margins = [region.surface.at(points) for region in self.regions]
        surprise: Floats = np.min(margins or [-np.linalg.norm(points, axis=1)], axis=0)
        return surprise

    def _suspects(self, trials: Trials) -> Ints:
        fresh = ~np.isin(trials.samples, list(self._followed))
        rows = np.flatnonzero(self.unexplained(trials) & fresh)
        return rows[np.argsort(-self._surprise(trials.points[rows]), kind="stable")]

    def _worth_following(self, suspects: Trials) -> bool:
        if not self.regions:
            return self._fruitless < 8
        # A failure just short of a known boundary is most likely that boundary's own doing.
        far = np.count_nonzero(self._surprise(suspects.points) > self.regions[0].tilt.distance / 2)
        patience = min(3 + far // 3, 8) if far else 2
        return self._fruitless < 2 or (self._fruitless < patience and self._wasted < 500)

    def _terrain(self) -> Terrain:
        pilot = self.pilot
        distance = 1.8 * float(
            np.median(pilot.scales[pilot.trials.failed | ~pilot.trials.failed.any()])
        )
        return Terrain(
            self.ledger.process, pilot.nominal, pilot.steps, distance, self.hints, self._rng
        )

    def _descend(self, starts: list[Trials] | list[Edge], until: int) -> tuple[int, int]:
        """How many descents ended within the budget, and how many found a region that matters."""
        terrain = self._terrain()
        searches = [descend(start, terrain, self._known) for start in starts]
        landings = self.ledger.together(searches, until=until)
        return len(landings), sum(self._land(landing) for landing in landings)

    def _known(self, point: Floats) -> bool:
        return any(region.explains(point) for region in self.regions)

    def _land(self, landing: Landing) -> bool:
        if landing.plane is None:
            self.isolated += 1
            return False
        return self._add(landing.plane, landing.limit, landing.edge)

    def _add(self, surface: Quadric, limit: int | None, edge: Edge) -> bool:
        region = Region.of(surface, limit, edge.outside, self.ledger.process)
        if self._known(edge.outside.points[0]) and self._known(surface.slope * -surface.offset):
            return False
        self.regions = sorted([*self.regions, region], key=lambda r: r.tilt.distance)
        return region.tilt.risk >= _MATTERS * self.regions[0].tilt.risk

    def _add_modelled(self, until: int) -> None:
        """Check each limit's model on a ray, and descend from there if it is not good enough."""
        trials, hints = self.pilot.trials, self.hints
        fits = [fit_quadric(trials.points, margins, hints) for margins in trials.margins.T]
        rays = [self._check(limit, *fit) for limit, fit in enumerate(fits) if fit]
        checked = [ray for ray in self.ledger.together(rays, until=until) if ray]
        checked.sort(key=lambda ray: ray[2].distance)
        for surface, limit, edge in checked:
            if surface:
                self._add(surface, limit, edge)
        for surface, _, edge in checked:
            promising = not self.regions or edge.distance < checked[0][2].distance + 2
            if not surface and promising and not self._known(edge.outside.points[0]):
                self._descend([edge], until)

    def _check(
        self, limit: int, fitted: Quadric, unexplained: float
    ) -> Search[tuple[Quadric | None, int, Edge] | None]:
        process = self.ledger.process
        direction, guess = _aim(fitted, self.ledger)
        if unexplained < 0.5 and fitted.slope.any():
            self._hints = np.vstack([self._hints, fitted.slope])
        edge = yield from edge_along(self.pilot.nominal, direction, guess, process)
        if edge is None:
            return None
        if unexplained > 0.02 or not fitted.gradient(edge.point).any():
            return None, limit, edge
        surface = localised(fitted, unexplained, edge.point, process)
        inner, outer = surface.at(edge.inside.points[0]), surface.at(edge.outside.points[0])
        # The model stands if its boundary lies between the two trials, and is moved there if near.
        error = float(np.clip(0, outer, inner))
        if abs(error) > 0.15 * edge.distance:
            return None, limit, edge
        return replace(surface, offset=surface.offset - error), limit, edge


def _aim(fitted: Quadric, ledger: Ledger) -> tuple[Floats, float]:
    """The ray along which the model fails soonest, roughly, and where on it."""
    process = ledger.process
    if fitted.axes[process.bounded].any() and fitted.slope.any():
        fitted = fitted.around(np.zeros(process.size), straight=process.bounded)
    tilt = Tilt.towards(fitted, process)
    aim = np.where(process.bounded, tilt.pull, tilt.centre)
    if aim @ aim < tilt.variances.max(initial=0.0) * 2:
        aim = aim + tilt.axes[:, tilt.variances.argmax()] * np.sqrt(tilt.variances.max())
    direction = aim / np.linalg.norm(aim)
    steps = np.geomspace(0.1, 4 * REACH, 1000)
    bend = (direction @ fitted.axes) ** 2 @ fitted.bends / 2
    failing = fitted.offset + steps * (direction @ fitted.slope) + steps**2 * bend < 0
    return direction, float(steps[failing.argmax()]) if failing.any() else REACH


def survey(ledger: Ledger, *, budget: int) -> Survey:
    """Every region that matters, as far as `budget` more simulations can tell."""
    until = ledger.spent + budget
    found = Survey(ledger, until=until)
    if not found.common:
        found.find_all(until=until)
    return found
