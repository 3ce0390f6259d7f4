"""Fusion problems whose truth is known, and how many plain samples an error is worth."""

import numpy as np
from scipy.special import gammainc
from scipy.stats import binom

from orchestrator.estimators.fusion.bernoulli import best_strength, yield_interval
from orchestrator.estimators.fusion.curves import kernel_density
from orchestrator.estimators.fusion.density import fuse_density
from orchestrator.estimators.fusion.moments import fuse_moments, shrunk_mean
from orchestrator.estimators.fusion.regression import fuse_regression

GAMMA_SIGMA = 8**0.5
_GAMMA_GRID = np.linspace(0, 30, 301)

SHAPES = {
    "normal": (lambda rng, n: rng.normal(size=n), 0.0, 1.0),
    "uniform": (lambda rng, n: rng.uniform(size=n), 0.5, 12**-0.5),
    "Gamma(8)": (lambda rng, n: rng.gamma(8, size=n), 8.0, GAMMA_SIGMA),
    "lognormal": (
        lambda rng, n: rng.lognormal(sigma=0.7, size=n),
        np.exp(0.245),
        np.exp(0.245) * np.expm1(0.49) ** 0.5,
    ),
}
"""How to draw each distribution; its mean; its standard deviation."""


def samples_worth(error, sizes, plain_errors):
    """The number of samples at which the plain estimate's error is `error`.

    Beyond the sizes that were measured, the error is taken to fall as one over their square root.
    """
    sizes, errors = np.log(sizes), np.log(np.minimum.accumulate(plain_errors))
    within = np.clip(np.log(error), errors[-1], errors[0])
    return float(np.exp(np.interp(-within, -errors, sizes) + 2 * (within - np.log(error))))


def counting_error(truth, total):
    counts = np.arange(total + 1)
    return binom.pmf(counts, total, truth) @ np.abs(counts / total - truth)


def counted_samples_worth(truth, early, total=20):
    """By enumeration: the fewest counted samples with the mean error of `total` fused ones."""
    counts = np.arange(total + 1)
    strengths = np.array([best_strength(early, count, total) for count in counts])
    estimates = (counts + strengths * early) / (total + strengths)
    error = binom.pmf(counts, total, truth) @ np.abs(estimates - truth)
    return next(size for size in range(1, 10_000) if counting_error(truth, size) <= error)


def yield_coverage(early, total, truths):
    """By enumeration: the chance that the interval holds each of `truths`."""
    counts = np.arange(total + 1)
    low, high = np.array([yield_interval(early, count, total) for count in counts]).T
    truths = np.asarray(truths)[:, None]
    return np.sum(binom.pmf(counts, total, truths) * ((low <= truths) & (truths <= high)), axis=1)


def mean_saving(shift, runs, size=5):
    """The ratio of mean square errors, which is the ratio of samples for equal error."""
    rng = np.random.default_rng(1)
    early = rng.normal(size=5000)
    early -= early.mean()
    lates = rng.normal(shift, size=(runs, size))
    fused = np.array([shrunk_mean(early, late)[0] for late in lates])
    return np.mean((lates.mean(axis=1) - shift) ** 2) / np.mean((fused - shift) ** 2)


def moment_coverage(shape, size, shift, stretch, runs):
    """How often the fused mean, the fused std, the plain mean and the plain std are covered."""
    draw, mean, std = SHAPES[shape]
    rng = np.random.default_rng(1)
    truths = (mean + shift * std, stretch * std) * 2
    covered = []
    for _ in range(runs):
        late = truths[0] + stretch * (draw(rng, size) - mean)
        found = fuse_moments(draw(rng, 2000), late)
        intervals = (found.mean.fused, found.std.fused, found.mean.plain, found.std.plain)
        covered.append(
            [i.low <= truth <= i.high for i, truth in zip(intervals, truths, strict=True)]
        )
    return np.mean(covered, axis=0)


def _cdf_error(curve, shift):
    truth = gammainc(8, np.maximum(_GAMMA_GRID - shift, 0))
    return np.sqrt(np.mean((curve.below(_GAMMA_GRID) - truth) ** 2))


def kernel_error(size, runs):
    rng = np.random.default_rng(2)
    return np.mean([_cdf_error(kernel_density(rng.gamma(8, size=size)), 0) for _ in range(runs)])


def density_error(sigmas, runs, *, known=False, size=10, **options):
    """The mean error of the fused CDF of a Gamma(8) that has moved by so many `sigmas`."""
    rng, shift = np.random.default_rng(1), sigmas * GAMMA_SIGMA
    errors = []
    for _ in range(runs):
        early, late = rng.gamma(8, size=5000), rng.gamma(8, size=size) + shift
        found = fuse_density(early, late, shift=shift if known else None, **options)
        errors.append(_cdf_error(found.curve, shift))
    return np.mean(errors)


def model_errors(size, runs, *, change=0.1, offset=0.0, prior=None):
    """The errors of the fused model, least squares and the early model, on 50 inputs."""
    rng, errors = np.random.default_rng(1), []
    for _ in range(runs):
        before = rng.choice([-1, 1], 50) / np.arange(1, 51)
        before /= np.linalg.norm(before)
        after = before * (1 + change * rng.normal(size=50))
        early, late, fresh = (rng.normal(size=(rows, 50)) for rows in (1000, size, 1000))
        found = fuse_regression(
            early,
            early @ before + 0.05 * rng.normal(size=len(early)),
            late,
            offset + late @ after + 0.05 * rng.normal(size=size),
            prior=prior,
        )
        misses = [
            f.model.predict(fresh) - offset - fresh @ after
            for f in (found.fused, found.plain, found.early)
        ]
        errors.append(np.sqrt(np.mean(np.square(misses), axis=1)))
    return np.mean(errors, axis=0)
