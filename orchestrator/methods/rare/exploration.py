"""Draws at much enlarged sigmas, which stumble on the failures that no model foresaw.

They are made to refute the models, so each is pulled back until the known regions expect it to
pass. Whatever then fails, or has a far smaller margin than expected, is news. What the passing
draws rule out follows from the chance that they would have missed a region of a given shape.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.estimators.monotone import informative, residuals_about, robust_spread
from orchestrator.methods.rare.pilot import SCALE, Pilot
from orchestrator.methods.rare.process import Process
from orchestrator.methods.rare.region import EXPLAINED, Region, risk_at
from orchestrator.methods.rare.simulator import Search, Trials

_SCALES = (0.42, 0.85)
"""Relative to the sigma level. Larger ones hit more corners, but also more remote failures."""
_LEVELS = (4.5, 8.0)
"""The sigma levels outside which the scales stay as they are."""
_CLEARANCE = 0.5
"""By how many sigmas the models must expect a draw to pass."""
_PULLS = 12
_UNKNOWN_LEVEL = 6.5
"""The sigma level that is searched for while nothing has failed."""
_OUTLIER = 6.0
"""By how many times the models' error a passing draw must fall short to be worth following."""
_LEAST_ROWS = 30
_MOST_FAULTS = 12
_HITS = 3.0
"""A region that expects this many draws escapes them all one time in twenty."""


def draws_wanted(level: float) -> float:
    """How many passing draws make an estimate at `level` sigmas safe, at the default depth.

    This is the price of trust. It grows with the level, since a rarer estimate is overturned by a
    smaller region. The most catch a corner of three devices in 99 runs of 100.
    """
    return float(np.clip(220 * (level - 3.15), 40, 420))


def far_draws(
    level: float, count: int, size: int, rng: np.random.Generator, factor: float = 1.0
) -> tuple[Floats, Floats]:
    """Normals that look for a region at `level` sigmas, and the scale of each.

    A variable's size has a triangular density, not a normal one. That puts few variables near zero,
    where they would save a corner, and none far beyond the level, where device models end.
    """
    scales = factor * np.clip(level, *_LEVELS) * rng.uniform(*_SCALES, count)
    uniform = rng.uniform(-1, 1, (count, size))
    return scales[:, None] * np.copysign(np.sqrt(2 * np.abs(uniform)), uniform), scales


class Exploration:
    """The pilot's draws and all later ones, held against the regions so far."""

    def __init__(self, pilot: Pilot, process: Process, rng: np.random.Generator) -> None:
        self.trials = pilot.plain.join(pilot.enlarged)
        self.scales = np.repeat([1.0, SCALE], [len(pilot.plain), len(pilot.enlarged)])
        self.level = _UNKNOWN_LEVEL
        """The sigma level of a region that would matter."""
        self.passed, self.failing = 0, 1.0
        """Of its own draws, how many passed; and of the last batch, the share that failed."""
        self._process, self._rng, self._factor = process, rng, 1.0
        self._expected: dict[Region, Floats] = {}

    def draw(self, count: int, regions: Sequence[Region]) -> Search[None]:
        """Simulate `count` draws that the `regions` expect to pass."""
        normals, scales = far_draws(self.level, count, self._process.size, self._rng, self._factor)
        scales /= np.linalg.norm(normals, axis=1)
        _pull_back(normals, regions, self._rng)
        trials = yield self._process.variates(normals)
        self.add(trials, scales * np.linalg.norm(normals, axis=1))
        self.passed, self.failing = self.passed + int(np.sum(~trials.failed)), trials.failed.mean()

    def draw_moderate(self, count: int) -> Search[None]:
        """Normal draws at small scales, where a narrow band of failure is easiest to hit."""
        scales = self._rng.uniform(1, SCALE, count)
        normals = scales[:, None] * self._rng.standard_normal((count, self._process.size))
        self.add((yield self._process.variates(normals)), scales)

    def draw_nearer(self) -> None:
        """Lower the scales, since draws that fail for remote reasons hide what is nearer."""
        self._factor *= 0.8

    def add(self, trials: Trials, scales: Floats) -> None:
        self.trials, self.scales = self.trials.join(trials), np.append(self.scales, scales)

    def expected(self, regions: Sequence[Region]) -> Floats:
        """The least margin that `regions` expect of each trial, in sigmas."""
        least = np.full(len(self.trials), np.inf)
        for region in regions:
            known = self._expected.get(region, np.zeros(0))
            if len(known) < len(least):
                known = np.append(known, region.at(self.trials.points[len(known) :]))
                self._expected[region] = known
            least = np.minimum(least, known)
        return least

    def failures_for_each(self, regions: Sequence[Region]) -> float:
        """About how many of the failures a further region like `regions` would explain."""
        explained = self.trials.failed & (self.expected(regions) < EXPLAINED)
        return max(float(explained.sum()) / max(len(regions), 1), 1.0)

    def surprises(self, regions: Sequence[Region]) -> tuple[Floats, Ints]:
        """By how many sigmas each trial is worse than `regions` explain, and in which limit."""
        trials, error = self.trials, 0.0
        surprises, limits = np.zeros(len(trials)), trials.missed_limits
        for limit in sorted({region.limit for region in regions if region.limit is not None}):
            rows = np.flatnonzero(informative(trials.margins[:, limit]) & ~trials.failed)
            if len(rows) < _LEAST_ROWS:
                continue
            own = [region for region in regions if region.limit == limit]
            residuals = residuals_about(trials.margins[rows, limit], self.expected(own)[rows])
            spread = robust_spread(residuals)
            error = max(error, spread) if all(region.smooth for region in own) else error
            # A model errs on both sides, whereas another way to fail only takes margin away.
            least = max(_OUTLIER * spread, 2 * np.quantile(residuals, 0.98))
            growth = np.maximum(self.scales[rows] / np.median(self.scales[rows]), 1) ** 2
            low = residuals < -np.maximum(EXPLAINED, least * growth)
            surprises[rows[low]], limits[rows[low]] = -residuals[low], limit
        expected = np.minimum(self.expected(regions), self.level)
        unexplained = trials.failed & (expected > EXPLAINED + min(3 * error, self.level / 4))
        surprises[unexplained] = expected[unexplained]
        return surprises, limits

    def ruled_out(self, unexplained: Bools, level: float) -> str:
        """In one line, what the passing draws show, up to the scale of the first `unexplained`."""
        reach = self.scales[unexplained & self.trials.failed].min(initial=np.inf)
        scales = self.scales[~self.trials.failed & (self.scales < reach)]
        counts = np.arange(1, _MOST_FAULTS + 1)
        each = -ndtri(risk_at(level) ** (1 / counts))
        hits = np.sum(ndtr(-each / scales[:, None]) ** counts, axis=0)
        if not (together := int(np.cumprod(hits >= _HITS).sum())):
            return (
                "The search could not rule out another way to fail that the metrics give no sign "
                "of; more 'samples' search deeper."
            )
        density = np.sum(np.exp(-((level / scales) ** 2) / 2) / scales) / np.sqrt(2 * np.pi)
        faults = "one fault" if together == 1 else f"up to {together} faults together"
        return (
            "The search rules out, 19 times in 20, any other way to fail as likely as "
            f"{level:.1f}σ that takes {faults}, or is a window over {_HITS / density:.1g}σ wide; "
            "more 'samples' search deeper."
        )


def _pull_back(normals: Floats, regions: Sequence[Region], rng: np.random.Generator) -> None:
    """Shrink just what each region depends on, in place, until all expect the draws to pass."""
    rows = np.arange(len(normals))
    for _ in range(_PULLS):
        unsettled, moved = normals[rows], np.zeros(len(rows), dtype=bool)
        for region in regions:
            near = region.at(region.process.variates(unsettled)) < _CLEARANCE
            if near.any():
                share = rng.uniform(0.1, 0.6, (near.sum(), 1))
                unsettled[near] -= share * region.project(unsettled[near])
                moved |= near
        normals[rows] = unsettled
        if not len(rows := rows[moved]):
            return
