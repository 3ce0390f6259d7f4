"""A model of one metric, cheap enough to sample in place of the circuit.

After a Box-Cox transformation (Box and Cox, 1964) the metric is one sparse quadratic, or else the
largest or the least of several. Those start as tangent planes, and each is then fitted again to the
points where it rules, as in Magnani and Boyd's piecewise-linear fitting (2009). Generalised
cross-validation chooses among them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, combinations

import numpy as np
from scipy.linalg import orth
from scipy.optimize import minimize_scalar

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.estimators.sigma import normal_scores
from orchestrator.estimators.sparse import fit_sparse

_CROSSED = 16
"""The strongest variables, whose products are tried as terms."""
_SPARE = 8
"""The points that a fit of all terms must leave over."""
_EXACT = 1e-4
_MOST_BEND = 0.1
_TINY = 1e-100


@dataclass(frozen=True, slots=True)
class BoxCox:
    """An increasing map: a power of the distance from `origin`, or for 0 its logarithm."""

    power: float = 1.0
    origin: float = 0.0
    side: float = 1.0
    """1 if the values lie above the origin, and -1 if below."""

    def __call__(self, values: Floats) -> Floats:
        if self.power == 1:
            return values
        gap = np.maximum(self.side * (values - self.origin), _TINY)
        mapped: Floats = self.side * (gap**self.power / self.power if self.power else np.log(gap))
        return mapped

    def undo(self, mapped: float) -> float:
        if self.power == 1:
            return mapped
        if self.power:
            gap = max(self.side * mapped * self.power, _TINY) ** (1 / self.power)
        else:
            gap = np.exp(min(self.side * mapped, 300))
        return float(self.origin + self.side * gap)


@dataclass(frozen=True, slots=True)
class QuadraticPiece:
    """A constant, a slope for each variable, and a coefficient for each of some `pairs`."""

    constant: float
    slopes: Floats
    pairs: Ints
    products: Floats

    def __call__(self, points: Floats) -> Floats:
        size = len(self.slopes)
        if len(self.pairs) > 2 * size:
            matrix = np.zeros((size, size))
            matrix[self.pairs[:, 0], self.pairs[:, 1]] = self.products
            bend = np.einsum("ij,ij->i", points @ matrix, points)
        else:
            bend = _products(points, self.pairs) @ self.products
        heights: Floats = self.constant + points @ self.slopes + bend
        return heights


@dataclass(frozen=True, slots=True)
class GradientProbe:
    """A point and some near it. `solver` turns the changes in their values into a gradient."""

    centre: Floats
    value: float
    offsets: Floats
    nearby: Floats
    solver: Floats

    def plane(self, transform: BoxCox) -> QuadraticPiece:
        height = float(transform(np.array(self.value)))
        slopes = self.solver @ (transform(self.nearby) - height)
        constant = height - float(slopes @ self.centre)
        return QuadraticPiece(constant, slopes, np.zeros((0, 2), np.int64), np.zeros(0))


@dataclass(frozen=True, slots=True)
class PiecewiseModel:
    """The transformed metric: the largest of the `pieces` for a `sign` of 1, the least for -1."""

    transform: BoxCox
    pieces: tuple[QuadraticPiece, ...]
    sign: float = 1.0
    terms: int = 0
    """How many coefficients were fitted to the observations."""

    def each(self, points: Floats) -> Floats:
        """Pieces by points."""
        return np.array([piece(points) for piece in self.pieces])

    def __call__(self, points: Floats) -> Floats:
        heights: Floats = self.sign * (self.sign * self.each(points)).max(axis=0)
        return heights


@dataclass(frozen=True)
class MetricFit:
    """Fits models to the finite `values` that a metric has at `points`."""

    points: Floats
    values: Floats
    weights: Floats
    drawn: Bools
    """The points that were drawn at random, whose values tell the metric's spread."""

    def misfit(self, model: PiecewiseModel) -> Floats:
        """The error at each point, in units of the metric's spread."""
        mapped = model.transform(self.values)
        low, high = np.quantile(mapped[self.drawn], [0.16, 0.84])
        misfit: Floats = (mapped - model(self.points)) / ((high - low) / 2 or np.ptp(mapped))
        return misfit

    def error(self, model: PiecewiseModel) -> float:
        """The RMS misfit to be expected at new points."""
        mean_square = np.average(self.misfit(model) ** 2, weights=self.weights**2)
        return float(np.sqrt(mean_square) / max(1 - model.terms / len(self.values), 1e-3))

    def smooth(self) -> PiecewiseModel:
        """The best single quadratic."""
        models = []
        for transform in chain(self._transforms(), self._floors()):
            piece, terms = self._quadratic(transform(self.values), np.ones_like(self.drawn))
            models.append(PiecewiseModel(transform, (piece,), terms=terms))
            if self.error(models[-1]) < _EXACT:
                break
        return min(models, key=self.error)

    def exact(self, probes: Sequence[GradientProbe]) -> PiecewiseModel | None:
        """A quadratic with every product, if the probes' dies settle it and it fits them all.

        A sum of squared differences has too many products for the pilot alone to tell.
        """
        points = np.vstack([self.points, *(it.centre + it.offsets for it in probes)])
        values = np.concatenate([self.values, *(it.nearby for it in probes)])
        size = points.shape[1]
        if len(points) < (size + 1) * (size + 2) // 2 + _SPARE:
            return None
        pairs = np.column_stack(np.triu_indices(size))
        features = np.column_stack([np.ones(len(points)), points, _products(points, pairs)])
        for transform in (BoxCox(), *[BoxCox(2)] * bool(values.min() >= 0)):
            mapped = transform(values)
            solved, _, rank, _ = np.linalg.lstsq(features, mapped, rcond=1e-6)
            if rank == len(solved) and np.std(mapped - features @ solved) < 1e-5 * mapped.std():
                slopes, products = np.split(solved[1:], [size])
                piece = QuadraticPiece(float(solved[0]), slopes, pairs, products)
                return PiecewiseModel(transform, (piece,), terms=len(solved))
        return None

    def planes(self, probes: Sequence[GradientProbe]) -> PiecewiseModel:
        """The best envelope of tangent planes, less those that were measured across a kink."""
        envelopes = (
            self._envelope(transform, [probe.plane(transform) for probe in probes], sign)
            for transform in self._transforms()
            for sign in (1.0, -1.0)
        )
        best = min(envelopes, key=self.error)
        for piece in best.pieces:
            if others := tuple(other for other in best.pieces if other is not piece):
                best = min(best, replace(best, pieces=others), key=self.error)
        return best

    def bent(self, planes: PiecewiseModel) -> PiecewiseModel:
        """Each plane, corrected where it rules."""
        mapped, model = planes.transform(self.values), planes
        for _ in range(2):
            ruler = (model.sign * model.each(self.points)).argmax(axis=0)
            pieces, spent = list(planes.pieces), 0
            for index, plane in enumerate(planes.pieces):
                if (own := ruler == index).sum() >= _SPARE:
                    more, terms = self._quadratic(mapped - plane(self.points), own)
                    constant, slopes = plane.constant + more.constant, plane.slopes + more.slopes
                    pieces[index] = replace(more, constant=constant, slopes=slopes)
                    spent += terms
            model = replace(planes, pieces=tuple(pieces), terms=spent)
        return model

    def _envelope(
        self, transform: BoxCox, planes: list[QuadraticPiece], sign: float
    ) -> PiecewiseModel:
        """No true piece sticks out of the metric, so those that do most are left out first."""
        excess = sign * (np.array([it(self.points) for it in planes]) - transform(self.values))
        order = np.argsort(excess.max(axis=1), kind="stable")
        errors = np.maximum.accumulate(excess[order]) ** 2 @ self.weights**2
        kept = np.sort(order[: len(order) - int(errors[::-1].argmin())])
        return PiecewiseModel(transform, tuple(planes[at] for at in kept.tolist()), sign)

    def _transforms(self) -> Iterator[BoxCox]:
        yield BoxCox()
        middle = float(np.median(self.values[self.drawn]))
        for side in (1.0, -1.0):
            end = side * float((side * self.values).min())
            powers = (0, 2, 0.5, -1) if side * end > 0 else (2, 0.5) if end == 0 else ()
            yield from (BoxCox(power, 0.0, side) for power in powers)
            if end != middle:
                yield from (BoxCox(0, end + far * (end - middle), side) for far in (0.03, 0.3, 3))

    def _floors(self) -> Iterator[BoxCox]:
        """For each side, the logarithm from that floor which leaves the metric most linear."""
        rows, size = self.points.shape
        if rows <= size + _SPARE:
            return
        basis = orth(np.column_stack([np.ones(rows), self.points]))
        middle = float(np.median(self.values[self.drawn]))

        def logarithm(far: float, side: float) -> BoxCox:
            end = side * float((side * self.values).min())
            return BoxCox(0, end + np.exp(far) * (end - middle), side)

        def bend(far: float, side: float) -> float:
            mapped = logarithm(far, side)(self.values)
            return float(np.std(mapped - basis @ (basis.T @ mapped)) / (mapped.std() or 1))

        for side in (1.0, -1.0):
            best = minimize_scalar(bend, bounds=(-14, 4), args=(side,), options={"xatol": 1e-4})
            if 0 < best.fun < _MOST_BEND:
                yield logarithm(best.x, side)

    @cached_property
    def _pairs(self) -> Ints:
        """Every square, and then the products of the strongest variables."""
        scores, size = normal_scores(self.values), self.points.shape[1]
        squares = self.points**2 - (self.points**2).mean(axis=0)
        strength = np.abs(scores @ self.points) + np.abs(scores @ squares) / 3
        strongest = np.sort(np.argsort(-strength)[:_CROSSED]).tolist()
        return np.array([*((it, it) for it in range(size)), *combinations(strongest, 2)])

    def _quadratic(self, response: Floats, rows: Bools) -> tuple[QuadraticPiece, int]:
        """Weighted least squares on a few terms, or on all of a kind; also how many it took."""
        points, weights, size = self.points[rows], self.weights[rows], self.points.shape[1]
        features = np.hstack([points, _products(points, self._pairs)])
        centre = np.average(features, axis=0, weights=weights**2)
        mean = float(np.average(response[rows], weights=weights**2))
        left, right = (features - centre) * weights[:, None], (response[rows] - mean) * weights
        counts = sorted({size, 2 * size, features.shape[1]})
        whole = [np.arange(count) for count in counts if count + _SPARE < len(points)]
        least, coefficients = np.inf, np.zeros(features.shape[1])
        for terms in (fit_sparse(left, right).terms, *whole):
            solved = np.linalg.lstsq(left[:, terms], right)[0]
            error = np.linalg.norm(right - left[:, terms] @ solved) / (len(points) - len(terms) - 1)
            if error < 0.8 * least:  # many more terms have to earn their place
                least, coefficients = float(error), np.zeros(features.shape[1])
                coefficients[terms] = solved
            if error * len(points) <= 1e-7 * np.linalg.norm(right):
                break
        used = np.flatnonzero(coefficients[size:])
        constant = mean - float(centre @ coefficients)
        piece = QuadraticPiece(
            constant, coefficients[:size], self._pairs[used], coefficients[size:][used]
        )
        return piece, int(np.count_nonzero(coefficients)) + 1


def _products(points: Floats, pairs: Ints) -> Floats:
    return points[:, pairs[:, 0]] * points[:, pairs[:, 1]]
