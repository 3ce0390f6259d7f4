"""The failure probability as the mean of the lines' own, with its interval and its doubts.

It is the line-sampling estimator (Koutsourelakis, Pradlwarter and Schuëller, 2004), stratified by
plane, with the plane's saddle-point probability as a control variate. Lines are added in stages
until the estimate is precise enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr, logsumexp

from orchestrator.arrays import Floats
from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.importance import mean_estimate, relative_error
from orchestrator.methods.lines.direction import TriedPlane
from orchestrator.methods.lines.plane import ParallelLines, Plane, VariateSpace
from orchestrator.methods.lines.roots import Roots, find_roots
from orchestrator.methods.rare.diagnosis import Diagnosis
from orchestrator.methods.rare.simulator import Search, Simulator, Trials

# Roots are found only to a tolerance, from margins of six digits.
_LEAST_ERROR = 0.002
# How far from the middle of their last brackets the roots may lie on average, in brackets.
_LEAN = 0.15
_SIGMAS = np.linspace(-14, 14, 281)
_FIRST_LINES = 100
_LEAST_LINES = 4
"""Through each plane, in each stage."""
_STAGES = 30
_MOST_CELLS = 20_000_000
# Below the first, an interval of skewed terms stops covering; the second is asked before stopping.
_LEAST_EFFECTIVE, _ENOUGH_EFFECTIVE = 12, 50
_DEVIATIONS = 8


@dataclass(slots=True)
class LineTerms:
    """The lines through one plane."""

    plane: Plane
    failing: Floats = field(default_factory=lambda: np.zeros(0))
    beyond_plane: Floats = field(default_factory=lambda: np.zeros(0))
    roots: Floats = field(default_factory=lambda: np.zeros(0))
    """Of the lines that cross."""
    doubt: float = 0.0
    simulations: int = 0
    errors: int = 0

    def __len__(self) -> int:
        return len(self.failing)

    def add(self, bundle: ParallelLines, roots: Roots) -> None:
        self.failing = np.append(self.failing, bundle.mass(roots.positions, bundle.stop))
        self.beyond_plane = np.append(self.beyond_plane, bundle.beyond_plane())
        self.roots = np.append(self.roots, roots.positions[roots.crossing])
        self.doubt += float(roots.doubts.sum() + _LEAN * roots.brackets.sum())
        self.simulations += roots.simulations
        self.errors += roots.errors

    def terms(self) -> tuple[Floats, float]:
        """Each line's probability, and the error that they may all share.

        Among bounded variables, lines differ in length and so in probability even where the
        boundary is flat. The saddle point gives the plane's probability without that noise, so each
        line is scaled to it, unless that would cost more in error than it saves.
        """
        mean, flat, tail = self.failing.mean(), self.beyond_plane.mean(), self.plane.tail
        doubt = self.doubt / len(self)
        if mean > 0 and flat > 0:
            relative = 1 + self.failing / mean - self.beyond_plane / flat
            scaled, error = relative * mean * tail.probability / flat, tail.error * mean / flat
            if 2 * scaled.std() + error * np.sqrt(len(self)) < 2 * self.failing.std():
                return scaled, doubt + error
        return self.failing, doubt

    @property
    def probability(self) -> float:
        return float(self.terms()[0].mean())

    @property
    def foreseen_variance(self) -> float:
        """One line's variance over the squared mean, if the roots were normally distributed.

        Where roots spread widely, the few lines that carry the mean are seldom among those drawn,
        and the terms' own variance is far too small.
        """
        if len(self.roots) < 3 or self.plane.widening is not None:
            return 0.0
        chances = log_ndtr(-self.roots.mean() - self.roots.std(ddof=1) * _SIGMAS)
        weights = -(_SIGMAS**2) / 2 - logsumexp(-(_SIGMAS**2) / 2)
        return float(np.expm1(logsumexp(weights + 2 * chances) - 2 * logsumexp(weights + chances)))


def effective_lines(strata: Sequence[LineTerms]) -> float:
    """How many equal lines the sum rests on, as they were drawn or as their roots foretell."""
    terms, floor, _ = _pooled(strata)
    mean = terms.mean()
    return len(terms) / (1 + max(float(np.var(terms / mean)), floor)) if mean > 0 else 0.0


def estimate(strata: Sequence[LineTerms]) -> Estimate:
    terms, floor, shared = _pooled(strata)
    found = mean_estimate(terms, least_variance=floor)
    shared += _LEAST_ERROR * min(found.estimate, 1 - found.estimate)
    return Estimate(found.estimate, max(found.low - shared, 0.0), min(found.high + shared, 1.0))


def _pooled(strata: Sequence[LineTerms]) -> tuple[Floats, float, float]:
    """Terms whose mean is the sum over the planes, and varies as that sum does."""
    lines = sum(map(len, strata))
    each, shared = zip(*(stratum.terms() for stratum in strata), strict=True)
    total = sum(terms.mean() for terms in each)
    pooled = np.concatenate([total + (terms - terms.mean()) * lines / len(terms) for terms in each])
    floor = sum(
        stratum.foreseen_variance * (terms.mean() / (total or 1.0)) ** 2 * lines / len(terms)
        for stratum, terms in zip(strata, each, strict=True)
    )
    return pooled, float(floor), float(sum(shared))


def sample_lines(
    tried: Sequence[TriedPlane],
    space: VariateSpace,
    diagnosis: Diagnosis,
    precision: float,
    rng: np.random.Generator,
) -> list[LineTerms]:
    simulator = diagnosis.simulator
    strata = [LineTerms(each.plane) for each in tried]
    # Fixed beforehand, since following the terms would bias them. The lesser planes are favoured.
    shares = np.array([each.plane.tail.probability for each in tried]) ** 0.7
    shares /= shares.sum()
    costs, wanted = np.array([each.cost for each in tried]), float(_FIRST_LINES)
    for stage in range(_STAGES):
        # Searches vary in cost, so some of the budget is held back for those that run long.
        affordable = (0.8 * simulator.left - 4) / (shares @ costs)
        lines = min(wanted, affordable, max(_MOST_CELLS // space.process.size, _FIRST_LINES))
        counts = np.maximum(np.floor(shares * lines), _LEAST_LINES if stage else 2).astype(int)
        if stage and counts @ costs > 0.8 * simulator.left - 4:
            break
        _add_lines(strata, counts.tolist(), (counts * costs).tolist(), space, simulator, rng)
        found, drawn = estimate(strata), sum(map(len, strata))
        diagnosis.trace(found)
        costs = np.array([max(stratum.simulations / len(stratum), 0.5) for stratum in strata])
        shortfall = max(
            (relative_error(found) / precision) ** 2,
            _ENOUGH_EFFECTIVE / max(effective_lines(strata), 1.0),
        )
        if shortfall <= 1:
            break
        wanted = drawn * float(np.clip(1.2 * shortfall - 1, 0.3, 4))
    return strata


def _add_lines(
    strata: Sequence[LineTerms],
    counts: Sequence[int],
    costs: Sequence[float],
    space: VariateSpace,
    simulator: Simulator,
    rng: np.random.Generator,
) -> None:
    planes, left = [stratum.plane for stratum in strata], simulator.left

    def search(stratum: LineTerms, count: int, cost: float) -> Search[None]:
        normals = rng.standard_normal((count, space.process.size))
        bundle = ParallelLines.draw(stratum.plane, planes, space, normals)
        stratum.add(bundle, (yield from find_roots(bundle, int(left * cost / sum(costs)), rng)))

    searches = [search(*each) for each in zip(strata, counts, costs, strict=True)]
    simulator.together(searches, until=simulator.samples)


def conclude(strata: Sequence[LineTerms], pilot: Trials, diagnosis: Diagnosis) -> Estimate:
    found, effective = estimate(strata), effective_lines(strata)
    counted = clopper_pearson(int(pilot.failed.sum()), len(pilot), confidence=0.999)
    if found.estimate == 0:
        diagnosis.doubt("no line reached a failure. Use high-sigma or scaled-sigma.")
        found = replace(found, high=counted.high)
    elif found.high < counted.low or found.low > counted.high:
        diagnosis.doubt(
            f"it contradicts the {pilot.failed.sum()} failures among {len(pilot)} plain samples. "
            "Use monte-carlo."
        )
        found = Estimate(found.estimate, min(found.low, counted.low), max(found.high, counted.high))
    elif effective < _LEAST_EFFECTIVE:
        diagnosis.doubt(
            f"it rests on the equivalent of {max(effective, 1):.0f} lines, since the boundary is "
            "far from flat or its direction is poorly known. Raise 'samples', or use high-sigma."
        )
    if errors := sum(stratum.errors for stratum in strata):
        diagnosis.warnings.append(
            f"{errors} points on the lines could not be simulated, and count as failures. If that "
            "also happens near the nominal, the estimate is too low."
        )
    diagnosis.diagnostics |= {"lines": sum(map(len, strata)), "effective_samples": effective}
    diagnosis.details["regions"] = sorted(
        (_describe(stratum, found.estimate, diagnosis.simulator) for stratum in strata),
        key=lambda region: -region["share"],
    )
    return found


def _describe(stratum: LineTerms, total: float, simulator: Simulator) -> dict[str, Any]:
    plane, problem = stratum.plane, simulator.problem
    point = plane.design_point
    largest = np.argsort(-np.abs(point), kind="stable")[:_DEVIATIONS]
    return {
        "cause": "no margin" if plane.limit is None else str(problem.limits[plane.limit]),
        "share": min(stratum.probability / total, 1.0) if total else 0.0,
        "distance": float(np.linalg.norm(point)),
        "sample": None,
        "deviations": [
            {"variable": problem.variables[column].name, "sigmas": float(point[column])}
            for column in largest
            if abs(point[column]) > 0.05 * np.abs(point).max()
        ],
        "lines": len(stratum),
        "saddle_point": plane.tail.probability,
    }
