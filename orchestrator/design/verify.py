"""The runs, on draws that the search never saw, that alone decide a design's verdict."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from orchestrator.commands.run import sample_into
from orchestrator.design.stored import RowStore
from orchestrator.methods.draws import generator
from orchestrator.sampling.prepare import Prepared
from orchestrator.store import Run
from orchestrator.study import Method, Study
from orchestrator.study.methods import PRECISION

_FALLBACK = "high-sigma"
_ERRORS = 3.5
"""Standard errors between the aim and the target: two for the interval, and the rest for luck."""
_FINEST = 0.025


def aim_beyond(target: float) -> float:
    """The sigmas to size for, so that a whole interval can lie within a `target` probability.

    They are 2.5% more, which costs 5% of area by Pelgrom's law; but the failure probability is
    lowered by a tenth at least, and need not be by more than 40%.
    """
    wanted = float(log_ndtr(1.025 * ndtri_exp(math.log(target)))) - math.log(target)
    return float(-ndtri_exp(math.log(target) + np.clip(wanted, -0.5, -0.1)))


def verify(prepared: Prepared, sigma: float, store: RowStore, attempt: int) -> list[Run]:
    """A design that is expected to reach `sigma`. The last run is the one that counts."""
    runs, study = [], prepared.study
    for method in _methods(study, float(ndtr(-sigma))):
        label = f"verification-{attempt}-{method.name}"
        store.listener.notice(f"verifying with {method.name}, on fresh draws")
        seed = int(generator(study.seed, label).integers(2**31))
        plan = None if method.adaptive else study.variation.plan
        variation = study.variation.model_copy(update={"plan": plan})
        fresh = study.revised(method=method, seed=seed, variation=variation)
        ready = Prepared(fresh, prepared.models, prepared.remarks)
        runs.append(
            sample_into(store.folder / label, ready, store.cores, store.listener, set_aside=True)
        )
        if runs[-1].summary.verdict != "inconclusive":
            break
    return runs


def _methods(study: Study, expected: float) -> Iterator[Method]:
    """The study's own, unless it has too few samples to decide; then the fallback."""
    own, precision = study.method, PRECISION
    decisive = expected * own.samples > 10
    if study.target:
        target = study.target.failure
        room = abs(math.log(max(expected, 1e-300) / target))
        precision = float(np.clip(room / _ERRORS, _FINEST, PRECISION))
        decisive = abs(expected - target) > 2 * math.sqrt(max(expected, target) / own.samples)
    if own.name == _FALLBACK:
        yield own.model_copy(update={"precision": min(own.precision or precision, precision)})
        return
    if own.adaptive or decisive:
        yield own
    yield Method(name=_FALLBACK, precision=precision, cells=own.cells)
