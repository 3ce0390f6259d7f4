"""Runs a method under many seeds and says how honest, tight and cheap it was."""

from dataclasses import dataclass

import numpy as np

from orchestrator.methods import scaled_sigma
from orchestrator.sampling.prepare import one_blas_thread


@dataclass(frozen=True)
class Calibration:
    coverage: float
    """The share of runs whose interval held the truth."""
    silent: float
    """The share whose interval missed it while the run called itself trusted."""
    doubted: float
    bias: float
    """Of the mean estimate, relative to the truth."""
    width: float
    """The median of high over low."""
    cost: float
    """The median number of simulations."""
    batches: float


def calibrate(method, state, runs):
    """`method` takes a problem and gives a result; the seeds are 1 to `runs`."""
    with one_blas_thread():  # as in a run; more are several times slower on a busy machine
        results = [method(state.problem(seed)) for seed in range(1, runs + 1)]
    estimate, low, high = np.array(
        [(r.failure.estimate, r.failure.low, r.failure.high) for r in results]
    ).T
    covered = (low <= state.truth) & (state.truth <= high)
    trusted = np.array([r.details["trusted"] for r in results])
    return Calibration(
        coverage=covered.mean(),
        silent=np.mean(~covered & trusted),
        doubted=np.mean(~trusted),
        bias=estimate.mean() / state.truth - 1,
        width=np.median(np.divide(high, low, out=np.full(runs, np.inf), where=low > 0)),
        cost=np.median([len(r.weights) for r in results]),
        batches=np.median([r.details["batches"] for r in results]),
    )


def informed_by(earlier, variant="robust"):
    """Bayesian scaled-sigma, each run with a prior of its own from the limit state `earlier`."""
    options = {"samples": 10_000, "precision": 0.1}

    def method(problem):
        first = scaled_sigma.run(earlier.problem(-problem.seed), **options)
        prior = scaled_sigma.prior_of(first.details)
        return scaled_sigma.run(problem, prior=prior, variant=variant, **options)

    return method
