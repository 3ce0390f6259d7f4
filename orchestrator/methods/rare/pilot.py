"""Draws with every sigma enlarged, which stumble on failures wherever they are."""

import numpy as np
from scipy.special import ndtr

from orchestrator.arrays import Bools, Floats
from orchestrator.methods.draws import generator
from orchestrator.methods.rare.ledger import Ledger, Trials

_FIRST_SCALE = 2.5
_LARGER_SCALES = (3.5, 4.9, 6.9)
_TWINS = 6
_TWIN_STEP = 0.008


class Pilot:
    """The nominal, and draws at one or more scales."""

    def __init__(self, ledger: Ledger, *, until: int) -> None:
        self._ledger = ledger
        self._rng = generator(ledger.problem.seed, "pilot")
        count = min(200, (until - ledger.spent) // 2)
        normals = _FIRST_SCALE * self._rng.standard_normal((count, ledger.process.size))
        twins = normals[:_TWINS] + _TWIN_STEP * self._rng.standard_normal(normals[:_TWINS].shape)
        first = ledger.simulate(np.vstack([np.zeros(ledger.process.size), normals, twins]))
        self.nominal: Trials = first[0]
        self.trials: Trials = first[1 : count + 1]
        self.scales = np.full(count, _FIRST_SCALE)
        self.steps = _steps(self.trials.margins, first[count + 1 :].margins)
        self.common = bool(self.nominal.failed[0])
        """Whether failure is so frequent that counting it is best."""
        if not self.common:
            self._settle(until)

    def _settle(self, until: int) -> None:
        """Go down in scale if much fails, and up while little does."""
        failing = self.trials.failed.mean()
        if failing > 0.22:
            self.common = bool(self.draw(1.0, 80, until=until).sum() >= 6)
            if failing > 0.85 and not self.common:
                self.draw(1.5, 150, until=until)
        for scale in _LARGER_SCALES:
            if self.trials.failed.sum() < 3:
                self.draw(scale, 150, until=until)

    def draw(self, scale: float, count: int, *, until: int) -> Bools:
        """Add up to `count` draws at `scale`, and say which of them failed."""
        count = min(count, until - self._ledger.spent)
        if count <= 0:
            return np.zeros(0, dtype=bool)
        normals = scale * self._rng.standard_normal((count, self._ledger.process.size))
        trials = self._ledger.simulate(normals)
        self.trials = self.trials.join(trials)
        self.scales = np.concatenate([self.scales, np.full(count, scale)])
        return trials.failed

    def tally(self) -> tuple[Floats, Floats, Floats]:
        """The scales in ascending order, the draws at each, and the share of them that failed."""
        scales, where, counts = np.unique(self.scales, return_inverse=True, return_counts=True)
        return scales, counts.astype(float), np.bincount(where, self.trials.failed) / counts

    def exposure(self, distance: float) -> float:
        """How many draws a region `distance` sigmas out should have had to itself."""
        scales, counts, failing = self.tally()
        return float(np.sum(counts * ndtr(-distance / scales) * (1 - failing)))

    def best_scale(self, distances: Floats) -> tuple[float, float]:
        """The scale that adds most exposure, given the regions known, and what one draw adds."""
        nearest = float(distances.min())
        # Any larger, and the draws fail mostly in ways too remote to matter.
        candidates = np.linspace(1, max(nearest / 1.8, 1.5), 30)
        scales, _, failing = self.tally()
        seen = np.interp(candidates, [0.99, *scales], [0, *failing])
        passing = np.prod(ndtr(distances[:, None] / candidates), axis=0)
        gains = ndtr(-nearest / candidates) * np.minimum(passing, 1 - seen)
        return float(candidates[gains.argmax()]), float(gains.max())


def _steps(margins: Floats, twins: Floats) -> Floats:
    """For each limit, the perturbation that moves its margin ten times as much as its noise does.

    Noise shows between twin points that all but coincide, and rounding as repeated values.
    """
    steps = np.full(margins.shape[1], 0.1)
    for limit, column in enumerate(margins.T):
        measured = np.sort(column[np.isfinite(column)])
        pairs = np.column_stack([column[: len(twins)], twins[:, limit]])
        gaps = np.abs(np.diff(pairs[np.isfinite(pairs).all(axis=1)]))
        if len(measured) < 10 or not len(gaps):
            continue
        quarter = len(measured) // 4
        slope = (measured[-quarter - 1] - measured[quarter]) / (1.35 * _FIRST_SCALE)
        if slope > 0:
            spacing = np.diff(measured[quarter:-quarter])
            grain = np.median(spacing[spacing > 0]) if np.mean(spacing == 0) > 0.1 else 0.0
            steps[limit] = np.clip(10 * max(1.2 * np.median(gaps), 0.3 * grain) / slope, 0.06, 1)
    return steps
