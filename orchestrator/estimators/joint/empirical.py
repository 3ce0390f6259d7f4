"""The dependence that the rows themselves show, with no family assumed."""

from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats


@dataclass(frozen=True, slots=True)
class EmpiricalCopula:
    """The checkerboard copula: each row is spread evenly over the ranks that it and its ties hold.

    Its margins are exactly uniform, and at empirical marginals it gives the plain count.
    """

    start: Floats
    stop: Floats

    @classmethod
    def of(cls, values: Floats) -> "EmpiricalCopula":
        start, stop = np.empty(values.shape), np.empty(values.shape)
        for metric, column in enumerate(values.T):
            _, which, ties = np.unique(column, return_inverse=True, return_counts=True)
            up_to = np.cumsum(ties)
            start[:, metric], stop[:, metric] = (up_to - ties)[which], up_to[which]
        return cls(start / len(values), stop / len(values))

    @property
    def ranks(self) -> Floats:
        """The pseudo-observations: mid-ranks over n + 1."""
        rows = len(self.start)
        return ((self.start + self.stop) * rows + 1) / (2 * (rows + 1))

    def within(self, metric: int, low: Floats, high: Floats) -> Floats:
        """Ranges by rows: how much of each row's ranks in `metric` each range holds."""
        start, stop = self.start[:, metric], self.stop[:, metric]
        overlap = np.minimum(high[..., None], stop) - np.maximum(low[..., None], start)
        shares: Floats = np.maximum(overlap, 0.0) / (stop - start)
        return shares

    def box(self, low: Floats, high: Floats) -> Floats:
        metrics = low.shape[-1]
        boxes = zip(low.reshape(-1, metrics), high.reshape(-1, metrics), strict=True)
        return np.reshape([self._inside(*box) for box in boxes], low.shape[:-1])

    def _inside(self, low: Floats, high: Floats) -> float:
        shares = [self.within(k, low[k], high[k]) for k in range(len(low))]
        return float(np.prod(shares, axis=0).mean())
