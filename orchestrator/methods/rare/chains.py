"""A population of samples, driven towards failure by Markov chains.

Each level keeps the worst tenth and regrows it with chains that stay at least that bad, by the
conditional sampling of Papaioannou et al. (2015), which works in any dimension.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from orchestrator.arrays import Floats, Ints
from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.importance import mean_estimate
from orchestrator.methods.draws import generator
from orchestrator.methods.rare.simulator import Simulator, Trials

CHAIN = 10
"""The length of a chain, and so the factor between levels. Longer means fewer, dearer levels."""
_DEEPEST = 16
"""The most levels, which reach 1e-16."""
_ACCEPTANCE = 0.4
"""The share of moves that the step is tuned to. Short steps are accepted often, but go nowhere."""


@dataclass(frozen=True, slots=True)
class Lineage:
    """One population, taken from plain draws as far towards failure as it would go."""

    plain: Ints
    """The sample numbers of those draws."""
    failures: Trials
    """Of the last level."""
    probability: float
    """Of the last level."""
    families: Floats
    """For each plain draw, a term whose mean over the draws is the failure probability."""
    levels: list[dict[str, float]]
    bound: float
    """An upper bound on the failure probability, if nothing failed."""
    stalled: bool


@dataclass(frozen=True, slots=True)
class _Population:
    normals: Floats
    trials: Trials
    families: Ints

    def __getitem__(self, rows: Ints) -> "_Population":
        return _Population(self.normals[rows], self.trials[rows], self.families[rows])

    @staticmethod
    def join(*parts: "_Population") -> "_Population":
        return _Population(
            np.concatenate([part.normals for part in parts]),
            Trials.join(*(part.trials for part in parts)),
            np.concatenate([part.families for part in parts]),
        )


class Chains:
    """Grows one lineage after another, all ranking their samples alike."""

    def __init__(self, simulator: Simulator, pilot: Trials) -> None:
        self._simulator = simulator
        self._rng = generator(simulator.problem.seed, "subset")
        self._sigma_scales = [_sigma_scale(margins) for margins in pilot.margins.T]

    def grow(self, size: int) -> Lineage:
        normals = self._rng.standard_normal((size, self._simulator.process.size))
        plain = self._simulator.simulate(normals)
        population = _Population(normals, plain, np.arange(size))
        probability, step, stalled = 1.0, 0.7, False
        levels: list[dict[str, float]] = []
        while len(levels) < _DEEPEST and self._simulator.left >= size:
            scores = self._scores(population.trials)
            threshold = _threshold(scores)
            seeds = self._rng.permutation(np.flatnonzero(scores < threshold))
            # On a plateau few samples stand out, and their chains would be too long to be of use.
            stalled = len(seeds) < size / (5 * CHAIN)
            if stalled or population.trials.failed[seeds].all():
                break
            probability *= len(seeds) / size
            population, step, acceptance = self._regrow(population[seeds], size, threshold, step)
            levels.append({"probability": probability, "acceptance": acceptance})
        failed = population.trials.failed
        level = mean_estimate(probability * _sizes(population.families, size))
        return Lineage(
            plain.samples,
            population.trials[failed],
            probability,
            probability * _sizes(population.families[failed], size),
            levels,
            # Within a level, only the chains are anywhere near independent.
            level.high * clopper_pearson(0, size // CHAIN if levels else size).high,
            stalled,
        )

    def _scores(self, trials: Trials) -> Floats:
        """The least margin, on a scale common to all limits; negative just for failures."""
        scores = [scale(m) for scale, m in zip(self._sigma_scales, trials.margins.T, strict=True)]
        least = np.min(scores, axis=0)
        return np.where(trials.errored | np.isnan(least), -np.inf, least)

    def _regrow(
        self, current: _Population, size: int, threshold: float, step: float
    ) -> tuple[_Population, float, float]:
        """`size` samples below `threshold`, the step that they ended on, and the share accepted."""
        states, accepted = [current], []
        while count := min(size - sum(len(s.families) for s in states), len(current.families)):
            rows = np.arange(count)
            noise = self._rng.standard_normal((count, self._simulator.process.size))
            normals = np.sqrt(1 - step**2) * current.normals[rows] + step * noise
            moved = _Population(normals, self._simulator.simulate(normals), current.families[rows])
            taken = self._scores(moved.trials) < threshold
            current = _Population.join(moved, current)[np.where(taken, rows, rows + count)]
            states.append(current)
            accepted.append(taken.mean())
            step = float(np.clip(step * np.exp(0.7 * (taken.mean() - _ACCEPTANCE)), 0.01, 1))
        return _Population.join(*states), step, float(np.mean(accepted))


def _sizes(families: Ints, count: int) -> Floats:
    return np.bincount(families, minlength=count).astype(float)


def _threshold(scores: Floats) -> float:
    """What the worst tenth lies below; of many equal scores, all or none, so that it moves on."""
    ordered = np.sort(scores)
    threshold = ordered[len(scores) // CHAIN]
    higher = ordered[ordered > threshold]
    return float(higher[0] if threshold == ordered[0] >= 0 and len(higher) else threshold)


def _sigma_scale(pilot: Floats) -> Callable[[Floats], Floats]:
    """Converts one limit's margins to sigmas, by their ranks among the `pilot`'s.

    On any linear scale, a leakage would seem far from its limit until the last moment.
    """
    measured = np.sort(pilot[np.isfinite(pilot)])
    picked = np.unique(np.linspace(0, len(measured) - 1, min(len(measured), 30)).astype(int))
    marks, first = np.unique(measured[picked], return_index=True)
    if len(marks) < 3:
        return lambda margins: np.where(margins >= 0, np.inf, -np.inf)
    sigmas = ndtri((picked[first] + 0.5) / len(measured))
    slopes = np.diff(sigmas) / np.diff(marks)

    def convert(margins: Floats) -> Floats:
        below, above = np.minimum(margins - marks[0], 0), np.maximum(margins - marks[-1], 0)
        beyond: Floats = slopes[0] * below + slopes[-1] * above
        return beyond + np.asarray(np.interp(margins, marks, sigmas), dtype=np.float64)

    return lambda margins: convert(margins) - convert(np.zeros(1))
