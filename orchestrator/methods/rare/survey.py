"""Finding the regions in which a circuit fails, and making sure that no other matters.

A model of each margin over the pilot often gives a first region for nothing. After that only pass
or fail is trusted: any failure that the known regions do not explain is followed to its own
design point, so a cliff that the metric gives no sign of is found like any other region. The pilot
grows until a region as likely as the likeliest known one could hardly have been missed.
"""

import numpy as np

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.estimators.quadric import Quadric, fit_quadric
from orchestrator.methods.draws import generator
from orchestrator.methods.rare.boundary import Edge
from orchestrator.methods.rare.descent import Landing, descend
from orchestrator.methods.rare.gradient import Terrain
from orchestrator.methods.rare.lead import check_model
from orchestrator.methods.rare.ledger import Ledger, Trials
from orchestrator.methods.rare.pilot import Pilot
from orchestrator.methods.rare.region import Region

_EXPOSURE = 12.0
"""The failures that a missed flat region would have caused. A corner causes a few times fewer."""
_MATTERS = 0.01
"""A region with less than this share of the likeliest one's risk does not prolong the search."""
_NEGLIGIBLE = 1e-5
_WASTE = 500
"""The simulations that may go on fruitless descents in a row."""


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
        failed = self.pilot.trials.failed
        scale = np.median(self.pilot.scales[failed] if failed.any() else self.pilot.scales)
        self.terrain = Terrain(
            ledger.process,
            self.pilot.nominal,
            self.pilot.steps,
            distance=1.8 * float(scale),
            hints=np.zeros((0, ledger.process.size)),
            rng=generator(ledger.problem.seed, "survey"),
        )

    @property
    def common(self) -> bool:
        return self.pilot.common

    def exposure(self, distance: float) -> float:
        """How many pilot draws a region `distance` sigmas out would have had to itself."""
        expected = self.pilot.exposure(distance)
        peers = [r for r in self.regions if r.tilt.risk > 0.2 * self.regions[0].tilt.risk]
        if len(peers) < 4:
            return expected
        # Regions that share variables hide each other more, and the known ones show by how much.
        trials = self.pilot.trials
        claims = np.sum([peer.explains(trials.points[trials.failed]) for peer in peers], axis=0)
        return min(expected, np.count_nonzero(claims == 1) / len(peers))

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
        """Follow what is easy, enlarge the pilot while that is needed, and then try hard."""
        self._add_modelled(until)
        idle = 0
        while not self.cut_short:
            idle = 0 if self.follow(self.pilot.trials, until=until, patient=False) else idle + 1
            if self.cut_short or (self.regions and idle < 3 and self.expose(until=until)):
                continue
            if not self.follow(self.pilot.trials, until=until, patient=True):
                return

    def expose(self, *, until: int) -> bool:
        """Add to the pilot if a region could still have escaped it. True if it grew."""
        distances = np.array([region.tilt.distance for region in self.relevant()])
        # Among many regions, each matters less.
        exposure = self.exposure(distances[0])
        lacking = max(_EXPOSURE - 2 * np.log(len(distances)), 4) - exposure
        scale, gain = self.pilot.best_scale(distances)
        if lacking <= 0 or gain < 1e-3:
            return False
        gain *= (exposure + 0.1) / (self.pilot.exposure(distances[0]) + 0.1)
        count = int(np.clip(1.15 * lacking / gain, 40, 400))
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

    def follow(self, trials: Trials, *, until: int, patient: bool) -> bool:
        """Descend from unexplained failures, the most surprising first. True if that paid."""
        paid, wave, fruitless, wasted = False, 1, 0, 0
        while len(suspects := self._suspects(trials)):
            if fruitless >= (self._patience(trials[suspects]) if patient else 1) or wasted > _WASTE:
                break
            starts = [trials[int(row)] for row in suspects[:wave]]
            self._followed.update(int(start.samples[0]) for start in starts)
            before = self.ledger.spent
            ended, fruitful = self._descend(starts, until)
            cost, paid = self.ledger.spent - before, paid or fruitful > 0
            if ended < len(starts) and self.unexplained(Trials.join(*starts)).any():
                self.cut_short = True
                break
            fruitless, wasted = (0, 0) if fruitful else (fruitless + ended, wasted + cost)
            affordable = (until - self.ledger.spent) * ended / (1.5 * cost)
            wave = int(max(min(max(3 * fruitful, 2), self._room(trials), affordable, 32), 1))
        return paid

    def _room(self, trials: Trials) -> float:
        """How many descents can run side by side, saving batches, without most landing together."""
        left = np.count_nonzero(self.unexplained(trials))
        each = (np.count_nonzero(trials.failed) - left) / max(len(self.regions), 1)
        return float(left / (1.5 * each + 1))

    def _surprise(self, points: Floats) -> Floats:
        """By how many sigmas the known regions expected each point to pass."""
        margins = [region.surface.at(points) for region in self.regions]
        surprise: Floats = np.min(margins or [-np.linalg.norm(points, axis=1)], axis=0)
        return surprise

    def _suspects(self, trials: Trials) -> Ints:
        fresh = ~np.isin(trials.samples, list(self._followed))
        rows = np.flatnonzero(self.unexplained(trials) & fresh)
        return rows[np.argsort(-self._surprise(trials.points[rows]), kind="stable")]

    def _patience(self, suspects: Trials) -> int:
        """How many descents in a row may lead to nothing new."""
        if not self.regions:
            return 6
        # A failure just short of a known boundary is most likely that boundary's own doing.
        far = np.count_nonzero(self._surprise(suspects.points) > self.regions[0].tilt.distance / 2)
        return min(2 + int(far) // 3, 6) if far else 1

    def _descend(self, starts: list[Trials] | list[Edge], until: int) -> tuple[int, int]:
        """How many descents ended within the budget, and how many found a region that matters."""
        searches = [descend(start, self.terrain, self.regions) for start in starts]
        landings = self.ledger.together(searches, until=until)
        return len(landings), sum(self._land(landing) for landing in landings)

    def _known(self, point: Floats) -> bool:
        return any(region.explains(point) for region in self.regions)

    def _land(self, landing: Landing) -> bool:
        if landing.plane is None:
            self.isolated += 1
        if landing.plane is None or landing.familiar:
            return False
        return self._add(landing.plane, landing.limit, landing.edge)

    def _add(self, surface: Quadric, limit: int | None, edge: Edge) -> bool:
        if self._known(edge.outside.points[0]):
            return False
        region = Region.of(surface, limit, edge.outside, self.ledger.process)
        self.regions = sorted([*self.regions, region], key=lambda r: r.tilt.distance)
        return region.tilt.risk >= _MATTERS * self.regions[0].tilt.risk

    def _add_modelled(self, until: int) -> None:
        """Check each limit's model on a ray, and descend from there if it is not good enough."""
        trials, hints = self.pilot.trials, self.terrain.hints
        fits = [fit_quadric(trials.points, margins, hints) for margins in trials.margins.T]
        checks = [check_model(limit, *fit, self.terrain) for limit, fit in enumerate(fits) if fit]
        ended = self.ledger.together(checks, until=until)
        self.cut_short = len(ended) < len(checks)
        leads = sorted(filter(None, ended), key=lambda lead: lead.edge.distance)
        for lead in leads:
            if lead.surface:
                self._add(lead.surface, lead.limit, lead.edge)
        for lead in leads:
            promising = not self.regions or lead.edge.distance < leads[0].edge.distance + 2
            if not lead.surface and promising and not self._known(lead.edge.outside.points[0]):
                self._descend([lead.edge], until)


def survey(ledger: Ledger, *, budget: int) -> Survey:
    """Every region that matters, as far as `budget` more simulations can tell."""
    until = ledger.spent + budget
    found = Survey(ledger, until=until)
    if not found.common:
        found.find_all(until=until)
    return found
