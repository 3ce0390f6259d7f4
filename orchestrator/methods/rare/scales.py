"""Counting failures at enlarged sigmas, and choosing by how much to enlarge them.

The scales come from a probit regression of the failure rate on 1/scale, which is exact for a plane.
They stay below where the device models give out, as with a channel length drawn negative: such
errors say nothing of the true process, and counted as failures they would bend the fit.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
from scipy.special import chdtri, ndtri

from orchestrator.arrays import Bools, Floats
from orchestrator.estimators.scale_fit import Counts, fit_probit
from orchestrator.methods.draws import generator
from orchestrator.methods.rare.diagnosis import ERROR_SHARE
from orchestrator.methods.rare.simulator import Simulator, Trials

_LADDER = 2 * 1.45 ** np.arange(6)
"""The pilot's scales, tried two at a time. Finer steps would cost batches."""
_LEAST = 5
"""The fewest failures to choose scales by."""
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
        self.errors: Counter[float] = Counter()
        """By scale, how many of its failures could not be simulated."""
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
            self.errors[scale] += int(trials.errored[each == scale].sum())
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

    def spoilt(self, low: float = 0) -> float:
        """The first scale from `low` at which errors make up much of the failures, or infinity."""
        for scale, (_, failures) in sorted(self._tally.items()):
            if scale >= low and self.errors[scale] > max(1, ERROR_SHARE * failures):
                return scale
        return np.inf

    def ceiling(self) -> float:
        """The last scale before a spoilt one. Infinity if errors are about all that was seen."""
        counts, spoilt = self.counts(), self.spoilt()
        sound = counts.scales < spoilt
        if np.isinf(spoilt) or counts.failures[sound].sum() < _LEAST:
            return np.inf
        return float(counts.scales[sound][-1])

    def sound_counts(self) -> Counts:
        """As `counts`, but above the ceiling only of the samples that could be simulated."""
        scales, samples, failures = astuple(self.counts())
        errors = np.array([self.errors[scale] for scale in scales]) * (scales > self.ceiling())
        kept = errors < samples / 2
        return Counts(scales[kept], (samples - errors)[kept], (failures - errors)[kept])


def choose_scales(scaler: Scaler, batch: int) -> Floats | None:
    """Five scales that fail from 0.4% to 33% of the time; None if next to nothing ever fails.

    Scales that are too large leave the extrapolation to the model, and scales that are too small
    leave it to a handful of failures.
    """
    for lower, upper in _LADDER.reshape(-1, 2).tolist():
        if upper < _LADDER[-1]:
            scaler.draw([lower, upper], [batch, batch])
        elif not scaler.draw([lower], [batch]).errored.any():  # few models hold at the last
            scaler.draw([upper], [batch])
        counts = scaler.sound_counts()
        if scaler.ceiling() < np.inf or np.any(counts.failures >= 0.25 * counts.samples):
            break
    if counts.failures.sum() < _LEAST:
        return None
    # A narrow region may never fail as often as wanted, at any scale.
    commonest = min(_COMMONEST, 0.8 * float(np.max(counts.failures / counts.samples)))
    refined, rarest = min(_REFINED, commonest / 2), min(_RAREST, commonest / 6)

    def scale_at(probability: float) -> float:
        return min(_scale_at(probability, scaler.sound_counts()), scaler.ceiling())

    for wanted in refined, commonest:
        for _ in range(4):
            if _has_tried(wanted, scaler.sound_counts()):
                break
            scaler.draw([scale_at(wanted)], [2 * batch])
    lowest, highest = scale_at(rarest), scale_at(commonest)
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
