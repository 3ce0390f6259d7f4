"""The search for sizes: it finds worst cases, and optimises against them, in turn.

The optimisation is sequential approximation with move limits, which shrink for a parameter that
turns back and grow for one that keeps its way, as Svanberg's moving asymptotes do (1987).
"""

from functools import partial

import numpy as np
from scipy.special import ndtr

from orchestrator.arrays import Floats
from orchestrator.design.candidates import AssessedDesign, DesignCandidates
from orchestrator.design.local import TOLERANCE, DesignSlopes, LocalModel, rank
from orchestrator.design.margins import WorstDirection, followed, measured, surveyed
from orchestrator.design.space import Sizes
from orchestrator.display.console import quantity
from orchestrator.errors import SimulationError
from orchestrator.methods.problem import Limit

_SURVEYS = 3
_STEPS = 25
_FRUITLESS = 4
"""Short of the aim, the search ends after so many steps in a row that find nothing safer."""
_DIFFERENCE = 0.015
"""The share of a parameter's span over which its slopes are taken."""
_LEVELS = 1.0, 8.0
"""The sigmas between which worst cases are sought."""


class SizeSearch:
    """`aim` is in sigmas. Without a cost it is only the depth at which the search begins."""

    def __init__(self, candidates: DesignCandidates, aim: float) -> None:
        self._candidates, self._space, self.aim = candidates, candidates.space, aim
        self._told = ""

    def first(self) -> AssessedDesign:
        """The design that the search starts from."""
        start = self._candidates.start
        self._candidates.require_effects(self._neighbours(start, _DIFFERENCE))
        for sizes in (start, *self._candidates.scattered(8)):
            if found := self._survey(sizes, self.aim):
                return found
        self._candidates.require_cost()
        raise SimulationError("at no size tried do the worst-case dies give the specs' metrics")

    def best(self, start: AssessedDesign) -> AssessedDesign:
        """From `start` and, if the aim is out of its reach, from the best of some far designs."""
        found = self.improve(start, 0.5)
        if found.sigma >= self.aim - TOLERANCE:
            return found
        designs = self._candidates.scattered(2 * len(start.sizes) + 4)
        self._candidates.compile(designs)
        tried = [it for sizes in designs if (it := self._probe(sizes, found)) and it.usable]
        if tried and (other := self._follow(min(tried, key=self._rank).sizes, found)):
            other = self._descend(other, 0.5)
            if other.sigma > found.sigma + 0.05:
                return min(found, self.improve(other, 0.1), key=self._rank)
        return found

    def improve(self, design: AssessedDesign, limit: float) -> AssessedDesign:
        """Optimise until fresh worst cases tell the same as those that were optimised against."""
        for _ in range(_SURVEYS):
            design = self._descend(design, limit)
            self._tell("checking the worst cases of", design)
            fresh = self._survey(design.sizes, design.sigma) or design
            if abs(np.diff(np.clip([design.sigma, fresh.sigma], 0, _LEVELS[1]))[0]) < 0.02:
                return design
            design, limit = fresh, 0.2
        return self._descend(design, limit)

    def conflicts(self, design: AssessedDesign) -> set[tuple[str, Limit]]:
        """The limit that fails most, and each that suffers most from a move that would help it.

        There are none if only the bounds hold it back. A limit can bar the way while its own share
        of the failures is small, so the shares do not tell.
        """
        before = design.by_limit()
        leader, rivals = min(before, key=lambda it: before[it]), set()
        moves = [it for way in (1, -1) for it in self._neighbours(design.sizes, way * _DIFFERENCE)]
        self._candidates.compile(moves)
        for sizes in moves:
            if (other := self._probe(sizes, design)) and other.usable:
                after = other.by_limit()
                # Where nearly all dies fail, probabilities no longer move.
                rise = {
                    it: min(before[it], 0)
                    - min(after[it], 0)
                    + ndtr(-after[it])
                    - ndtr(-before[it])
                    for it in before
                }
                rival = max(rise, key=lambda it: rise[it])
                if after[leader] > before[leader] + 1e-4 and rise[rival] > -0.1 * rise[leader]:
                    rivals.add(rival)
        return rivals and rivals | {leader}

    @property
    def _goal(self) -> float:
        return self.aim if self._space.has_cost else np.inf

    def _rank(self, design: AssessedDesign) -> tuple[float, float]:
        return rank(design.sigma, design.cost, self._goal)

    def _descend(self, design: AssessedDesign, limit: float) -> AssessedDesign:
        limits, last = np.full(len(design.sizes), limit), np.zeros(len(design.sizes))
        seen, slopes, stale = {design.sizes: design}, self._slopes(design, _DIFFERENCE), False
        for step in range(_STEPS):
            self._tell("at", design)
            if stale:  # the sides take turns, so that a bin's edge does not mislead for long
                slopes, stale = self._slopes(design, _DIFFERENCE * (-1) ** step), False
            model = LocalModel(self._space, design, slopes)
            sizes = model.best(limits, self._goal)
            if not model.promises(sizes, self._goal) or limits.max() < 2e-3:
                break
            trial = None if sizes in seen else self._follow(sizes, design)
            move = self._space.coordinates(sizes) - self._space.coordinates(design.sizes)
            if trial is None or trial.sigma < min(design.sigma, self._goal) - 1:
                trial = trial and self._restore(trial, slopes, limits, seen)
            if trial is None or trial.sigma < min(design.sigma, self._goal) - 1:
                limits /= 2.5
                continue
            limits = np.minimum(limits * np.where(move * last < 0, 0.5, 1.2), 1.0)
            seen[trial.sizes], design, last = trial, trial, move
            stale = True
            if max(it.sigma for it in seen.values()) < self._goal - TOLERANCE:
                safest = max(seen.values(), key=lambda it: it.sigma)
                if safest.sizes not in list(seen)[-_FRUITLESS:]:
                    break
        if design.sigma < self._goal - TOLERANCE < np.inf and len(seen) > 1:
            self._restore(design, slopes, limits + 0.05, seen)
        return min(seen.values(), key=self._rank)

    def _restore(
        self,
        design: AssessedDesign,
        slopes: DesignSlopes,
        limits: Floats,
        seen: dict[Sizes, AssessedDesign],
    ) -> AssessedDesign:
        """Correct a design that fell short of its forecast, on the slopes that are known."""
        for extra in (0.0, 0.03, 0.1):
            if len(design.worst) != len(slopes.margins) or design.sigma >= self._goal - TOLERANCE:
                break
            sizes = LocalModel(self._space, design, slopes).best(limits / 3, self._goal + extra)
            if sizes not in seen and sizes != design.sizes:
                trial = self._follow(sizes, design)
                if trial is None or trial.sigma < design.sigma:
                    break
                seen[sizes] = design = trial
        return design

    def _slopes(self, design: AssessedDesign, share: float) -> DesignSlopes:
        """On one side of each parameter, or on the other if that does not simulate."""
        sides = self._neighbours(design.sizes, share), self._neighbours(design.sizes, -share)
        self._candidates.compile(sides[0])
        others = [
            self._probe(a, design) or self._probe(b, design) for a, b in zip(*sides, strict=True)
        ]
        return DesignSlopes.between(self._space, design, others)

    def _neighbours(self, sizes: Sizes, share: float) -> list[Sizes]:
        found = []
        for at, (it, value) in enumerate(zip(self._space.parameters, sizes, strict=True)):
            ahead, behind = it.moved(value, share), it.moved(value, -share)
            cramped = abs(ahead - value) < 0.3 * abs(behind - value)
            found.append((*sizes[:at], behind if cramped else ahead, *sizes[at + 1 :]))
        return found

    def _probe(self, sizes: Sizes, near: AssessedDesign) -> AssessedDesign | None:
        """On the very dies of `near`."""
        own = partial(_at_corner, near)
        return self._candidates.assess(sizes, lambda it, corner: measured(it, own(corner)))

    def _follow(self, sizes: Sizes, near: AssessedDesign) -> AssessedDesign | None:
        own, reach = partial(_at_corner, near), min(self._goal, _LEVELS[1]) + 2
        found = self._candidates.assess(sizes, lambda it, corner: followed(it, own(corner), reach))
        return found if found and found.usable else None

    def _survey(self, sizes: Sizes, sigma: float) -> AssessedDesign | None:
        prepared, level = self._candidates.prepared, float(np.clip(sigma, *_LEVELS))
        assessor = partial(surveyed, limits=prepared.limits, sigma=level, seed=prepared.study.seed)
        found = self._candidates.assess(sizes, assessor)
        return found if found and found.usable else None

    def _tell(self, doing: str, design: AssessedDesign) -> None:
        sizes = ", ".join(f"{n}={quantity(x)}" for n, x in self._space.named(design.sizes).items())
        cost = f", cost {quantity(design.cost)}" * self._space.has_cost
        if (text := f"{doing} {sizes}: {design.sigma:.2f}σ{cost}") != self._told:
            self._candidates.store.listener.notice(text)
        self._told = text


def _at_corner(design: AssessedDesign, corner: str) -> list[WorstDirection]:
    return [it for it in design.worst if it.corner == corner]
