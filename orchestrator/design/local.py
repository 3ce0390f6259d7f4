"""The best sizes near a design, by a model of how its margins and its cost follow them.

Margins are linear in the coordinates. Spreads are power means, which is exact for Pelgrom's law
and otherwise gives the caution of a convex separable approximation (Fleury and Braibant, 1986).
SLSQP solves the model, and parameters with steps are then fixed one at a time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import approx_fprime, minimize

from orchestrator.arrays import Floats
from orchestrator.design.candidates import AssessedDesign
from orchestrator.design.margins import combined_sigma
from orchestrator.design.space import DesignSpace, Sizes

TOLERANCE = 0.01
"""A design so many sigmas short of the aim has reached it."""


def rank(sigma: float, cost: float, aim: float) -> tuple[float, float]:
    """Less is better: first reach the aim, and then save."""
    return (0, cost) if sigma >= aim - TOLERANCE else (1, -sigma)


@dataclass(frozen=True, slots=True)
class DesignSlopes:
    """By coordinate, in the last axis: of the margins, the spreads' logarithms and the metrics."""

    margins: Floats
    spreads: Floats
    nominals: Floats

    @classmethod
    def between(
        cls, space: DesignSpace, centre: AssessedDesign, others: Sequence[AssessedDesign | None]
    ) -> Self:
        """From one design along each coordinate. What cannot be measured is taken as level."""
        columns = []
        for at, other in enumerate(it or centre for it in others):
            step = (space.coordinates(other.sizes) - space.coordinates(centre.sizes))[at] or 1.0
            pairs = list(zip(centre.worst, other.worst, strict=True))
            changes = (
                [new.margin - old.margin for old, new in pairs],
                [0 if a.steady or b.steady else np.log(b.spread / a.spread) for a, b in pairs],
                _nominals(other) - _nominals(centre),
            )
            columns.append([np.nan_to_num(np.array(change) / step) for change in changes])
        margins, spreads, nominals = (np.stack(it, axis=-1) for it in zip(*columns, strict=True))
        return cls(margins, np.clip(spreads, -4, 4), nominals)


class LocalModel:
    """Agrees with `centre` at its sizes."""

    def __init__(self, space: DesignSpace, centre: AssessedDesign, slopes: DesignSlopes) -> None:
        self._space, self._centre, self._slopes = space, centre, slopes
        self._origin, self._nominal = space.coordinates(centre.sizes), _nominals(centre)
        figures = [(it.margin, it.spread, it.correction) for it in centre.worst]
        self._margin, self._spread, self._correction = np.array(figures).T
        self._power = np.abs(slopes.spreads).sum(axis=1)
        self._shares = np.abs(slopes.spreads) / np.where(self._power, self._power, 1)[:, None]

    def best(self, limits: Floats, aim: float) -> Sizes:
        """Within `limits`, as shares of each span: the cheapest that reach `aim`, or the safest."""
        parameters, sizes = self._space.parameters, self._centre.sizes
        bounds = np.array(
            [
                [it.coordinate(it.moved(value, way * limit)) for way in (-1, 1)]
                for it, value, limit in zip(parameters, sizes, limits, strict=True)
            ]
        )
        point = self._solve(self._origin, bounds, aim)
        coarseness = [
            (it.step or 0) / (abs(x) or 1) for it, x in zip(parameters, sizes, strict=True)
        ]
        for at in np.argsort(coarseness)[::-1][: np.count_nonzero(coarseness)]:
            it, choices = parameters[at], []
            for way in (-0.499, 0.499):
                value = it.allowed(it.value(point[at]) + way * (it.step or 0))
                fixed = bounds.copy()
                fixed[at] = it.coordinate(value)
                choices.append((self._solve(point, fixed, aim), fixed))
            point, bounds = min(choices, key=lambda choice: self._rank(choice[0], aim))
        values = self._space.values(point)
        return tuple(it.allowed(value) for it, value in zip(parameters, values, strict=True))

    def promises(self, sizes: Sizes, aim: float) -> bool:
        """Whether these sizes should be enough of a gain on the centre to be worth trying."""
        point, centre = self._space.coordinates(sizes), self._centre
        sigma = combined_sigma(self._sigmas(point))
        if centre.sigma < aim - TOLERANCE:
            return sigma > centre.sigma + max(TOLERANCE, 1e-3 * abs(centre.sigma)) / 2
        return sigma >= aim - TOLERANCE and self._cost(point) < centre.cost - 3e-3 * abs(
            centre.cost
        )

    def _sigmas(self, point: Floats) -> Floats:
        move = point - self._origin
        margins = self._margin + self._slopes.margins @ move
        mean = 1 + (self._shares * np.expm1(np.sign(self._slopes.spreads) * move)).sum(axis=1)
        # Where the nominal fails, a wider spread would pass for a gain.
        spreads = self._spread * np.where(margins > 0, mean**self._power, 1)
        sigmas: Floats = margins / spreads + self._correction
        return sigmas

    def _cost(self, point: Floats) -> float:
        values = (self._nominal + self._slopes.nominals @ (point - self._origin)).tolist()
        names = self._centre.nominals
        nominals = [dict(zip(n, v, strict=False)) for n, v in zip(names, values, strict=True)]
        return self._space.cost(self._space.values(point), nominals)

    def _rank(self, point: Floats, aim: float) -> tuple[float, float]:
        return rank(combined_sigma(self._sigmas(point)), self._cost(point), aim)

    def _all_sigmas(self, point: Floats) -> Floats:
        """The optimiser is shown each limit too, since their combination has sharp bends."""
        sigmas = self._sigmas(point)
        return np.append(sigmas, combined_sigma(sigmas))

    def _solve(self, start: Floats, bounds: Floats, aim: float) -> Floats:
        start = np.clip(start, *bounds.T)
        if (bounds[:, 0] == bounds[:, 1]).all():
            return start
        now = float(self._all_sigmas(start)[-1])
        steepness = np.linalg.norm(approx_fprime(start, self._all_sigmas, 1e-7), axis=1) + 1
        points = [start]
        if now < aim:  # the last unknown is the gain in sigmas
            unit = float(steepness[-1])
            safest = _slsqp(
                lambda x: -x[-1],
                lambda x: (self._all_sigmas(x[:-1]) - now - unit * x[-1]) / steepness,
                np.append(start, 0.0),
                np.vstack([bounds, [0, (aim + 1 - now) / unit]]),
            )
            points.append(safest[:-1])
        if self._all_sigmas(points[-1])[-1] >= aim:
            slope = float(np.linalg.norm(approx_fprime(points[-1], self._cost, 1e-7))) or 1.0
            cheapest = _slsqp(
                lambda x: (self._cost(x) - self._centre.cost) / slope,
                lambda x: (self._all_sigmas(x) - aim) / steepness,
                points[-1],
                bounds,
            )
            points.append(cheapest)
        return min(points, key=lambda point: self._rank(point, aim))


def _slsqp(
    objective: Callable[[Floats], float],
    slack: Callable[[Floats], Floats],
    start: Floats,
    bounds: Floats,
) -> Floats:
    constraints, options = {"type": "ineq", "fun": slack}, {"maxiter": 60, "ftol": 1e-7}
    found = minimize(
        objective, start, method="SLSQP", bounds=bounds, constraints=constraints, options=options
    ).x
    return np.clip(found, *bounds.T) if np.isfinite(found).all() else start


def _nominals(design: AssessedDesign) -> Floats:
    """Corners by metrics, padded with NaN where a corner has fewer."""
    table = np.full((len(design.nominals), max(map(len, design.nominals))), np.nan)
    for row, metrics in zip(table, design.nominals, strict=True):
        row[: len(metrics)] = list(metrics.values())
    return table
