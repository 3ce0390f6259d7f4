"""Where a line crosses from passing to failing. Pass or fail is enough; margins make it quicker."""

from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.methods.rare.ledger import Search, Trials
from orchestrator.methods.rare.process import Process

REACH = 13.0
"""No search goes further than this many sigmas, where the probability is 6e-39."""
_WIDTH = 0.02
_ROUNDS = 5


@dataclass(frozen=True, slots=True)
class Edge:
    """Two trials close together, of which only the outer one fails."""

    inside: Trials
    outside: Trials

    @property
    def point(self) -> Floats:
        middle: Floats = (self.inside.points[0] + self.outside.points[0]) / 2
        return middle

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.point))


@dataclass(frozen=True, slots=True)
class _Bracket:
    low: float
    high: float
    edge: Edge

    def narrowed(self, steps: Floats, trials: Trials) -> "_Bracket":
        """The part up to the first failure among `trials`, which lie at the ascending `steps`."""
        first = int(trials.failed.argmax()) if trials.failed.any() else len(steps)
        low, inside = self.low, self.edge.inside
        high, outside = self.high, self.edge.outside
        if first > 0:
            low, inside = float(steps[first - 1]), trials[first - 1]
        if first < len(steps):
            high, outside = float(steps[first]), trials[first]
        return _Bracket(low, high, Edge(inside, outside))

    def next_steps(self, *, interpolate: bool) -> Floats:
        inner, outer = self.edge.inside.margins[0], self.edge.outside.margins[0]
        crossed = np.isfinite(inner) & np.isfinite(outer) & (outer < 0) & (inner > 0)
        span = self.high - self.low
        if not (interpolate and crossed.any()):
            return np.linspace(self.low, self.high, 5)[1:-1]
        guess = self.low + span * np.min(inner[crossed] / (inner[crossed] - outer[crossed]))
        steps: Floats = guess * (1 + 0.45 * _WIDTH * np.array([-1, 1]))
        return steps[(steps > self.low) & (steps < self.high)]


def edge_between(passing: Trials, failing: Trials) -> Search[Edge]:
    """The crossing on the straight line from one trial to the other."""
    start, step = passing.points[0], failing.points[0] - passing.points[0]
    return (yield from _narrow(_Bracket(0.0, 1.0, Edge(passing, failing)), start, step))


def edge_along(
    nominal: Trials, direction: Floats, guess: float, process: Process
) -> Search[Edge | None]:
    """The crossing on the ray from the nominal along the unit vector `direction`, if it has one.

    Bounded variables stop at their bounds while the ray goes on.
    """
    free = float(np.linalg.norm(direction[~process.bounded]))
    furthest = REACH / max(free, 0.02)
    guess = float(np.clip(guess, 0.05, furthest / 1.1))
    near = guess * (1 + 0.45 * _WIDTH * np.array([-1, 1]))
    far = np.geomspace(min(1.15 * guess, furthest), furthest, 3 if free > 0.9 else 6)
    low, inside = 0.0, nominal
    for steps in near, far:
        trials = yield np.outer(steps, direction)
        if trials.failed.any():
            bracket = _Bracket(low, np.inf, Edge(inside, trials[-1])).narrowed(steps, trials)
            return (yield from _narrow(bracket, np.zeros_like(direction), direction))
        low, inside = float(steps[-1]), trials[-1]
    return None


def _narrow(bracket: _Bracket, start: Floats, step: Floats) -> Search[Edge]:
    interpolate = True
    for _ in range(_ROUNDS):
        span = bracket.high - bracket.low
        steps = bracket.next_steps(interpolate=interpolate)
        if span <= _WIDTH * bracket.high or not len(steps):
            break
        bracket = bracket.narrowed(steps, (yield start + np.outer(steps, step)))
        # Interpolation creeps on a bent margin, so quartering takes every other turn.
        interpolate = not interpolate
    return bracket.edge


def distances(points: Floats, step: Floats, *, rounds: int) -> Search[Floats]:
    """How many `step`s, between -1 and 1, take each point to failure; NaN if it is not in there.

    This makes a margin out of pass or fail, at `rounds` simulations a point.
    """
    found = np.zeros(len(points))
    for halving in range(1, rounds + 1):
        trials = yield points + np.outer(found, step)
        found += np.where(trials.failed, -1, 1) / 2**halving
    return np.where(np.abs(found) < 1 - 1.5 / 2**rounds, found, np.nan)
