"""From a draw that the known regions do not explain to the region that it belongs to, if it is new.

Following each such draw to its own design point finds regions one after another, as Der Kiureghian
and Dakessian (1998) do. Most of the work here is to stop early when a draw leads nowhere new.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.estimators.monotone import robust_spread
from orchestrator.methods.rare.design_point import find_design_point, reach_failure
from orchestrator.methods.rare.gradient import FIRST, Gradients, Tangent
from orchestrator.methods.rare.region import EXPLAINED, FLANK, QuadricRegion, Region
from orchestrator.methods.rare.simulator import Search, Trials

_MATTERS, _NEGLIGIBLE = 0.01, 1e-5
"""Shares of the greatest risk: below one a find is fruitless, below the other it is not sampled."""
_PASS_FAIL_ERROR = 0.1
"""In sigmas, the first guess at the error of a plane that only pass or fail has shown."""
_ISOLATED_COST, _FAMILIAR_COST = 0.2, 0.4
"""What the searches that end after their first gradient count for, against a whole one."""
_ALIKE = 0.9
"""The cosine between two design points beyond which the draws aimed at one reach the other."""
_GLITCH = 10
"""By how many of their standard deviations an isolated draw is worse than its neighbours."""


class RegionSet:
    """The regions that are known, nearest first."""

    def __init__(self) -> None:
        self.found: list[Region] = []
        self.flanks: set[Region] = set()
        """Those found that are only further planes on the bent boundary of another."""
        self.expected: list[Region] = []
        """What the running searches expect to find, so that no other sets out for the same."""
        self.familiar: list[Region] = []
        """Tangents that led into found regions. Other failures beyond them would do the same."""

    def relevant(self, share: float = _NEGLIGIBLE) -> list[Region]:
        """The regions that are worth sampling."""
        return [region for region in self.found if region.risk >= share * self.found[0].risk]

    @property
    def peers(self) -> list[Region]:
        """The separate regions that matter."""
        return [region for region in self.relevant(_MATTERS) if region not in self.flanks]

    def add(self, region: Region) -> None:
        self.found = sorted([*self.found, region], key=lambda each: each.distance)

    def replace(self, old: Region, new: Region) -> None:
        """Put a better model in the place of a region's, and of any others that it covers."""
        self.found = [
            region
            for region in self.found
            if region is not old
            and not (
                region.smooth
                and region.limit == new.limit
                and new.explains(region.nearest.points[0])
            )
        ]
        self.add(new)

    def explain(self, point: Floats, also: Sequence[Region] = ()) -> bool:
        return any(not r.holds_nominal and r.explains(point) for r in (*self.found, *also))

    def have(self, tangent: Tangent) -> bool:
        """Whether its design point is all but that of a region that is found or expected."""
        point = tangent.distance * tangent.normal
        return any(
            region.at(point) < EXPLAINED and np.linalg.norm(region.project(tangent.normal)) > _ALIKE
            for region in self.found + self.expected
            if not region.holds_nominal
        )


class Tracer:
    """Its searches add to `regions`, and record what became of the draws that add nothing."""

    def __init__(self, regions: RegionSet, gradients: Gradients) -> None:
        self.regions, self.gradients = regions, gradients
        self.followed: list[int] = []
        """The samples that searches started from."""
        self.isolated = gradients.nominal[:0]
        """Draws unlike all their neighbours, as when the simulator gives up or errs at random."""
        self.untraced = gradients.nominal[:0]
        """Failures that persist, but whose boundary has no direction."""
        self.unsearched: set[int] = set()
        """The limits whose margins were too flat, noisy or crooked to descend."""
        self.fruitless = 0.0
        """The searches since the last that found a region that matters."""
        self.unaimed = 0
        """The running searches that cannot yet tell which region they will find."""

    @contextmanager
    def without_aim(self) -> Iterator[None]:
        self.unaimed += 1
        try:
            yield
        finally:
            self.unaimed -= 1

    def follow(self, start: Trials, limit: int, count: int = FIRST) -> Search[None]:
        """From one draw, failing or not, beginning with `count` perturbations of it."""
        self.followed.append(int(start.samples[0]))
        with self.without_aim():
            measured = np.isfinite(start.margins[0, limit])
            nearby = yield from self.gradients.around(start, limit, count if measured else 4)
            if _is_isolated(start, nearby, limit):
                self.isolated = self.isolated.join(start)
                self.fruitless += _ISOLATED_COST
                return
            tangent = (yield from self.gradients.at(start, limit, nearby)) if measured else None
            reached: tuple[Trials, Tangent | None] | None = start, tangent
            if not start.failed[0]:
                reached = yield from self._reach_failure(start, limit, tangent)
        if reached and (region := (yield from self._trace(*reached, limit))):
            yield from self.accept(region)
            return
        # It is no waste if another search merely got there first.
        others = self.regions.expected + self.regions.familiar
        self.fruitless += not (start.failed[0] and self.regions.explain(start.points[0], others))

    def accept(self, region: Region, *, mirror: bool = True) -> Search[None]:
        """Add a region, and try its mirror image: abs(offset) has one limit, but two regions."""
        regions = self.regions
        regions.add(region)
        if region not in regions.peers:
            self.fruitless += 1
            return
        self.fruitless, self.gradients.distance = 0, max(regions.found[0].distance, 2.5)
        opposite = -1.1 * region.project(region.nearest.points[0])
        if not mirror or regions.explain(opposite, regions.expected):
            return
        trial, normal = (yield opposite[None]), -region.normal
        if trial.failed[0] and not regions.explain(opposite, regions.expected):
            guess = Tangent(normal, float(normal @ opposite) / 1.1, region.limit)
            if found := (yield from self._trace(trial, guess, int(trial.missed_limits[0]))):
                yield from self.accept(found, mirror=False)

    def _reach_failure(
        self, start: Trials, limit: int, tangent: Tangent | None
    ) -> Search[tuple[Trials, Tangent] | None]:
        reached = (yield from reach_failure(start, tangent, self.gradients)) if tangent else None
        if reached is None:
            self.unsearched.add(limit)
        elif reached[0].failed[0]:
            known = self.regions.explain(reached[0].points[0], self.regions.expected)
            return None if known else reached
        return None

    def _trace(self, failure: Trials, tangent: Tangent | None, limit: int) -> Search[Region | None]:
        """The region of `failure`, if it is a new one."""
        gradients, regions, process = self.gradients, self.regions, self.gradients.process
        tangent, running = _in_front_of(failure, tangent), self.without_aim()
        if tangent:
            half_space = QuadricRegion(process, None, failure, 0.0, tangent.plane)
            if regions.have(tangent):
                if not regions.explain(failure.points[0], regions.expected):
                    regions.familiar.append(half_space)
                    self.fruitless += _FAMILIAR_COST
                return None
            running = self._expecting(half_space)
        with running:
            found = yield from find_design_point(failure, tangent, gradients, regions.explain)
            if found is None:
                self.untraced = self.untraced.join(failure)
                return None
            if regions.explain(found.point) or regions.explain(found.nearest.points[0]):
                return None
            same = yield from _on_a_flank(found.nearest.points[0], regions.found)
        by_margins = all(face.limit is not None for face in found.faces)
        noise = gradients.noise(limit) if by_margins else _PASS_FAIL_ERROR
        region = QuadricRegion.of(found, process, noise)
        if same:
            nearer = region.distance < same.distance and same not in regions.flanks
            regions.flanks.add(same if nearer else region)
            if nearer and same.smooth and same.noise > region.noise:
                # That rough response surface is refuted, and must not explain failures away.
                regions.found = [each for each in regions.found if each is not same]
        return region

    @contextmanager
    def _expecting(self, region: Region) -> Iterator[None]:
        self.regions.expected.append(region)
        try:
            yield
        finally:
            self.regions.expected.remove(region)


def _is_isolated(trial: Trials, nearby: Trials, limit: int) -> bool:
    """Whether the trials right beside `trial` do far better than it."""
    own, margins = trial.margins[0, limit], nearby.margins[:, limit]
    margins = margins[np.isfinite(margins)]
    if np.mean(nearby.failed) > 0.3 or not len(margins):
        return False
    return not own >= np.median(margins) - _GLITCH * robust_spread(margins)


def _in_front_of(failure: Trials, tangent: Tangent | None) -> Tangent | None:
    """`tangent`, moved to between the nominal and `failure` if a bent margin put it elsewhere."""
    if tangent is None or (depth := float(tangent.normal @ failure.points[0])) < 0.5:
        return None
    return Tangent(tangent.normal, min(max(tangent.distance, depth / 4), depth), tangent.limit)


def _on_a_flank(point: Floats, regions: list[Region]) -> Search[Region | None]:
    """The region, if any, from whose design point the boundary runs smoothly to `point`.

    Between two separate regions it recedes, which one simulation half way shows.
    """
    ends = np.array([point, *(region.nearest.points[0] for region in regions)])
    lengths = np.linalg.norm(ends, axis=1)
    directions = ends / np.maximum(lengths, 1e-9)[:, None]
    cosines = directions[1:] @ directions[0]
    if cosines.max(initial=0) < FLANK:
        return None
    closest = int(cosines.argmax())
    if cosines[closest] > _ALIKE:
        return regions[closest]
    pair = [0, 1 + closest]
    between = directions[pair].sum(axis=0)
    halfway = yield (lengths[pair].max() * between / np.linalg.norm(between))[None]
    return regions[closest] if halfway.failed[0] else None
