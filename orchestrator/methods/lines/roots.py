"""Where each line of a bundle starts to fail. All lines take each step together, as one batch.

The secant leads while successive slopes agree. A margin that jumps, goes missing or belongs to
another limit is met by bisection, for which pass or fail is enough.
"""

from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.methods.lines.plane import ParallelLines
from orchestrator.methods.rare.simulator import Search, Trials

_ROUNDS = 14
# How much of a line's probability may hang on a last secant step, on a bracket that is then halved,
# and on a stretch that was never reached. Only the last errs to one side.
_SECANT, _BRACKET, _UNSEEN = 0.02, 0.1, 0.001
_NUDGE = 0.004
_AGREEMENT = 1.5
_LONGEST_STEP = 3.0


@dataclass(frozen=True, slots=True)
class Roots:
    positions: Floats
    """At an end of the line's stretch if all of it passes or fails."""
    slack: Floats
    """How far each lies from the last point simulated."""
    crossing: Bools
    """Which lines were seen, or foreseen by a smooth margin, to both pass and fail."""
    slopes: Floats
    """NaN where the margin was not smooth."""
    doubts: Floats
    """The probability left undecided where the search was cut short."""
    brackets: Floats
    """The probability between the last pass and failure, where the root was put midway."""
    simulations: int
    errors: int


def find_roots(bundle: ParallelLines, budget: int, rng: np.random.Generator) -> Search[Roots]:
    search = _Search(bundle)
    # Scattered, or the errors of bisection would be the same on every line and not average out.
    first = bundle.plane.offset + 0.3 * bundle.plane.stride * rng.standard_normal(len(bundle))
    wanted, spent, errors = np.clip(first, bundle.start, bundle.stop), 0, 0
    for step in range(_ROUNDS):
        doubts = search.doubts()
        lines = np.sort(np.argsort(-doubts, kind="stable")[: budget - spent])
        lines = lines[doubts[lines] > 0]
        if not len(lines):
            break
        trials = yield bundle.points(lines, wanted[lines])
        spent, errors = spent + len(lines), errors + int(trials.errored.sum())
        search.record(lines, wanted[lines], trials)
        wanted = search.next_positions(bundle.plane.stride * 2**step)
    slopes = np.where(search.trusted, search.slope, np.nan)
    crossing = search.trusted | search.bracketed
    brackets = np.where(search.bracketed & ~search.trusted, bundle.mass(*search.ends), 0.0)
    roots = search.roots()
    slack = np.abs(roots - search.latest)
    return Roots(roots, slack, crossing, slopes, search.doubts(), brackets, spent, errors)


def _margins(trials: Trials, limit: int | None) -> Floats:
    """NaN where this limit's margin does not tell how far the point is from passing."""
    if limit is None:
        return np.full(len(trials), np.nan)
    others = ~(np.delete(trials.margins, limit, axis=1) >= 0).all(axis=1)
    margins = trials.margins[:, limit]
    # A metric that moves in steps sits exactly on its limit for the whole of the last one.
    telling = np.isfinite(margins) & (margins != 0)
    return np.where(telling & ~others & ~trials.errored, margins, np.nan)


class _Search:
    """For each line, the highest position that passed (row 0) and the lowest that failed."""

    def __init__(self, bundle: ParallelLines) -> None:
        self.bundle = bundle
        self.ends = np.array([bundle.start, bundle.stop])
        self.seen = np.zeros(self.ends.shape, dtype=bool)
        self.margins = np.full(self.ends.shape, np.nan)
        self.latest = np.clip(bundle.plane.offset, *self.ends)
        self.guess = np.full(len(bundle), np.nan)
        self.nudge = np.zeros(len(bundle))
        self.slope = np.full(len(bundle), bundle.plane.slope)
        self.trusted = np.zeros(len(bundle), dtype=bool)

    @property
    def bracketed(self) -> Bools:
        both: Bools = self.seen[0] & self.seen[1]
        return both

    @property
    def _guess_inside(self) -> Bools:
        inside: Bools = (self.ends[0] < self.guess) & (self.guess < self.ends[1])
        return inside

    def record(self, lines: Ints, positions: Floats, trials: Trials) -> None:
        margins, side = _margins(trials, self.bundle.plane.limit), trials.failed.astype(np.int64)
        # A slope taken on one side of the root is not fooled by a jump at the root.
        partner = np.where(np.isnan(self.margins[side, lines]), 1 - side, side), lines
        before = self.slope[lines]
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = (margins - self.margins[partner]) / (positions - self.ends[partner])
            slope = np.where(np.isnan(self.margins[partner]), before, slope)
            slope = np.where(np.isfinite(slope) & (slope < 0), slope, np.nan)
        self.ends[side, lines], self.margins[side, lines] = positions, margins
        self.seen[side, lines], self.latest[lines] = True, positions
        guess = positions - margins / slope
        inside = (self.ends[0, lines] <= guess) & (guess <= self.ends[1, lines])
        # Where the secant's own point has no margin the root is close by, so look just beside it.
        hit = np.isnan(margins) & np.isclose(positions, self.guess[lines], rtol=0, atol=1e-9)
        first = _NUDGE / max(self.bundle.plane.tilt, 1)
        self.nudge[lines] = np.where(hit, np.maximum(5 * self.nudge[lines], first), 0.0)
        beside = positions + (1 - 2 * side) * self.nudge[lines]
        self.guess[lines], self.slope[lines] = np.where(hit, beside, guess), slope
        self.trusted[lines] = inside & (np.abs(np.log(slope / before)) < np.log(_AGREEMENT))

    def roots(self) -> Floats:
        low, high = self.ends
        # A line that has only failed is taken to fail from there on, and the rest is its doubt.
        cases = [self.trusted, self.bracketed, self.seen[0]]
        roots: Floats = np.select(cases, [self.guess, (low + high) / 2, high], self.latest)
        return roots

    def doubts(self) -> Floats:
        """Zero for a line whose root is known well enough."""
        bundle, roots, chance = self.bundle, self.roots(), self.bundle.plane.tail.probability
        own = np.minimum(bundle.mass(bundle.start, roots), bundle.mass(roots, bundle.stop))
        scale = np.maximum(own, min(chance, 1 - chance))
        between, step = bundle.mass(*self.ends), bundle.mass(self.latest, roots)
        settled = between <= np.where(self.bracketed, _BRACKET, _UNSEEN) * scale
        settled &= ~(self._guess_inside & (self.nudge > 0))
        settled |= self.trusted & (step <= _SECANT * scale)
        return np.where(settled, 0.0, np.where(self.trusted, step, between))

    def next_positions(self, stride: float) -> Floats:
        low, high = self.ends
        edge = np.where(self.trusted | (self.nudge > 0), 0.0, 0.05 * (high - low))
        guess = np.clip(self.guess, low + edge, high - edge)
        inner = np.where(self._guess_inside, guess, (low + high) / 2)
        blind = min(stride, _LONGEST_STEP)
        step = np.abs(self.guess - self.latest)
        step = np.minimum(np.where(step > 0, step, blind), _LONGEST_STEP)
        outer = np.clip(self.latest + np.where(self.seen[0], step, -step), low, high)
        positions: Floats = np.where(self.bracketed, inner, outer)
        return positions
