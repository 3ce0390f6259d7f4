"""A quantile that rests on no model of the metric, from runs of `high-sigma`.

A run at a trial limit gives weighted dies beyond it, and so the probability of passing any value
a little further out. The limit is moved until it lies just short of the quantile, which is then
read from those dies. The interval holds the values whose own interval holds the probability, as
Woodruff's does (1952). A die without a value counts as worse than any that has one.

Values are signed here so that the tail is the upper one.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from orchestrator.arrays import Floats
from orchestrator.design.quantile import MetricQuantile, QuantileSearch, Side, as_stored
from orchestrator.display.console import counted
from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.estimate import Estimate, Z
from orchestrator.estimators.weighted import effective_size
from orchestrator.methods import high_sigma
from orchestrator.methods.problem import Limit, Outcomes, Problem

_RUN, _BUDGET, _LEAST_RUN = 10_000, 20_000, 2_000
"""The most simulations for one run and for all, and the fewest that a run is started with."""
_RUNS = 7
_COARSEST = 0.15
"""The relative error of a run: 0.03σ is finer up to 4.5σ, and coarser would leave too few dies."""
_ROOM = 2.2
"""The limit is aimed where so many times the wanted probability lies beyond it."""
_FEWEST = 10
"""Effective dies at or beyond the quantile."""
_DISTRUST = "Do not trust this estimate: "


@dataclass(frozen=True, slots=True)
class _Exceedances:
    """The dies that one run found beyond its `level`, in order of their values."""

    level: float
    failure: Estimate
    points: Floats
    values: Floats
    weights: Floats
    design_points: list[Floats]
    doubts: list[str]

    @property
    def sigma(self) -> float:
        return float(-ndtri(self.failure.estimate))

    def beyond(self, value: float) -> Estimate:
        """The probability of passing a `value` that is not below the level."""
        whole = self.failure
        if not whole.estimate or value < self.values[0]:
            return whole
        rest, count = self.weights[self.values > value], effective_size(self.weights)
        if not (share := float(rest.sum() / self.weights.sum())):
            return Estimate(0.0, 0.0, whole.high * clopper_pearson(0, count).high)
        spread = np.sum(((self.values > value) - share) ** 2 * self.weights**2) / rest.sum() ** 2
        low, high = (
            np.hypot(np.log(max(end, 1e-300) / whole.estimate), Z * np.sqrt(spread))
            for end in (whole.low, whole.high)
        )
        estimate = share * whole.estimate
        return Estimate(estimate, estimate * np.exp(-low), min(estimate * np.exp(high), 1.0))

    def halfway(self) -> float:
        """The value that half of them pass."""
        return float(self.values[np.searchsorted(self.weights.cumsum(), self.weights.sum() / 2)])


class SampledQuantile:
    """One tail of one metric. It takes the circuit, the level and the seed from the `pilot`."""

    def __init__(self, pilot: QuantileSearch, metric: int, side: Side) -> None:
        self._pilot, self._metric, self._sign = pilot, metric, 1.0 if side == "max" else -1.0
        self._sigma, self._wanted = pilot.sigma, float(ndtr(-pilot.sigma))
        self._aim = float(-ndtri(min(_ROOM * self._wanted, 0.4 + self._wanted)))
        drawn = self._sign * pilot.values[pilot.drawn, metric]
        self._middle, self._spread = float(np.nanmedian(drawn)), pilot.spread(metric)
        self._furthest = float(np.nanmax(drawn))
        self._runs: list[_Exceedances] = []
        self._spent = 0

    def starting_from(self, guess: MetricQuantile) -> MetricQuantile:
        """NaN, with the reason, if the runs give no value."""
        level = self._sign * guess.value - (self._sigma - self._aim) * guess.per_sigma
        while True:
            self._runs.append(run := self._run(level))
            self._runs.sort(key=lambda it: it.level)
            low, value, high = self._interval()
            unmeasured = run.beyond(np.finfo(float).max).estimate > self._wanted
            if (settled := self._settled(low, value, high)) or unmeasured:
                break
            level = self._next_level(value)
            spent = len(self._runs) == _RUNS or _BUDGET - self._spent < _LEAST_RUN
            if spent or any(level == it.level for it in self._runs):
                break
        if unmeasured and not settled:
            return MetricQuantile(doubts=("more dies than that have no value, which may be worse",))
        ruling = self._ruling(value) or self._runs[0]
        doubts = list(ruling.doubts)
        if not settled:
            runs = counted(len(self._runs), "run")
            doubts.append(f"no model fits the metric, and {runs} of high-sigma did not close in")
        if not np.isfinite(value):
            return MetricQuantile(doubts=tuple(doubts))
        die, found = self._likeliest(guess, low, value, high)
        low, high = sorted(
            self._sign * (end if np.isfinite(end) else np.nan) for end in (low, high)
        )
        error = np.diff(-ndtri([ruling.failure.high, ruling.failure.estimate]))[0] / Z
        return MetricQuantile(self._sign * found, low, high, float(error), (die,), tuple(doubts))

    def _run(self, level: float) -> _Exceedances:
        asked, seen = list[Floats](), list[Floats]()

        def evaluate(points: Floats) -> Outcomes:
            asked.append(as_stored(points))
            seen.append(self._values(points))
            margins = np.where(seen[-1] < inf, level - seen[-1], np.nan)
            return Outcomes(margins[:, None], np.zeros(len(points), bool))

        limits, pilot = (Limit("metric", "max", level),), self._pilot
        result = high_sigma.run(
            Problem(tuple(pilot.variables), limits, evaluate, pilot.seed),
            samples=min(_RUN, _BUDGET - self._spent),
            precision=min(_COARSEST, 0.03 * (self._sigma + 0.5)),
        )
        points, values = np.vstack(asked), np.concatenate(seen)
        self._spent += len(values)
        assert result.weights is not None
        rows = np.flatnonzero((result.weights > 0) & (values > level))
        rows = rows[np.argsort(values[rows], kind="stable")]
        nearest = [points[region["sample"]] for region in result.details.get("regions", ())]
        reasons = (it.removeprefix(_DISTRUST) for it in result.warnings if it.startswith(_DISTRUST))
        doubts = [f"high-sigma doubts its estimate, as {it.split('. ')[0]}" for it in reasons]
        weights = result.weights[rows]
        return _Exceedances(
            level, result.failure, points[rows], values[rows], weights, nearest, doubts
        )

    def _ruling(self, value: float) -> _Exceedances | None:
        """The run that knows most about the probability of passing `value`."""
        return next((run for run in reversed(self._runs) if run.level <= value), None)

    def _interval(self) -> tuple[float, float, float]:
        """The low end, the quantile and the high end. They are infinite where no run tells."""
        steps = np.unique(np.concatenate([[run.level, *run.values] for run in self._runs]))
        tails = [(self._ruling(step) or self._runs[0]).beyond(step) for step in steps[steps < inf]]

        def crossing(chances: list[float]) -> float:
            above = np.flatnonzero(np.array(chances) > self._wanted)
            return float(np.append(steps, inf)[above[-1] + 1]) if len(above) else -inf

        ends = zip(*((it.low, it.estimate, it.high) for it in tails), strict=True)
        low, value, high = (crossing(list(end)) for end in ends)
        return low, value, high

    def _settled(self, low: float, value: float, high: float) -> bool:
        """Whether enough dies lie around the quantile; far between two levels there are none."""
        below = [run for run in self._runs if run.level < value]
        if not below or not np.isfinite([low, high]).all():
            return False
        return effective_size(below[-1].weights[below[-1].values >= value]) >= _FEWEST

    def _next_level(self, value: float) -> float:
        """By a power law in the sigmas, from the run that came nearest, within the others."""
        inside = [run for run in self._runs if run.failure.low > self._wanted]
        inner = inside[-1].level if inside else -inf
        outer = min((run.level for run in self._runs if run.level > inner), default=inf)
        hit = [run for run in self._runs if len(run.values) and np.isfinite(run.sigma)]
        level = np.nan
        if hit:
            run = min(hit, key=lambda it: abs(it.sigma - self._aim) + 100 * (it.sigma < 0))
            half, sigma = min(run.halfway(), value if value > run.level else inf), run.sigma
            if run in inside[-1:] and np.mean(run.values == half) > 0.2 and half < outer:
                return half  # a step of the metric
            if inside and (steps := inside[-1].values[inside[-1].values < outer]).size:
                inner = max(inner, float(steps[0]))
            slope = (run.halfway() - run.level) / (-ndtri(run.failure.estimate / 2) - sigma)
            reach = run.level - self._middle
            if sigma > 1 and reach > 0 and np.isfinite(slope):
                power = np.clip(slope * sigma / reach, 0, 12)
                level = self._middle + reach * (max(self._aim, 0.1) / sigma) ** power
            else:
                level = run.level + slope * (self._aim - sigma)
        if inner < level < outer:
            return float(level)
        if outer == inf:
            return inner + max(abs(inner - self._middle), self._spread)
        if inner == -inf and outer - self._middle > 3 * (self._furthest - self._middle) > 0:
            return self._furthest  # the model's guess was wild
        start = inner if inner > -inf else min(self._middle, outer - self._spread)
        return start + (0.5 if inner > -inf else 0.7) * (outer - start)

    def _likeliest(
        self, guess: MetricQuantile, low: float, value: float, high: float
    ) -> tuple[Floats, float]:
        """The nearest die with about that value: on some promising rays, or a sampled one."""
        run = next((it for it in reversed(self._runs) if it.level < value), self._runs[0])
        rays = [*sorted(run.design_points, key=np.linalg.norm)[:2], *guess.dies[:1]]
        low, high = ((3 * value + end) / 4 if np.isfinite(end) else value for end in (low, high))
        dies = [self._on_ray(ray, value, low, high) for ray in rays]
        for each in self._runs:
            rows = np.flatnonzero(each.values == value)
            dies += [(each.points[row], value) for row in rows.tolist()]
        valid = [die for die in dies if die and low <= die[1] <= high]
        origin = np.zeros(len(self._pilot.variables))
        return min(valid, key=lambda die: float(die[0] @ die[0]), default=(origin, value))

    def _on_ray(
        self, ray: Floats, value: float, low: float, high: float
    ) -> tuple[Floats, float] | None:
        """The multiple of `ray` that comes nearest to `value`, if it is passed along there."""
        tried: dict[float, float] = {}

        def gap(scale: float) -> float:
            tried[scale] = float(self._values(scale * ray[None])[0])
            # On a step that has the value, the search goes on to where the step begins.
            return min(tried[scale] - value, 1e3 * self._spread + 1e-30) or 1e-30

        beyond = gap(1.0) > 0
        for other in (0.9, 0.5, 0.0) if beyond else (1.1, 1.5):
            if (gap(other) > 0) != beyond:
                brentq(gap, 1.0, other, xtol=1e-3, maxiter=14, disp=False)
                break
        within = [scale for scale, found in tried.items() if low <= found <= high]
        if not within:
            return None
        scale = min(within, key=lambda it: (abs(tried[it] - value), it))
        return as_stored(scale * ray), tried[scale]

    def _values(self, points: Floats) -> Floats:
        values = self._sign * self._pilot.evaluate(as_stored(points))[:, self._metric]
        return np.where(np.isnan(values), inf, values)
