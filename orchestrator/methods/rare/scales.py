"""Counting failures at enlarged sigmas, and choosing by how much to enlarge them.

The scales come from a probit regression of the failure rate on 1/scale, which is exact for a plane.
"""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
from scipy.special import chdtri, ndtri

from orchestrator.arrays import Bools, Floats
from orchestrator.estimators.scale_fit import Counts, fit_probit
from orchestrator.methods.draws import generator
from orchestrator.methods.rare.simulator import Simulator, Trials

_LADDER = 2 * 1.45 ** np.arange(6)
"""The pilot's scales, tried two at a time. Finer steps would cost batches."""
_RAREST, _COMMONEST, _REFINED = 0.004, 0.33, 0.03
"""How often the smallest and the largest scale should fail, and where the pilot looks closer.
A rarer one shortens the extrapolation, but rests it on fewer failures."""
_WIDEST = 5.0
"""The largest ratio between scales: what a flat boundary needs to span those probabilities."""


class Scaler:
    """Draws with the `scaled` variables' sigmas enlarged, and keeps the counts."""

    def __init__(self, simulator: Simulator, scaled: Bools) -> None:
        self.simulator = simulator
        self._scaled = scaled
        self._rng = generator(simulator.problem.seed, "scaled sigma")
        self._tally: dict[float, tuple[int, int]] = {}
        self._lean, self._leverage = np.zeros(len(scaled)), 0.0

    def draw(self, scales: Sequence[float], counts: Sequence[int]) -> Trials:
        """One batch, with `counts[i]` samples at `scales[i]`, in that order."""
        each = np.repeat(scales, counts)
        normals = self._rng.standard_normal((len(each), len(self._scaled)))
        normals *= np.where(self._scaled, each[:, None], 1.0)
        trials = self.simulator.simulate(normals)
        for scale in np.unique(each).tolist():
            failed = trials.failed[each == scale]
            samples, failures = self._tally.get(scale, (0, 0))
            self._tally[scale] = samples + len(failed), failures + int(failed.sum())
            if 0 < (share := failed.mean()) < 0.5:
                # The mean sign of an unscaled variable among failures, per unit of its weight.
                lever = np.exp(-(ndtri(share) ** 2) / 2) / (np.pi * share * scale)
                self._lean += lever * np.sign(trials.points[each == scale][failed]).sum(axis=0)
                self._leverage += lever**2 * failed.sum()
        return trials

    def share_of(self, chosen: Bools) -> float:
        """Roughly how much the `chosen` variables have to do with failure; 0 unless it is sure.

        A variable that matters has one sign more often than the other among the failures.
        """
        count = np.count_nonzero(chosen)
        chi2 = np.sum(self._lean[chosen] ** 2) / (self._leverage or np.inf)
        return float((chi2 - count) / self._leverage) if chi2 > chdtri(count, 0.002) else 0.0

    def counts(self, low: float = 0, high: float = np.inf) -> Counts:
        """Everything drawn so far at scales from `low` to `high`."""
        rows = [(s, *tally) for s, tally in sorted(self._tally.items()) if low <= s <= high]
        return Counts(*np.array(rows, dtype=float).T)


def choose_scales(scaler: Scaler, batch: int) -> Floats | None:
    """Five scales that fail from 0.4% to 33% of the time; None if next to nothing ever fails.

    Scales that are too large leave the extrapolation to the model, and scales that are too small
    leave it to a handful of failures.
    """
    for pair in _LADDER.reshape(-1, 2):
        scaler.draw(pair.tolist(), [batch, batch])
        counts = scaler.counts()
        if np.any(counts.failures >= 0.25 * counts.samples):
            break
    if counts.failures.sum() < 5:
        return None
    # A narrow region may never fail as often as wanted, at any scale.
    commonest = min(_COMMONEST, 0.8 * float(np.max(counts.failures / counts.samples)))
    refined, rarest = min(_REFINED, commonest / 2), min(_RAREST, commonest / 6)
    for wanted in refined, commonest:
        for _ in range(4):
            if _has_tried(wanted, scaler.counts()):
                break
            scaler.draw([_scale_at(wanted, scaler.counts())], [2 * batch])
    lowest, highest = (_scale_at(p, scaler.counts()) for p in (rarest, commonest))
    highest = min(max(highest, 1.1 * lowest), _WIDEST * lowest)
    return np.geomspace(lowest, highest, 5).round(3).astype(float)


def _has_tried(probability: float, counts: Counts) -> bool:
    """Whether some scale has failed often enough, and about as often as `probability`."""
    ratios = counts.failures / counts.samples / probability
    return bool(
        np.any((ratios > 0.35) & (ratios < min(2.5, 0.6 / probability)) & (counts.failures >= 4))
    )


def _scale_at(probability: float, counts: Counts) -> float:
    # Scales past the first that fails half the time, or past the peak, would only tilt the line.
    last = max(int(np.minimum(counts.failures / counts.samples, 0.5).argmax()), 1)
    a, b = fit_probit(Counts(*(column[: last + 1] for column in astuple(counts))))
    room = -ndtri(probability) - a
    return float(np.clip(b / room, 1, _LADDER[-1]) if room > 0 else counts.scales[last])
