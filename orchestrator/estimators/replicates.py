"""What a stratified sample is worth, judged from independent replicates of it."""

import numpy as np
from scipy.special import ndtri, stdtrit

from orchestrator.arrays import Bools
from orchestrator.estimators.estimate import CONFIDENCE

# With fewer events than this, the replicates' spread is too coarse to prove any gain.
_FEW = 10
# Counts are whole numbers, so replicates can agree by luck: allow for a coin toss in each.
_ROUNDING = 0.25


def effective_trials(events: Bools, replicates: int, *, confidence: float = CONFIDENCE) -> float:
    """The number of independent trials whose binomial interval fits `events`.

    Sample i belongs to replicate i modulo `replicates`. The replicates' variance sets the number,
    which Student's t then shrinks for how few they are (Korn and Graubard, "Confidence intervals
    for proportions with small expected number of positive counts estimated from survey data").
    """
    total, count = len(events), int(events.sum())
    rarer = min(count, total - count)
    if rarer == 0 or total <= replicates:
        return float(total)
    member = np.arange(total) % replicates
    excess = np.bincount(member, weights=events) - np.bincount(member) * count / total
    spread = float(excess @ excess) / (replicates - 1)
    binomial = count * (total - count) / total / replicates
    if rarer < _FEW:
        return total / max(spread / binomial, 1.0)
    level = (1 + confidence) / 2
    doubt = float(stdtrit(replicates - 1, level) / ndtri(level)) ** 2
    return total * binomial / (max(spread, min(_ROUNDING, binomial)) * doubt)
