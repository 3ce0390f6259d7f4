"""A metric's value at so many sigmas, and the likeliest points that have it, by way of a model.

A model of the metric is fitted to a pilot, and sampled deep into its tail for nothing. The circuit
is then simulated at points of that tail, which corrects the model's quantile and gives its error.
While the error is large, the model is fitted again with those points and tried on fresh ones.

The answer is blind to whatever the model does not foresee, so `audit` must pass it before it is
reported. Sizing takes it as it is, since its own verification follows.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import nan
from typing import Literal

import numpy as np

from orchestrator.arrays import Floats, Ints
from orchestrator.design.response import (
    BoxCox,
    GradientProbe,
    MetricFit,
    PiecewiseModel,
)
from orchestrator.design.tail import CorrectedTail, Height, TailPopulation, cosine
from orchestrator.display.console import counted
from orchestrator.estimators.monotone import robust_spread
from orchestrator.estimators.sigma import normal_scores
from orchestrator.estimators.sparse import fit_sparse
from orchestrator.methods.draws import generator
from orchestrator.model import Variable

Side = Literal["min", "max"]

_DRAWS = 24
_MOST_AXES = 100
"""With more variables, the pilot is random draws alone."""
_MOST_MODELLED = 600
"""With more, only those that show an effect in the pilot are modelled."""
_ROUNDS = ((24, 0.03), (36, 0.04), (60, 0.06), (120, 0.06), (240, 0.06))
"""The simulations of each round, and the standard error, in sigmas, at which it is the last."""
_COVER = 2.1
"""Standard errors to each side of a 95% interval, as they are estimated from few points."""
_MISFIT = 0.25
"""In spreads of the metric: a point that the model misses by more may lie on another piece."""
_UNRESOLVED = 0.1
"""In sigmas. At a bound of the metric, a model that errs by more says less than the dies do."""
_WILD = 0.6
"""In sigmas. A model that errs by more tells nothing."""
_PROBE_STEP = 0.05
_FEWEST = 8


@dataclass(frozen=True, slots=True)
class Forecast:
    """What the model behind a quantile expects, in sigmas of the tail."""

    of_points: Callable[[Floats], Floats]
    of_values: Callable[[Floats], Floats]
    scatter: float
    """Of the simulated dies of the tail about it."""
    points: Floats
    values: Floats
    """All that it was fitted to or tried on."""


@dataclass(frozen=True, slots=True)
class MetricQuantile:
    """A quantile with its 95% interval; NaN if the metric has no value there."""

    value: float = nan
    low: float = nan
    high: float = nan
    error: float = 0.0
    """Its standard error, in sigmas."""
    dies: tuple[Floats, ...] = ()
    """The likeliest point of each way to reach it. The first was simulated, and has the value."""
    doubts: tuple[str, ...] = ()
    forecast: Forecast | None = None
    """None if the metric does not move out there, or if no model was used."""

    @property
    def per_sigma(self) -> float:
        """How far it moves with one more sigma."""
        return (self.high - self.low) / (2 * _COVER * self.error) if self.error else 0.0


class QuantileSearch:
    """Finds quantiles at `sigma` of the metrics of one circuit, from a pilot that they share.

    `evaluate` gives points by metrics, with NaN where there is no measurement.
    """

    def __init__(
        self,
        evaluate: Callable[[Floats], Floats],
        variables: Sequence[Variable],
        sigma: float,
        seed: int,
    ) -> None:
        self.evaluate, self.variables, self.sigma, self.seed = evaluate, variables, sigma, seed
        size, reach = len(variables), max(sigma, 2) + 0.5
        axes = reach * np.eye(size) if size <= _MOST_AXES else np.zeros((0, size))
        count = _DRAWS + (0 if len(axes) else int(1.1 * min(size, _MOST_MODELLED)))
        scales = np.linspace(1, reach / 2 if len(axes) else 1.5, count)[:, None]
        draws = scales * generator(seed, "quantile pilot").standard_normal((count, size))
        self.points = as_stored(np.vstack([np.zeros((1, size)), axes, -axes, draws]))
        self.drawn = np.arange(len(self.points)) > 2 * len(axes)
        self.values = evaluate(self.points)
        self._metrics: dict[int, _MetricSearch] = {}

    def quantile(self, metric: int, side: Side, most_scatter: float = np.inf) -> MetricQuantile:
        """The value that the metric in this column is above (`max`) or below (`min`) so rarely.

        A model that keeps erring by over `most_scatter` sigmas is given up early.
        """
        values = self.values[:, metric]
        if (values == values[0]).all():
            value = float(values[0])
            return MetricQuantile(value, value, value, dies=(self.points[0],))
        measured = np.isfinite(values)
        if measured[self.drawn].sum() < _FEWEST or not np.ptp(values[measured]):
            lacking = f"{np.sum(~measured)} of {len(values)}"
            return MetricQuantile(doubts=(f"{lacking} dies of the pilot have no value",))
        if metric not in self._metrics:
            self._metrics[metric] = _MetricSearch(self, metric)
        return self._metrics[metric].quantile(1.0 if side == "max" else -1.0, most_scatter)

    def spread(self, metric: int) -> float:
        """About a standard deviation, whatever the tails do."""
        values = self.values[self.drawn, metric]
        values = values[np.isfinite(values)]
        return (robust_spread(values) or float(values.std())) if len(values) else 0.0

    def grain(self, metric: int) -> float:
        """A change in the metric that is too small to matter."""
        return 1e-3 * self.spread(metric)

    def learn(self, metric: int, points: Floats, values: Floats) -> None:
        """Have the next model of a metric fitted to these dies too."""
        self._metrics[metric].note(points, values, 0.0)


class _MetricSearch:
    """What is known of one metric. Its two tails learn from each other."""

    def __init__(self, pilot: QuantileSearch, metric: int) -> None:
        self._pilot, self._metric, self._sigma = pilot, metric, pilot.sigma
        self._rng = generator(pilot.seed, f"quantile {metric}")
        self._points, self._values, self._drawn = pilot.points, pilot.values[:, metric], pilot.drawn
        self._tail = np.zeros(len(self._points))
        """For each point, the sign of the tail that it was drawn from."""
        self._columns = np.arange(len(pilot.variables))
        if len(self._columns) > _MOST_MODELLED:
            measured = np.isfinite(self._values)
            fit = fit_sparse(self._points[measured], normal_scores(self._values[measured]))
            self._columns = np.sort(fit.terms) if len(fit.terms) else self._columns[:_FEWEST]
        modelled = [pilot.variables[column] for column in self._columns.tolist()]
        self._bounded = [(at, it) for at, it in enumerate(modelled) if it.bounded]
        self._probes: list[GradientProbe] = []
        self._probed: list[int] = []
        self._allowance = max(50 * self._sigma, 4 * len(modelled))
        """The simulations that are left for tangent planes."""
        self._patience = 2

    def quantile(self, sign: float, most_scatter: float) -> MetricQuantile:
        sigma, scatter, grain = self._sigma, 0.0, self._pilot.grain(self._metric)
        for number, (count, enough) in enumerate(_ROUNDS):
            model = self._model(sign)
            height, ways = self._height(model, sign), self._faces(model, sign, together=False)
            population = TailPopulation.grow(ways, len(self._columns), sigma, self._rng)
            # Where the model errs, most dies beyond the quantile are ones that it puts short of it.
            centre, width = sigma / np.hypot(1, scatter), float(np.hypot(0.3, scatter))
            points, values = self._sample(population.around(centre, width, count), sign)
            if (measured := np.isfinite(values)).sum() < _FEWEST:
                lacking = f"{np.sum(~measured)} of {len(values)}"
                return MetricQuantile(doubts=(f"{lacking} dies near {sigma:.3g}σ have no value",))
            observed = sign * model.transform(values[measured])
            tail = CorrectedTail.of(population, height(points[measured]), observed)
            error, scatter = tail.error(sigma), min(tail.scatter(sigma), 0.7)
            ends = (tail.quantile(sigma + way * _COVER * error) for way in (-1, 1))
            low, high = sorted(model.transform.undo(sign * end) for end in ends)
            # At a bound of the metric, many sigmas lie within its last digits, unless it is a
            # leakage or the like, which is known in proportion however small it gets.
            least, most = float(np.nanmin(values)), float(np.nanmax(values))
            in_proportion = model.transform == BoxCox(0, 0, np.sign(most)) and scatter < _WILD
            pinned = most - least < grain / 10 and not (in_proportion and least < most)
            # Dies that were spread for a poorer model tell of this one's bend, not of its error.
            focused = width < np.hypot(0.4, 1.5 * scatter)
            precise = focused and error < np.hypot(enough, population.error)
            if pinned or (precise if scatter <= most_scatter else number >= 2):
                break
        dies = population.likeliest(self._faces(model, sign, together=True), sigma)
        dies[0], found = self._reach(dies[0], model, sign, tail)
        value = model.transform.undo(sign * tail.quantile(sigma))
        if pinned and (scatter > _UNRESOLVED or not least < value < most):
            value, blur = float(np.nanmedian(values)), grain * (least < most)
            low, high = value - blur, value + blur
            on_it = self._whole(points[[np.nanargmin(np.abs(values - value))]])[0]
            if not low <= found <= high:
                dies[0], found = on_it[self._columns], float(self._evaluate(on_it[None])[0])
        doubts = list(self._doubts(model, sign, population, value))
        if not pinned and (error > 0.1 or scatter > _WILD):
            doubts.append(
                f"no model fits the metric in its tail, which leaves ±{_COVER * error:.2f}σ"
            )
        if low <= found <= high:
            value = found  # so that its deck gives the very value
        elif not pinned:
            doubts.append("no die was found that has this value; the metric may jump past it")
        whole = tuple(self._whole(die[None])[0] for die in dies)
        forecast = Forecast(
            lambda points: population.sigma_of(height(points[:, self._columns])),
            lambda values: tail.modelled_sigma(sign * model.transform(values)),
            scatter,
            self._points,
            self._values,
        )
        return MetricQuantile(
            value, low, high, error, whole, tuple(doubts), None if pinned else forecast
        )

    def note(self, points: Floats, values: Floats, sign: float) -> None:
        self._points = np.vstack([self._points, points])
        self._values = np.append(self._values, values)
        self._drawn = np.append(self._drawn, np.ones(len(points), bool))
        self._tail = np.append(self._tail, np.full(len(points), sign))

    def _model(self, sign: float) -> PiecewiseModel:
        """The smooth model, unless it misses some points and one of several pieces does better."""
        rows = np.flatnonzero(np.isfinite(self._values))
        weights = np.where(self._tail[rows] == sign, 1.0, 0.3)
        seen = self._variates(self._points[rows][:, self._columns])
        fit = MetricFit(seen, self._values[rows], weights, self._drawn[rows])
        smooth = fit.smooth()
        if np.abs(fit.misfit(smooth)).max() < _MISFIT:
            return smooth
        # A symmetric nominal lies on a kink, and so does a point on an axis that has its value.
        kinked = ~fit.drawn & (fit.values == self._values[0])
        if not self._probed:
            self._probe(int(rows[np.where(kinked, -np.inf, sign * fit.values).argmax()]))
        while self._probes:
            if exact := fit.exact(self._probes):
                return exact
            planes = fit.planes(self._probes)
            # Judged on the metric's own scale: a logarithm would point at its least values.
            foreseen = np.array([planes.transform.undo(it) for it in planes(seen).tolist()])
            misfit = np.abs(fit.values - foreseen) / (fit.values[fit.drawn].std() or np.inf)
            misfit[kinked | np.isin(rows, self._probed)] = 0
            # Among planes that are exact, even one that was measured just across a kink shows.
            allowed = np.clip(20 * np.median(misfit[fit.drawn]), _MISFIT / 10, _MISFIT)
            if misfit.max() < allowed or self._allowance <= 0 or not self._patience:
                return min(smooth, planes, fit.bent(planes), key=fit.error)
            self._probe(int(rows[misfit.argmax()]))
        return smooth

    def _probe(self, row: int) -> None:
        """Measure the tangent plane at a point: by a few perturbations, if few variables matter."""
        size, point, value = len(self._columns), self._points[row], float(self._values[row])
        turned = np.linalg.qr(self._rng.standard_normal((size, size)))[0]
        points = np.tile(point, (size, 1))
        points[:, self._columns] += _PROBE_STEP * np.sqrt(size) * turned
        centre = self._variates(point[None, self._columns])[0]
        offsets = self._variates(as_stored(points)[:, self._columns]) - centre
        values, terms = np.zeros(0), np.arange(size)
        for count in [*(count for count in (_FEWEST // 2, _FEWEST) if count < size), size]:
            values = np.append(values, self._evaluate(points[len(values) : count]))
            if count < size and (few := _few_terms(offsets[:count], values - value)).size:
                terms = few
                break
        self._probed.append(row)
        self._allowance -= len(values)
        measured = np.flatnonzero(np.isfinite(values))
        solver = np.zeros((size, len(measured)))
        solver[terms] = np.linalg.pinv(offsets[measured][:, terms], rcond=1e-6)
        probe = GradientProbe(centre, value, offsets[measured], values[measured], solver)
        slopes = [each.plane(BoxCox()).slopes for each in (probe, *self._probes)]
        self._patience -= any(cosine(slopes[0], other) > 0.9 for other in slopes[1:])
        if len(measured):
            self._probes.append(probe)

    def _sample(self, modelled: Floats, sign: float) -> tuple[Floats, Floats]:
        """Simulate points of a tail, with fresh draws of the variables that are not modelled."""
        points = self._rng.standard_normal((len(modelled), self._points.shape[1]))
        points[:, self._columns] = modelled
        points = as_stored(points)
        values = self._evaluate(points)
        self.note(points, values, sign)
        return points[:, self._columns], values

    def _reach(
        self, die: Floats, model: PiecewiseModel, sign: float, tail: CorrectedTail
    ) -> tuple[Floats, float]:
        """The multiple of `die` that has the quantile, by secants, and its simulated value."""
        wanted = tail.quantile(self._sigma)
        tolerance = 0.003 * (tail.quantile(self._sigma + 0.5) - tail.quantile(self._sigma - 0.5))
        inner, outer = self._height(model, sign)(np.outer([0.99, 1.01], die))
        scale, slope, tried = 1.0, (outer - inner) / 0.02, list[tuple[float, float, float]]()
        for _ in range(8):
            value = self._evaluate(self._whole(scale * die[None]))
            gap = wanted - sign * float(model.transform(value)[0])
            if np.isnan(gap):
                scale *= 0.95
                continue
            if tried and scale != tried[-1][1]:
                slope = (tried[-1][0] - gap) / (scale - tried[-1][1])
            tried.append((gap, scale, float(value[0])))
            if abs(gap) <= tolerance or not slope:
                break
            scale *= float(np.clip(1 + gap / slope / scale, 0.5, 1.5))
        _, scale, found = min(tried, key=lambda each: abs(each[0]), default=(0, 1.0, nan))
        return scale * die, found

    def _doubts(
        self, model: PiecewiseModel, sign: float, population: TailPopulation, value: float
    ) -> Iterator[str]:
        """What the simulated dies say against the quantile."""
        depth = population.sigma_of(self._height(model, sign)(self._points[:, self._columns]))
        distance, typical = np.linalg.norm(self._points, axis=1), np.sqrt(self._points.shape[1])
        likely = (distance < max(self._sigma + 0.6, typical + 1)) | (self._tail == sign)
        if lacking := int(np.sum(np.isnan(self._values) & likely & (depth < self._sigma))):
            yield f"{counted(lacking, 'die')} about as likely had no value, which may be worse"
        beyond = sign * (self._values - value) > 1e-3 * np.nanstd(self._values)
        unforeseen = beyond & (depth < self._sigma - 2) & (distance < self._sigma + typical)
        if count := int(unforeseen.sum()):
            yield f"{counted(count, 'die')} went beyond it in a way that was not followed up"

    def _height(self, model: PiecewiseModel, sign: float) -> Height:
        return lambda points: sign * model(self._variates(points))

    def _faces(self, model: PiecewiseModel, sign: float, *, together: bool) -> Height:
        """In this tail of the model either any piece is enough, or all must go far `together`.

        If it is as asked, the faces are the pieces; if not, the whole model is the one face.
        """
        if (sign == model.sign) == together:
            return lambda points: sign * model(self._variates(points))[None]
        return lambda points: sign * model.each(self._variates(points))

    def _variates(self, points: Floats) -> Floats:
        """A circuit is smooth in a uniform variable, but not in the normal behind it."""
        variates = points.copy() if self._bounded else points
        for column, variable in self._bounded:
            variates[:, column] = variable.variate(points[:, column])
        return variates

    def _whole(self, modelled: Floats) -> Floats:
        points = np.zeros((len(modelled), self._points.shape[1]))
        points[:, self._columns] = modelled
        return as_stored(points)

    def _evaluate(self, points: Floats) -> Floats:
        return self._pilot.evaluate(as_stored(points))[:, self._metric]


def _few_terms(offsets: Floats, changes: Floats) -> Ints:
    """The one or two variables that explain the `changes`, if any do."""
    changes = np.nan_to_num(changes)
    alike = np.abs([cosine(column, changes) for column in offsets.T])
    if changes.any() and alike.max() > 0.9997:
        return np.array([alike.argmax()])
    if len(changes) >= _FEWEST and (fit := fit_sparse(offsets, changes, most=2)).explained > 0.9995:
        return fit.terms
    return np.zeros(0, np.int64)


def as_stored(points: Floats) -> Floats:
    """Rounded as the store rounds them."""
    return points.astype(np.float32).astype(np.float64)
