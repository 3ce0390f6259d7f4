"""How many sigmas a design is from each of its limits.

Each way to miss a limit is a worst-case direction among the dies, and the distance to the limit
along it is that of the first-order reliability method (Hasofer and Lind, 1974). The directions
follow the sizes by one gradient at each design. True quantiles find them in the first place, and
correct the distances where a boundary is curved.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from orchestrator.arrays import Floats
from orchestrator.design.quantile import QuantileSearch
from orchestrator.design.stored import Die, StoredCircuit
from orchestrator.design.tail import cosine
from orchestrator.methods.problem import Limit

_HALF, _SLOPE = float(np.log(0.5)), float(np.sqrt(2 / np.pi))
"""The logarithm of the normal's tail at 0, and how fast it falls there."""
_CHORD = 0.5
"""In sigmas, between the two dies that tell a margin's slope."""
_GRADIENT_STEP = 0.2
_FAR = 4.0
"""A limit so many sigmas beyond the nearest is not worth a new gradient."""


@dataclass(frozen=True, slots=True)
class WorstDirection:
    """Along `direction`, a limit's margin is about `margin - spread * sigmas`, near `radius`."""

    corner: str
    limit: Limit
    direction: Die
    radius: float
    correction: float = 0.0
    """The sigmas that the true quantile adds to the distance."""
    margin: float = np.nan
    spread: float = np.nan
    steady: bool = False
    """Whether the dies do not move the metric, so that `spread` is only a safety margin."""

    @property
    def sigma(self) -> float:
        return self.margin / self.spread + self.correction


def combined_sigma(sigmas: Floats | Sequence[float]) -> float:
    """That of the sum of their failure probabilities. Below 0 it goes on along its tangent, so
    that a design that always fails can still be told from a worse one."""
    each = np.asarray(sigmas)
    total = float(logsumexp(np.where(each > 0, log_ndtr(-each), _HALF - _SLOPE * each)))
    return float(-ndtri_exp(total)) if total < _HALF else (_HALF - total) / _SLOPE


def measured(circuit: StoredCircuit, worst: Sequence[WorstDirection]) -> list[WorstDirection]:
    """Each with its margin and spread on this circuit; NaN where a die has no measurement."""
    points = [
        radius * circuit.point(it.direction)
        for it in worst
        for radius in (it.radius - _CHORD, it.radius)
    ]
    found = []
    for it, values in zip(worst, np.split(circuit(np.array(points)), len(worst)), strict=True):
        inner, outer = _margins(circuit, it.limit, values).tolist()
        scale = max(abs(it.limit.value), abs(inner), 1e-30)
        if steady := abs(inner - outer) < 1e-8 * scale:
            margin, spread = min(inner, outer), 1e-4 * scale
        else:
            fall = (inner - outer) / _CHORD  # a margin that rises this way falls the other
            margin, spread = outer + it.radius * fall, abs(fall)
        found.append(replace(it, margin=margin, spread=spread, steady=steady))
    return found


def followed(
    circuit: StoredCircuit, worst: Sequence[WorstDirection], reach: float
) -> list[WorstDirection]:
    """The worst directions of an earlier design, brought up to date on this one."""
    worst = _settled(circuit, worst, reach)
    worst += _settled(circuit, _mirrored(circuit, worst), reach)
    nearest = max(reach - 2, min(it.sigma for it in worst))
    distinct: list[WorstDirection] = []
    for it in worst:
        turned = _turned(circuit, it) if it.sigma < nearest + _FAR or it.steady else it
        own, others = circuit.point(turned.direction), (o for o in distinct if o.limit == it.limit)
        if all(cosine(own, circuit.point(other.direction)) < 0.9 for other in others):
            distinct.append(turned)
    return _settled(circuit, distinct, reach)


def surveyed(
    circuit: StoredCircuit, corner: str, limits: Sequence[Limit], sigma: float, seed: int
) -> list[WorstDirection]:
    """The worst directions of each limit, found afresh from its quantile at `sigma`."""
    search = QuantileSearch(circuit, circuit.about.variables, sigma, seed)
    found = []
    for limit in limits:
        quantile = search.quantile(circuit.about.metrics.index(limit.metric), limit.side)
        dies = [circuit.die(_unit(point)) for point in quantile.dies] or [{}]
        worst = [WorstDirection(corner, limit, die, sigma) for die in dies]
        worst = followed(circuit, worst, sigma + 2)
        if quantile.per_sigma > 0 and not quantile.doubts:
            spare = float(limit.margins(np.array(quantile.value))) / quantile.per_sigma
            correction = sigma + spare - combined_sigma([it.sigma for it in worst])
            # A quantile tells only of a limit that is near it, and only beyond its own error.
            if abs(spare) < 1 and abs(correction) > 2.5 * quantile.error + 0.1 * abs(spare):
                worst = [replace(it, correction=correction) for it in worst]
        found += worst
    return found


def _settled(
    circuit: StoredCircuit, worst: Sequence[WorstDirection], reach: float
) -> list[WorstDirection]:
    """Each measured near its limit, by Newton's steps, or as far out as it has a value."""
    found = []
    for it in measured(circuit, worst) if worst else ():
        furthest = reach
        for _ in range(5):
            if np.isnan(it.margin):
                radius = furthest = max(0.7 * it.radius, _CHORD)
            else:
                radius = min(max(it.margin / it.spread, 1.0), furthest)
                if it.steady or abs(radius - it.radius) < 0.15:
                    break
            [it] = measured(circuit, [replace(it, radius=radius)])
        found.append(it)
    return found


def _mirrored(circuit: StoredCircuit, worst: Sequence[WorstDirection]) -> list[WorstDirection]:
    """The opposite of each direction along which the margin first rises, as that of |x| can."""
    found = []
    for it in worst:
        own = circuit.point(it.direction)
        others = (circuit.point(other.direction) for other in worst if other.limit == it.limit)
        nominal = it.limit.margins(np.array(circuit.about.nominal[it.limit.metric]))
        bent = nominal < it.margin - 0.3 * it.spread
        if bent and all(cosine(own, other) > -0.5 for other in others):
            found.append(replace(it, direction=circuit.die(-own)))
    return found


def _turned(circuit: StoredCircuit, worst: WorstDirection) -> WorstDirection:
    """Towards the steepest descent of the margin, if a die that way is indeed worse."""
    old = circuit.point(worst.direction)
    steps = np.vstack([np.zeros_like(old), _GRADIENT_STEP * np.eye(len(old))])
    margins = _margins(circuit, worst.limit, circuit(worst.radius * old + steps))
    if not (new := _unit(np.nan_to_num(margins[0] - margins[1:]))).any():
        return worst
    choices = np.array([new, _unit(old + new)])
    reached = _margins(circuit, worst.limit, circuit(worst.radius * choices))
    if not (reached < margins[0]).any():
        return worst
    return replace(worst, direction=circuit.die(choices[np.nanargmin(reached)]))


def _margins(circuit: StoredCircuit, limit: Limit, values: Floats) -> Floats:
    return limit.margins(values[:, circuit.about.metrics.index(limit.metric)])


def _unit(vector: Floats) -> Floats:
    return vector / (float(np.linalg.norm(vector)) or 1.0)
