"""What a stratified sample is worth, judged from independent replicates of it."""

import numpy as np
from scipy.special import ndtri, stdtrit

from orchestrator.arrays import Bools
from orchestrator.estimators.estimate import CONFIDENCE

# With fewer events than this, the replicates' spread is too coarse to prove any gain.
_FEW = 10
# Counts are whole numbers, so replicates can agree by luck: allow for a coin toss in each.
_ROUNDING = 0.25
# A rule that stops on a short interval favours the looks at which replicates agree by chance.
_CONFIDENCE_AT_LOOKS = 0.999


def effective_trials(events: Bools, replicates: int, *, repeated: bool = False) -> float:
    """The number of independent trials whose binomial interval fits `events`.

    Sample i belongs to replicate i modulo `replicates`. The replicates' variance sets the number,
    which Student's t then shrinks for how few they are (Korn and Graubard, "Confidence intervals
    for proportions with small expected number of positive counts estimated from survey data").
    Under `repeated` looks, a gain over independent trials must be proven far more firmly.
    """
    total, count = len(events), int(events.sum())
    rarer = min(count, total - count)
    if rarer == 0 or total <= replicates:
        return float(total)
    member = np.arange(total) % replicates
    excess = np.bincount(member, weights=events) - np.bincount(member) * count / total
    spread = float(excess @ excess) / (replicates - 1)
    binomial = count * (total - count) / total / replicates
    no_gain = total / max(spread / binomial, 1.0)
    if rarer < _FEW:
        return no_gain
    level = (1 + (_CONFIDENCE_AT_LOOKS if repeated else CONFIDENCE)) / 2
    doubt = float(stdtrit(replicates - 1, level) / ndtri(level)) ** 2
    proven = total * binomial / (max(spread, min(_ROUNDING, binomial)) * doubt)
    return max(proven, no_gain) if repeated else proven
