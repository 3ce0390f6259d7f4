"""Finding the regions in which a circuit fails, and trying to find one more.

Each limit is first searched on its own (`per_limit`). Draws at much enlarged sigmas then try to
refute what was found (`exploration`), and those that it cannot explain are followed (`tracing`).
This module decides what runs when. All of it runs side by side, so that even an array of many
regions costs few batches.
"""

import numpy as np
from scipy.special import ndtri

from orchestrator.arrays import Bools, Floats
from orchestrator.methods.draws import generator
from orchestrator.methods.rare.exploration import Exploration, draws_wanted
from orchestrator.methods.rare.gradient import FIRST, Gradients
from orchestrator.methods.rare.per_limit import refit_lone_regions, searches_of_limits
from orchestrator.methods.rare.pilot import Pilot
from orchestrator.methods.rare.simulator import Lockstep, Search, Simulator, Trials, ignoring
from orchestrator.methods.rare.tracing import RegionSet, Tracer

_DEFAULT_BUDGET = 10_000
"""A larger budget deepens the search in proportion."""
_SIGN_OFF = 2.0
"""By how much the search deepens before a target is called met."""
_PATIENCE = 3
"""Fruitless searches in a row after each exploration. More cost simulations on real circuits."""
_TRIES = 3
"""The most draws for each passing one that exploration wants, while they reveal nothing."""
_LAST_LOOK = 1000
"""Draws at moderate scales, if nothing has failed or a limit could not be searched."""
ARRAY = 4
"""With this many regions that matter, more of their kind are expected."""
_ARRAY_DRAWS = 60
"""Exploration then comes in such small batches, since most of it would fail in the same regions."""
_ARRAY_DEPTH = 0.7
"""The share of the passing draws that an array needs, having had about as many that failed."""


class RegionSearch:
    """The regions found so far, and what is left unexplained."""

    def __init__(self, simulator: Simulator, *, until: int) -> None:
        """Search until nothing is left to follow, or the run has used `until` simulations."""
        self.simulator, self._until = simulator, until
        self.pilot = pilot = Pilot.draw(simulator, until=until)
        rng, process = generator(simulator.problem.seed, "search"), simulator.process
        self.regions = RegionSet()
        nominal = pilot.nominal.ignoring(pilot.missed_at_nominal)
        self.tracer = Tracer(self.regions, Gradients(process, nominal, pilot.steps, rng))
        self.exploration = Exploration(pilot, process, rng)
        self.cut_short = False
        """Whether the budget ended the search while there was still something to follow."""
        self._estimate: float | None = None
        self._exploring, self._idle_draws = False, 0
        if not pilot.common:
            parts = simulator, pilot, self.exploration, self.tracer
            self._run(*searches_of_limits(*parts, until=until))
            if (self.eluded or not self.regions.found) and not self.cut_short:
                count = min(_LAST_LOOK, (until - simulator.spent) // 2)
                self.tracer.fruitless = 0
                simulator.together([self.exploration.draw_moderate(max(count, 1))], until=until)
                self._run()

    @property
    def finished(self) -> bool:
        """Whether all was followed, with at least half the exploration that the level calls for."""
        enough = self.exploration.passed >= draws_wanted(self.exploration.level) / 2
        return enough and not self.cut_short

    @property
    def eluded(self) -> list[int]:
        """The limits that the direct search could not descend, and that no draw has missed."""
        missed = np.sum(~(self.exploration.trials.margins >= 0), axis=0)
        found = {region.limit for region in self.regions.found}
        return [limit for limit in sorted(self.tracer.unsearched - found) if not missed[limit]]

    def unexplained(self) -> Bools:
        """Which of the exploration's trials the regions do not account for."""
        return self.exploration.surprises(self.regions.found + self.regions.familiar)[0] > 0

    def glitches(self) -> tuple[Floats, float]:
        """By how many sigmas some margins are off at random, and how often that happens."""
        if not len(self.tracer.isolated):
            return np.zeros(0), 0.0
        trials, surprises = (
            self.exploration.trials,
            self.exploration.surprises(self.regions.found)[0],
        )
        isolated = np.isin(trials.samples, self.tracer.isolated.samples)
        slight = np.isfinite(trials.margins).all(axis=1) & (surprises < self.exploration.level / 2)
        odd = (surprises > 0) & (~trials.failed | (isolated & slight))
        sizes = surprises[odd & isolated]
        tested = np.isin(trials.samples[odd], self.tracer.followed).sum()
        return sizes, float(odd.sum() / np.sum(~trials.failed) * len(sizes) / max(tested, 1))

    def resume(self, failures: Trials, estimate: float) -> None:
        """Follow those `failures` that are unexplained, and explore as `estimate` calls for."""
        self._estimate = estimate
        self.exploration.add(failures, np.ones(len(failures)))
        self.tracer.fruitless = max(min(self.tracer.fruitless, self._patience - len(failures)), 0)
        self._run()

    def _run(self, *searches: Search[None]) -> None:
        lockstep = Lockstep(self.simulator, self._until)
        for search in searches:
            lockstep.start(search)
        while True:
            if found := self.regions.found:
                estimated = -ndtri(min(self._estimate or 0.5, 0.5))
                self.exploration.level = max(found[0].distance, estimated)
            if not lockstep.abandoned:
                waiting = self._follow_surprises(lockstep, failures=True)
                self._explore_if_due(lockstep, waiting)
            if not (lockstep.abandoned or lockstep.running):
                self._follow_surprises(lockstep, failures=False)
            if not lockstep.running:
                break
            peers = len(self.regions.peers)
            lockstep.step()
            self._idle_draws *= len(self.regions.peers) <= peers
        self.cut_short |= lockstep.abandoned > 0

    @property
    def _depth(self) -> float:
        target = self.simulator.problem.target
        risk = self._estimate or sum(region.risk for region in self.regions.found)
        depth = max(self.simulator.samples / _DEFAULT_BUDGET, 1.0)
        return depth * _SIGN_OFF if target is not None and risk < target else depth

    @property
    def _patience(self) -> float:
        return float(_PATIENCE * np.sqrt(self._depth))

    def _follow_surprises(self, lockstep: Lockstep, *, failures: bool) -> int:
        """Start as many searches as can run without most of them finding the same region.

        They start from draws that failed, or else from those that passed by far less than expected.
        Returns how many such draws are left waiting.
        """
        tracer, regions, trials = self.tracer, self.regions, self.exploration.trials
        first = tracer.unaimed and not regions.found
        # Flanks never end, so they must not take the budget from sampling.
        sated = len(regions.flanks) > len(regions.peers) and 2 * self.simulator.spent > self._until
        if first or sated or tracer.fruitless >= self._patience:
            return 0
        known, peers = regions.found + regions.expected + regions.familiar, len(regions.peers)
        surprises, limits = self.exploration.surprises(known)
        ignored = self.pilot.missed_at_nominal
        fresh = ~np.isin(trials.samples, tracer.followed) & ~ignored[limits]
        rows = np.flatnonzero((surprises > 0) & fresh & (trials.failed == failures))
        # Each region that is found makes further ones likelier, and so allows more searches.
        allowed = self._patience - tracer.fruitless + 4 * max(peers - 1, 0)
        allowed -= len(regions.expected) if peers < ARRAY else 0
        distinct = max(len(rows) / self.exploration.failures_for_each(regions.peers), 3)
        room = max(int(np.ceil(min(allowed, distinct))) - tracer.unaimed, 0)
        count = tracer.gradients.needed if peers > 1 else FIRST
        # A failure at a small scale is the likeliest to come from a region that matters.
        urgency = surprises[rows] / self.exploration.scales[rows] ** 2
        for row in rows[np.argsort(-urgency, kind="stable")][:room].tolist():
            start = trials[row].ignoring(ignored)
            lockstep.start(ignoring(ignored, tracer.follow(start, int(limits[row]), count)))
        return max(len(rows) - room, 0)

    def _explore_if_due(self, lockstep: Lockstep, waiting: int) -> None:
        exploration, peers = self.exploration, len(self.regions.peers)
        array = peers >= ARRAY
        wanted = self._depth * draws_wanted(exploration.level) * (_ARRAY_DEPTH if array else 1)
        lacking = min(
            wanted - exploration.passed, _TRIES * wanted - self._idle_draws, lockstep.left
        )
        # A deepened search must leave the means to follow what it finds.
        lacking = min(lacking, max(lockstep.left / 2, draws_wanted(exploration.level)))
        # Only an array is explored further while its last failures are still being followed.
        running = self.tracer.unaimed + (0 if array else len(self.regions.expected))
        if waiting + running <= peers // 3 and not self._exploring and lacking > 0.15 * wanted:
            probing = array and exploration.failing > 0.1
            count = int(min(lacking, max(_ARRAY_DRAWS, 2 * peers)) if probing else lacking)
            lockstep.start(self._explore(count, array=array))

    def _explore(self, count: int, *, array: bool) -> Search[None]:
        exploration, tracer, regions = self.exploration, self.tracer, self.regions
        self._exploring, stale = True, tracer.fruitless > 0
        yield from exploration.draw(count, regions.found + regions.expected)
        self._exploring, self._idle_draws, tracer.fruitless = False, self._idle_draws + count, 0
        if (
            exploration.failing > 0.1
            and not array
            and refit_lone_regions(exploration.trials, tracer)
        ):
            return
        if exploration.failing > 0.5 and regions.found and (stale or not array):
            exploration.draw_nearer()
