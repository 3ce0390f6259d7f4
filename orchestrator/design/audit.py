"""Quantiles that are fit to report: a model's, if it survives an audit, and else sampled ones.

A model's quantile rests on simulations where the model expects the tail to be. The true tail may
lie elsewhere: where the model errs by much, or in a region of which it knows nothing. So its
errors in the tail must be small, and it must foresee the far draws with which `high-sigma` looks
for other regions. A model that is surprised gets one chance to learn from the surprises and to
become a close one.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from orchestrator.arrays import Bools, Floats
from orchestrator.design.quantile import Forecast, MetricQuantile, QuantileSearch, Side, as_stored
from orchestrator.design.sampled import SampledQuantile
from orchestrator.estimators.monotone import robust_spread
from orchestrator.methods.draws import generator
from orchestrator.methods.rare.exploration import draws_wanted, far_draws
from orchestrator.methods.rare.region import EXPLAINED
from orchestrator.model import Variable

_BLUR = 0.7
"""The most that a model's error in the tail, times the sigma level, may be. The dies that make
the tail err by so many of its standard deviations, and a few dozen show little more than one."""
_SMOOTH = 0.1
"""The error, in sigmas, that passes for curvature in a draw at true sigma. It grows as the square
of a draw's scale."""
_OUTLIER = 6.0
"""An error of so many times the model's usual one, far out or in the tail, is not curvature."""
_SLIGHT = 0.1
"""The error, in sigmas, that is allowed even to a model that is exact in the tail."""
_BIAS = 0.3
"""The share of a model's scatter that is allowed for as bias, since it differs over the tail."""
_CLOSE = 0.05
"""In sigmas. A model with no more scatter has the metric's shape, and not just a likeness."""
_FIRST = 60
"""Far draws that come before the rest, as most poor models fail on them."""
_CLEARANCE, _PULL = 0.5, 0.85
"""Draws shrink by this factor until the model puts them so many sigmas short of the quantile."""
_LESSONS = 8


class AuditedQuantiles:
    """Finds quantiles at `sigma` of the metrics of one circuit. No die is simulated twice.

    `evaluate` gives points by metrics, with NaN where there is no measurement. `sampling` is told
    the metric and the side for which the model is given up.
    """

    def __init__(
        self,
        evaluate: Callable[[Floats], Floats],
        variables: Sequence[Variable],
        sigma: float,
        seed: int,
        sampling: Callable[[int, Side], None] = lambda *_: None,
    ) -> None:
        self._simulate, self._sigma, self._sampling = evaluate, sigma, sampling
        self._rows: dict[bytes, Floats] = {}
        self._audited: set[tuple[int, Side]] = set()
        self._search = QuantileSearch(self._evaluate, variables, sigma, seed)
        count, rng = int(draws_wanted(sigma)), generator(seed, "quantile audit")
        self._far = far_draws(sigma, count, len(variables), rng)[0]

    def quantile(self, metric: int, side: Side) -> MetricQuantile:
        """The value that the metric in this column is above (`max`) or below (`min`) so rarely."""
        search, most_scatter = self._search, _BLUR / max(self._sigma, 2)
        for last in (False, True):
            found = search.quantile(metric, side, most_scatter)
            if np.isnan(found.value):
                return found
            scatter = found.forecast.scatter if found.forecast else 0.0
            if found.doubts or scatter > most_scatter:
                break
            points, values = self._surprises(metric, side, found)
            if not len(points):
                return _widened(found, scatter)
            if last or not found.forecast or np.isnan(values).any():
                break
            search.learn(metric, points[:_LESSONS], values[:_LESSONS])
            most_scatter = most_scatter if scatter <= _CLOSE else _CLOSE
        self._sampling(metric, side)
        sampled = SampledQuantile(search, metric, side).starting_from(found)
        return replace(found, doubts=sampled.doubts) if np.isnan(sampled.value) else sampled

    def _surprises(self, metric: int, side: Side, found: MetricQuantile) -> tuple[Floats, Floats]:
        """The dies that are worse than the model allows, with their values."""
        forecast, pilot = found.forecast, self._search
        far = as_stored(self._pulled_back(forecast, (metric, side)) if forecast else self._far)
        points = forecast.points if forecast else pilot.points
        values = forecast.values if forecast else pilot.values[:, metric]
        sign, grain = 1 if side == "max" else -1, pilot.grain(metric)
        for batch in filter(len, np.split(far, [_FIRST])):
            points = np.vstack([points, batch])
            values = np.append(values, self._evaluate(batch)[:, metric])
            if forecast:
                odd = self._unforeseen(forecast, points, values)
            else:
                odd = ~(sign * (values - found.value) <= grain)
            if odd.any():
                break
        return points[odd], values[odd]

    def _unforeseen(self, forecast: Forecast, points: Floats, values: Floats) -> Bools:
        """Only what lies between the median and a little beyond the quantile is held against it."""
        top = self._sigma + _CLEARANCE
        foreseen = np.clip(forecast.of_points(points), 0, top)
        errors = np.clip(forecast.of_values(values), 0, top) - foreseen
        growth = np.maximum(np.mean(points**2, axis=1), 1)
        telling = (foreseen > 0) & (foreseen < top) & np.isfinite(errors)
        usual = robust_spread((errors / growth)[telling]) if telling.any() else 0.0
        own = _OUTLIER * forecast.scatter
        allowed = np.maximum(
            np.clip(2 * own, _SLIGHT, EXPLAINED), min(_SMOOTH, _OUTLIER * usual, own) * growth
        )
        return np.where(np.isnan(values), foreseen < self._sigma, errors > allowed)

    def _pulled_back(self, forecast: Forecast, tail: tuple[int, Side]) -> Floats:
        """A die that is beyond the quantile for the known reason would hide any other.

        After the first tail, the draws that stay cost little or nothing, and at most half move.
        """
        points = self._far.copy()
        for _ in range(12):
            points[forecast.of_points(points) > self._sigma - _CLEARANCE] *= _PULL
        moved = (points != self._far).any(axis=1)
        spared = moved & (moved.cumsum() > len(points) // 2) & bool(self._audited - {tail})
        self._audited.add(tail)
        return np.delete(points, spared, axis=0)

    def _evaluate(self, points: Floats) -> Floats:
        keys = [point.tobytes() for point in (points + 0.0).astype(np.float32)]
        fresh = {key: row for row, key in enumerate(keys) if key not in self._rows}
        if fresh:
            rows = self._simulate(as_stored(points[list(fresh.values())]))
            self._rows.update(zip(fresh, np.where(np.isfinite(rows), rows, np.nan), strict=True))
        return np.array([self._rows[key] for key in keys])


def _widened(found: MetricQuantile, scatter: float) -> MetricQuantile:
    if not found.error:
        return found
    error = float(np.hypot(found.error, _BIAS * scatter))
    low, high = (
        found.value + (end - found.value) * error / found.error for end in (found.low, found.high)
    )
    return replace(found, low=low, high=high, error=error)
