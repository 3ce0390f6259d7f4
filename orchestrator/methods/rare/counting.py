"""Plain Monte Carlo, for when a rare-event method finds that failure is not rare."""

import numpy as np

from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.importance import relative_error
from orchestrator.methods.draws import generator
from orchestrator.methods.problem import Result
from orchestrator.methods.rare.findings import Failures, Findings

_FIRST = 400
_LARGEST = 20_000


def count_failures(findings: Findings, precision: float) -> Result:
    """Spend what is left of the budget on plain draws, until `precision` is reached."""
    ledger = findings.ledger
    rng, first = generator(ledger.problem.seed, "counting"), ledger.spent
    margins, errored, wanted = [], [], _FIRST
    while count := min(wanted, ledger.left, _LARGEST):
        trials = ledger.simulate(rng.standard_normal((count, ledger.process.size)))
        margins.append(trials.margins[trials.failed])
        errored.append(trials.errored[trials.failed])
        drawn, failures = ledger.spent - first, sum(map(len, errored))
        estimate = clopper_pearson(failures, drawn)
        findings.trace(estimate)
        excess = (relative_error(estimate) / precision) ** 2 - 1
        wanted = int(np.clip(1.1 * excess, 0.1, 3) * drawn) if excess > 0 else 0
    findings.account_for(Failures(np.vstack(margins), np.concatenate(errored), np.ones(failures)))
    findings.note_precision(estimate, precision)
    return findings.result(estimate, np.arange(first, ledger.spent), np.ones(drawn))
