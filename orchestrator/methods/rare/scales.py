"""Counting failures at enlarged sigmas, and choosing by how much to enlarge them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from orchestrator.arrays import Bools, Floats
from orchestrator.estimators.scale_fit import Counts, fit_probit
from orchestrator.methods.draws import generator
from orchestrator.methods.rare.ledger import Ledger, Trials

_LADDER = 2 * 1.45 ** np.arange(6)
_RAREST, _COMMONEST, _REFINED = 0.005, 0.3, 0.03
_WIDEST = 5.0
"""The largest ratio between scales: what a flat boundary needs to span those probabilities."""


class Scaler:
    """Draws with the `scaled` variables' sigmas enlarged, and keeps the counts."""

    def __init__(self, ledger: Ledger, scaled: Bools) -> None:
        self.ledger = ledger
        self._scaled = scaled
        self._rng = generator(ledger.problem.seed, "scaled sigma")
        self._tally: dict[float, tuple[int, int]] = {}

    def draw(self, scales: Sequence[float], counts: Sequence[int]) -> Trials:
        """One batch, with `counts[i]` samples at `scales[i]`, in that order."""
        each = np.repeat(scales, counts)
        normals = self._rng.standard_normal((len(each), len(self._scaled)))
        normals *= np.where(self._scaled, each[:, None], 1.0)
        trials = self.ledger.simulate(normals)
        for scale in np.unique(each).tolist():
            failed = trials.failed[each == scale]
            samples, failures = self._tally.get(scale, (0, 0))
            self._tally[scale] = samples + len(failed), failures + int(failed.sum())
        return trials

    def counts(self, low: float = 0, high: float = np.inf) -> Counts:
        """Everything drawn so far at scales from `low` to `high`."""
        rows = [(s, *tally) for s, tally in sorted(self._tally.items()) if low <= s <= high]
        return Counts(*np.array(rows, dtype=float).T)


def choose_scales(scaler: Scaler, batch: int) -> Floats | None:
    """Five scales that fail from 0.5% to 30% of the time; None if next to nothing ever fails.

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
    for _ in range(3):
        scale = _scale_at(_REFINED, scaler.counts())
        failures = scaler.draw([scale], [2 * batch]).failed.mean()
        if _REFINED / 3 < failures < 3 * _REFINED:
            break
    lowest = min(_scale_at(_RAREST, scaler.counts()), _LADDER[-1] / 2)
    highest = np.clip(_scale_at(_COMMONEST, scaler.counts()), 1.2 * lowest, _WIDEST * lowest)
    return np.round(np.geomspace(lowest, highest, 5), 3)


def _scale_at(probability: float, counts: Counts) -> float:
    # Scales at which most samples fail are beyond the range wanted, and would tilt the line.
    kept = counts.failures < 0.6 * counts.samples
    kept[: 1 + max(np.count_nonzero(kept), 1)] |= np.count_nonzero(counts.failures[kept]) < 2
    a, b = fit_probit(Counts(counts.scales[kept], counts.samples[kept], counts.failures[kept]))
    room = -ndtri(probability) - a
    if b <= 0:
        return 1.0 if room > 1 else float(_LADDER[-1])
    return float(np.clip(b / room, 1, _LADDER[-1]) if room > 0 else _LADDER[-1])
