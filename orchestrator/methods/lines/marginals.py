"""The paper's flow: plain samples for the dependence, and lines for each limit's probability.

Two fifths of the simulations are plain. They also show the direction in which each metric moves. A
marginal is counted instead where its lines cannot be trusted or do no better, and all are if any
sample lacks a value. Away from the given limits, a yield surface uses the plain samples' marginals,
stretched to pass through the line-sampled ones.
"""

from dataclasses import dataclass, replace

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.estimate import Estimate
from orchestrator.methods.draws import normals
from orchestrator.methods.line_sampling import from_plain_samples
from orchestrator.methods.problem import Outcomes, Problem
from orchestrator.methods.rare.simulator import Simulator, Trials
from orchestrator.study.methods import METHODS

_LEAST = METHODS["line-sampling"].least
_PLAIN_SHARE = 0.4
_MOST_CELLS = 20_000_000
"""Of the plain samples that are kept whole, to aim the lines by."""
_PRECISION = 0.005
"""Of a limit's rarer side. Beyond this, the copula's error is all that is left."""
_UNMEASURED = "some samples have no value, so the marginals were counted and not line-sampled"
_UNCHECKED = "too rare for the plain samples to confirm; lines sampled its nearest region only"


@dataclass(frozen=True, slots=True)
class Marginals:
    margins: Floats
    """The plain samples by the limits."""
    missed: tuple[Estimate | None, ...]
    """For each limit; None where counting the plain samples does as well."""
    warnings: tuple[str, ...]


def sample_marginals(problem: Problem, samples: int) -> Marginals:
    """Spend `samples`. The plain ones are the first of a Monte Carlo run of that seed."""
    simulator, limits = Simulator(problem, samples), problem.limits
    plain = round(_PLAIN_SHARE * samples)
    pilot = _draw(simulator, plain)
    margins = _drawn_up_to(plain, pilot.margins, simulator)
    left, missed, warnings = simulator.left, list[Estimate | None]([None] * len(limits)), []
    if left < _LEAST * len(limits):
        needed = round(_LEAST * len(limits) / (1 - _PLAIN_SHARE)) + 1
        warnings.append(f"line sampling needs {needed:,} samples, so the marginals were counted")
    elif not np.isnan(margins).any():
        for index, limit in enumerate(limits):
            own = Simulator(
                _one_limit(problem, index, margins), plain + left // (len(limits) - index)
            )
            own.spent = plain  # the plain samples are numbered first
            missed[index], doubts = _line_sampled(own, index, pilot, margins)
            warnings += [f"{limit}: {doubt}" for doubt in doubts]
            left -= own.spent - plain
    # What the lines left over goes to the copula.
    margins = _drawn_up_to(len(margins) + left, margins, simulator)
    if np.isnan(margins).any():
        # Lines would count such a sample against each limit, and the copula once more.
        return Marginals(margins, (None,) * len(limits), (_UNMEASURED,))
    return Marginals(margins, tuple(missed), tuple(warnings))


def _draw(simulator: Simulator, count: int) -> Trials:
    names = [variable.stream for variable in simulator.problem.variables]
    stop = simulator.spent + min(count, max(_MOST_CELLS // len(names), 200))
    return simulator.simulate(normals(simulator.problem.seed, names, simulator.spent, stop))


def _drawn_up_to(count: int, margins: Floats, simulator: Simulator) -> Floats:
    while len(margins) < count:
        margins = np.vstack([margins, _draw(simulator, count - len(margins)).margins])
    return margins


def _sign(margins: Floats) -> int:
    """Lines seek the rarer side, which for a tight limit is that of passing."""
    return -1 if np.mean(margins < 0) > 0.5 else 1


def _one_limit(problem: Problem, index: int, margins: Floats) -> Problem:
    sign = _sign(margins[:, index])

    def evaluate(points: Floats) -> Outcomes:
        outcomes = problem.evaluate(points)
        own = outcomes.margins[:, [index]]
        if sign > 0:
            return Outcomes(own, outcomes.errored)
        return Outcomes(_reversed(own), np.zeros(len(own), dtype=bool))

    return replace(problem, limits=(problem.limits[index],), evaluate=evaluate)


def _reversed(margins: Floats) -> Floats:
    """Negative just where `margins` pass, which they do at zero and do not where missing."""
    return np.where(np.isnan(margins), np.inf, np.nextafter(-margins, -np.inf))


def _line_sampled(
    simulator: Simulator, index: int, pilot: Trials, margins: Floats
) -> tuple[Estimate | None, list[str]]:
    sign, own = _sign(margins[:, index]), pilot.margins[:, [index]]
    own = own if sign > 0 else _reversed(own)
    result = from_plain_samples(
        replace(pilot, margins=own, failed=own[:, 0] < 0), simulator, _PRECISION
    )
    if result is None:
        return None, ["no direction was found for lines, so its marginal was counted"]
    if not result.details["trusted"]:
        return None, ["its lines could not be trusted, so its marginal was counted"]
    found = result.failure if sign > 0 else result.failure.complement()
    counted = clopper_pearson(int(np.sum(margins[:, index] < 0)), len(margins))
    if found.high - found.low >= counted.high - counted.low:
        return None, []
    return found, [] if (own < 0).any() else [_UNCHECKED]
