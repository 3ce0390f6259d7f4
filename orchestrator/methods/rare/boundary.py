"""Where a line crosses from passing to failing.

A bracketing search with several points to a batch: regula falsi where there are margins, with a
midpoint as a safeguard, and plain subdivision where there is only pass or fail.
"""

from dataclasses import dataclass, replace

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.methods.rare.process import Process
from orchestrator.methods.rare.simulator import Search, Trials

REACH = 13.0
"""No search goes further than this many sigmas, where the probability is 6e-39."""
_WIDTH = 0.02
"""Of the last bracket, relative to its distance. Narrower costs batches, wider blurs the models."""
_AROUND = 1 + _WIDTH * np.array([-0.75, 0.1, 0.95])
"""Steps about a guess. The middle one is just beyond it, to land inside even a thin window."""
_ROUNDS = 4


@dataclass(frozen=True, slots=True)
class Crossing:
    """Two trials close together, of which only the outer one fails."""

    inside: Trials
    outside: Trials
    start: Floats | float = 0.0
    """Where the line through them began."""

    @property
    def share(self) -> float | None:
        """How far from the inner to the outer trial a margin runs out; None if none shows it."""
        inner, outer = self.inside.margins[0], self.outside.margins[0]
        crossed = np.isfinite(inner) & np.isfinite(outer) & (outer < 0) & (inner > 0)
        shares = inner[crossed] / (inner[crossed] - outer[crossed])
        return float(shares.min()) if len(shares) else None

    @property
    def point(self) -> Floats:
        inner, outer = self.inside.points[0], self.outside.points[0]
        point: Floats = inner + (self.share or 0.5) * (outer - inner)
        return point

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.point))


@dataclass(frozen=True, slots=True)
class _Bracket:
    low: float
    high: float
    crossing: Crossing

    def narrowed(self, steps: Floats, trials: Trials) -> "_Bracket":
        """The part up to the first failure among `trials`, which lie at the ascending `steps`."""
        first = int(trials.failed.argmax()) if trials.failed.any() else len(steps)
        low, inside = self.low, self.crossing.inside
        high, outside = self.high, self.crossing.outside
        if first > 0:
            low, inside = float(steps[first - 1]), trials[first - 1]
        if first < len(steps):
            high, outside = float(steps[first]), trials[first]
        return _Bracket(low, high, Crossing(inside, outside))

    def next_steps(self) -> Floats:
        span, share = self.high - self.low, self.crossing.share
        if share is None:
            parts = int(np.clip(np.ceil(span / (0.9 * _WIDTH * self.high)), 2, 8))
            return np.linspace(self.low, self.high, parts + 1)[1:-1]
        steps = np.append(
            (self.low + share * span) * _AROUND, self.low + span * np.array([1, 2]) / 3
        )
        return np.sort(steps[(steps > self.low) & (steps < self.high)])


def crossing_between(passing: Trials, failing: Trials) -> Search[Crossing]:
    """The crossing on the straight line from one trial to the other."""
    start, step = passing.points[0], failing.points[0] - passing.points[0]
    return (yield from _narrow(_Bracket(0.0, 1.0, Crossing(passing, failing)), start, step))


def crossing_along(
    nominal: Trials, direction: Floats, guess: float, process: Process, *, rough: bool = False
) -> Search[Crossing | None]:
    """The crossing on the ray from the nominal along the unit vector `direction`, if it has one.

    Bounded variables stop at their bounds while the ray goes on. A `rough` guess gets a wider
    first batch.
    """
    free = float(np.linalg.norm(direction[~process.bounded]))
    furthest = REACH / max(free, 0.02)
    guess = float(np.clip(guess, 0.05, furthest / 1.1))
    near = guess * (1 + 0.9 * _WIDTH * np.arange(-4, 5) if rough else _AROUND)
    far = np.geomspace(1.06 * near[-1], furthest, 4 if free > 0.9 else 6)
    low, inside = 0.0, nominal
    for steps in near, far:
        trials = yield np.outer(steps, direction)
        if trials.failed.any():
            bracket = _Bracket(low, np.inf, Crossing(inside, trials[-1])).narrowed(steps, trials)
            return (yield from _narrow(bracket, np.zeros_like(direction), direction))
        low, inside = float(steps[-1]), trials[-1]
    return None


def _narrow(bracket: _Bracket, start: Floats, step: Floats) -> Search[Crossing]:
    for _ in range(_ROUNDS):
        if bracket.high - bracket.low <= _WIDTH * bracket.high:
            break
        steps = bracket.next_steps()
        bracket = bracket.narrowed(steps, (yield start + np.outer(steps, step)))
    return replace(bracket.crossing, start=start)


def distances(points: Floats, step: Floats, *, rounds: int) -> Search[Floats]:
    """How many `step`s, between -1 and 1, take each point to failure; NaN if it is not in there.

    This bisection makes a margin out of pass or fail, at `rounds` simulations a point.
    """
    found = np.zeros(len(points))
    for halving in range(1, rounds + 1):
        trials = yield points + np.outer(found, step)
        found += np.where(trials.failed, -1, 1) / 2**halving
    return np.where(np.abs(found) < 1 - 1.5 / 2**rounds, found, np.nan)
