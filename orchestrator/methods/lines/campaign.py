"""Lines in stages, until the estimate is precise enough, and every reason to doubt it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.importance import relative_error
from orchestrator.methods.lines.aiming import Aim
from orchestrator.methods.lines.bundle import Bundle
from orchestrator.methods.lines.plane import Space
from orchestrator.methods.lines.roots import find_roots
from orchestrator.methods.lines.tally import Tally, effective_lines, estimate
from orchestrator.methods.rare.findings import Findings
from orchestrator.methods.rare.ledger import Ledger, Search, Trials

_FIRST_LINES = 100
_LEAST_LINES = 4
"""Through each plane, in each stage."""
_STAGES = 30
_MOST_CELLS = 20_000_000
# Below the first, an interval of skewed terms stops covering; the second is asked before stopping.
_LEAST_EFFECTIVE, _ENOUGH_EFFECTIVE = 12, 50
_DEVIATIONS = 8


def sample_lines(
    aims: Sequence[Aim],
    space: Space,
    findings: Findings,
    precision: float,
    rng: np.random.Generator,
) -> list[Tally]:
    ledger = findings.ledger
    tallies = [Tally(aim.plane) for aim in aims]
    # Fixed beforehand, since following the terms would bias them. The lesser planes are favoured.
    shares = np.array([aim.plane.tail.probability for aim in aims]) ** 0.7
    shares /= shares.sum()
    costs, wanted = np.array([aim.cost for aim in aims]), float(_FIRST_LINES)
    for stage in range(_STAGES):
        # Searches vary in cost, so some of the budget is held back for those that run long.
        affordable = (0.8 * ledger.left - 4) / (shares @ costs)
        lines = min(wanted, affordable, max(_MOST_CELLS // space.process.size, _FIRST_LINES))
        counts = np.maximum(np.floor(shares * lines), _LEAST_LINES if stage else 2).astype(int)
        if stage and counts @ costs > 0.8 * ledger.left - 4:
            break
        _add_lines(tallies, counts.tolist(), (counts * costs).tolist(), space, ledger, rng)
        found, drawn = estimate(tallies), sum(map(len, tallies))
        findings.trace(found)
        costs = np.array([max(tally.simulations / len(tally), 0.5) for tally in tallies])
        shortfall = max(
            (relative_error(found) / precision) ** 2,
            _ENOUGH_EFFECTIVE / max(effective_lines(tallies), 1.0),
        )
        if shortfall <= 1:
            break
        wanted = drawn * float(np.clip(1.2 * shortfall - 1, 0.3, 4))
    return tallies


def _add_lines(
    tallies: Sequence[Tally],
    counts: Sequence[int],
    costs: Sequence[float],
    space: Space,
    ledger: Ledger,
    rng: np.random.Generator,
) -> None:
    planes, left = [tally.plane for tally in tallies], ledger.left

    def search(tally: Tally, count: int, cost: float) -> Search[None]:
        normals = rng.standard_normal((count, space.process.size))
        bundle = Bundle.draw(tally.plane, planes, space, normals)
        tally.add(bundle, (yield from find_roots(bundle, int(left * cost / sum(costs)), rng)))

    searches = [search(*each) for each in zip(tallies, counts, costs, strict=True)]
    ledger.together(searches, until=ledger.samples)


def conclude(tallies: Sequence[Tally], pilot: Trials, findings: Findings) -> Estimate:
    found, effective = estimate(tallies), effective_lines(tallies)
    counted = clopper_pearson(int(pilot.failed.sum()), len(pilot), confidence=0.999)
    if found.estimate == 0:
        findings.doubt("no line reached a failure. Use high-sigma or scaled-sigma.")
        found = replace(found, high=counted.high)
    elif found.high < counted.low or found.low > counted.high:
        findings.doubt(
            f"it contradicts the {pilot.failed.sum()} failures among {len(pilot)} plain samples. "
            "Use monte-carlo."
        )
        found = Estimate(found.estimate, min(found.low, counted.low), max(found.high, counted.high))
    elif effective < _LEAST_EFFECTIVE:
        findings.doubt(
            f"it rests on the equivalent of {max(effective, 1):.0f} lines, since the boundary is "
            "far from flat or its direction is poorly known. Raise 'samples', or use high-sigma."
        )
    if errors := sum(tally.errors for tally in tallies):
        findings.warnings.append(
            f"{errors} points on the lines could not be simulated, and count as failures. If that "
            "also happens near the nominal, the estimate is too low."
        )
    findings.diagnostics |= {"lines": sum(map(len, tallies)), "effective_samples": effective}
    findings.details["regions"] = sorted(
        (_describe(tally, found.estimate, findings.ledger) for tally in tallies),
        key=lambda region: -region["share"],
    )
    return found


def _describe(tally: Tally, total: float, ledger: Ledger) -> dict[str, Any]:
    plane, problem = tally.plane, ledger.problem
    point = plane.design_point
    largest = np.argsort(-np.abs(point), kind="stable")[:_DEVIATIONS]
    return {
        "cause": "no margin" if plane.limit is None else str(problem.limits[plane.limit]),
        "share": min(tally.probability / total, 1.0) if total else 0.0,
        "distance": float(np.linalg.norm(point)),
        "sample": None,
        "deviations": [
            {"variable": problem.variables[column].name, "sigmas": float(point[column])}
            for column in largest
            if abs(point[column]) > 0.05 * np.abs(point).max()
        ],
        "lines": len(tally),
        "saddle_point": plane.tail.probability,
    }
