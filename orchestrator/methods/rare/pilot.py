"""The first batch: the nominal, draws at true and at enlarged sigmas, and two small experiments.

The experiments measure each metric's noise, by third differences (as Moré and Wild, 2011, do), and
whether it is a sum of separate terms, by splitting the variables of some draws in two.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from orchestrator.arrays import Bools, Floats
from orchestrator.estimators.monotone import robust_spread
from orchestrator.methods.draws import generator
from orchestrator.methods.rare.simulator import Simulator, Trials

SCALE = 2.5
"""Of the enlarged draws. Larger reaches rarer failures, but strains the models of the margins."""
_PLAIN, _ENLARGED = 50, 100
"""More of them would fit models of more terms, at a cost that every run pays."""
_SPLIT, _NOISE_LINES = 8, 4
_LEAST_STEP = 0.02
"""In sigmas. A smaller step resolves thinner windows, but shows more of the solver's rounding."""
_COMMON = 4
"""With this many failures among the plain draws, counting them is as cheap as any search."""
_INTERACTION = 0.45
"""Relative to a metric's spread. A sum has none, its logarithm 0.25, and a maximum 0.8."""
_DRIFT, _DRIFT_IF_DEAR, _DEAR = 0.75, 1.6, 60
"""By how many of their own sigmas the draws of a sum must have left the nominal; a magnitude such
as abs(offset) drifts by 1.1. With many variables a false alarm is dear, as each is then probed."""


@dataclass(frozen=True, slots=True)
class Pilot:
    """What the first batch showed."""

    nominal: Trials
    plain: Trials
    enlarged: Trials
    halves: Trials
    """The first plain draws with a random half of their variables at nominal, then the other."""
    steps: Floats
    """For each limit, the perturbation that moves its margin ten times as much as noise does."""

    @classmethod
    def draw(cls, simulator: Simulator, *, until: int) -> "Pilot":
        rng, size = generator(simulator.problem.seed, "pilot"), simulator.process.size
        plain = rng.standard_normal((_PLAIN, size))
        enlarged = SCALE * rng.standard_normal(
            (min(_ENLARGED, (until - simulator.spent) // 3), size)
        )
        half = plain[:_SPLIT] * (rng.random((_SPLIT, size)) < 0.5)
        step = _LEAST_STEP * rng.standard_normal((_NOISE_LINES, size))
        beside = np.vstack([plain[:_NOISE_LINES] + count * step for count in (1, 2, 3)])
        parts = (
            np.zeros((1, size)),
            plain,
            enlarged,
            np.vstack([half, plain[:_SPLIT] - half]),
            beside,
        )
        trials, ends = simulator.simulate(np.vstack(parts)), np.cumsum([0, *map(len, parts)])
        nominal, drawn, scaled, halves, sides = (trials[a:b] for a, b in pairwise(ends))
        return cls(nominal, drawn, scaled, halves, _steps(drawn, sides))

    @property
    def trials(self) -> Trials:
        """All that a model can be fitted to. Second halves are not independent of the rest."""
        return self.plain.join(self.enlarged, self.halves[:_SPLIT])

    @property
    def common(self) -> bool:
        return bool(self.plain.failed.sum() >= _COMMON)

    @property
    def missed_at_nominal(self) -> Bools:
        """By limit. Such a limit can still be rare to miss, as a minimum on a sum of leakages is.

        Rays and design points start from the nominal, so they must ignore it.
        """
        missed: Bools = ~(self.nominal.margins[0] >= 0)
        return missed

    def is_sum(self, limit: int) -> bool:
        """Whether the margin looks like a sum of many terms that all bend the same way."""
        nominal, plain = self.nominal.margins[0, limit], self.plain.margins[:, limit]
        first, second = self.halves.margins[:, limit].reshape(2, -1)
        with np.errstate(invalid="ignore"):
            interaction = plain[:_SPLIT] - first - second + nominal
        enlarged = np.nan_to_num(self.enlarged.margins[:, limit], nan=0.0)
        if not np.isfinite(interaction).all():
            return False
        measured = plain[np.isfinite(plain)]
        least = _DRIFT if self.nominal.points.size < _DEAR else _DRIFT_IF_DEAR
        drift = any(
            abs(np.median(draws) - nominal) > least * robust_spread(draws)
            for draws in (measured, enlarged)
        )
        return bool(drift and interaction.std(ddof=1) < _INTERACTION * measured.std())


def _steps(plain: Trials, sides: Trials) -> Floats:
    """Noise shows in third differences over a tiny step, and rounding as repeated values."""
    steps = np.full(plain.margins.shape[1], 0.1)
    for limit, column in enumerate(plain.margins.T):
        lines = np.vstack([column[:_NOISE_LINES], sides.margins[:, limit].reshape(3, -1)])
        thirds = np.abs([1, -3, 3, -1] @ lines[:, np.isfinite(lines).all(axis=0)])
        measured = np.sort(column[np.isfinite(column)])
        if len(measured) > 10 and len(thirds) and (slope := robust_spread(measured)) > 0:
            spacing = np.diff(measured)
            grain = np.median(spacing[spacing > 0]) if np.mean(spacing == 0) > 0.1 else 0.0
            noise = max(np.median(thirds) / 3, 0.3 * grain)
            steps[limit] = np.clip(10 * noise / slope, _LEAST_STEP, 1)
    return steps
