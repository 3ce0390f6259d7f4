"""Plain Monte Carlo, for when a rare-event method finds that failure is not rare."""

import numpy as np

from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.importance import relative_error
from orchestrator.methods.draws import generator
from orchestrator.methods.problem import Result
from orchestrator.methods.rare.diagnosis import Diagnosis, Failures

_FIRST, _LARGEST = 400, 20_000
"""Draws in a batch. Larger ones save batches, but overshoot the precision."""


def count_failures(diagnosis: Diagnosis, precision: float) -> Result:
    """Spend what is left of the budget on plain draws, until `precision` is reached."""
    simulator = diagnosis.simulator
    rng, first = generator(simulator.problem.seed, "counting"), simulator.spent
    margins, errored, wanted = [], [], _FIRST
    while count := min(wanted, simulator.left, _LARGEST):
        trials = simulator.simulate(rng.standard_normal((count, simulator.process.size)))
        margins.append(trials.margins[trials.failed])
        errored.append(trials.errored[trials.failed])
        drawn, failures = simulator.spent - first, sum(map(len, errored))
        estimate = clopper_pearson(failures, drawn)
        diagnosis.trace(estimate)
        excess = (relative_error(estimate) / precision) ** 2 - 1
        wanted = int(np.clip(1.1 * excess, 0.1, 3) * drawn) if excess > 0 else 0
    diagnosis.account_for(Failures(np.vstack(margins), np.concatenate(errored), np.ones(failures)))
    diagnosis.note_precision(estimate, precision)
    return diagnosis.result(estimate, np.arange(first, simulator.spent), np.ones(drawn))
