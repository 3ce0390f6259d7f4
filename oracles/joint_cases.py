"""Pairs of metrics with known dependence, some of which no offered copula fits."""

from functools import cache

import numpy as np
from scipy import stats

from oracles import leakage_delay
from orchestrator.estimators.joint.analysis import joint_yield
from orchestrator.estimators.joint.empirical import EmpiricalCopula
from orchestrator.estimators.joint.marginals import Bound
from orchestrator.estimators.joint.selection import fit_copulas
from orchestrator.methods.lines.marginals import sample_marginals
from orchestrator.methods.problem import Limit, Outcomes, Problem


def gaussian(rng, rows, rho=0.6):
    a, b = rng.standard_normal((2, rows))
    return a, rho * a + np.sqrt(1 - rho**2) * b


def clayton(rng, rows, theta=2.0):
    """This and the next two are Marshall and Olkin's mixtures, which use no copula formula."""
    return rng.gamma(1 / theta, size=rows) / rng.exponential(size=(2, rows))


def gumbel(rng, rows, theta=2.0):
    stable = stats.levy_stable(1 / theta, 1).rvs(rows, random_state=rng)
    return stable / rng.exponential(size=(2, rows))


def frank(rng, rows, theta=5.0):
    return rng.logseries(-np.expm1(-theta), rows) / rng.exponential(size=(2, rows))


def student(rng, rows):
    return np.array(gaussian(rng, rows, 0.3)) / np.sqrt(rng.chisquare(2, rows))


def two_lots(rng, rows):
    a, b = gaussian(rng, rows, -0.8)
    lot = 2.5 * (rng.random(rows) < 0.4)
    return a + lot, b + lot


def parabola(rng, rows):
    a, noise = rng.standard_normal((2, rows))
    return a, a**2 + 0.5 * noise


def leakage_and_delay(rng, rows):
    return tuple(leakage_delay.metrics(rng.standard_normal((rows, 5))).values())


CASES = {
    "leakage and delay": leakage_and_delay,
    "independent": lambda rng, rows: gaussian(rng, rows, 0.0),
    "Clayton": clayton,
    "Student's t (no family)": student,
    "two lots (no family)": two_lots,
    "parabola (no family)": parabola,
}


@cache
def limits_and_truth(case, levels):
    """Upper limits at these quantiles of a large sample, and its yield there."""
    a, b = CASES[case](np.random.default_rng(0), 1_000_000)
    limits = np.quantile(a, levels[0]), np.quantile(b, levels[1])
    return limits, np.mean((a <= limits[0]) & (b <= limits[1]))


def analyse(pair, limits, seed=1, **options):
    bounds = [Bound(name, "max", limit) for name, limit in zip("ab", limits, strict=True)]
    columns = dict(zip("ab", pair, strict=True))
    return joint_yield(columns, bounds, np.random.default_rng(seed), **options)


def repeat(case, levels, rows, runs, **options):
    """The results for the seeds 1 to `runs`, and the truth."""
    limits, truth = limits_and_truth(case, levels)
    samples = (CASES[case](np.random.default_rng(seed), rows) for seed in range(1, runs + 1))
    return [analyse(pair, limits, **options) for pair in samples], truth


def coverage(results, truth):
    return np.mean([result.low <= truth <= result.high for result in results])


def errors_of_one_fit(seed, levels):
    """On leakage and delay from 1,000 rows, over a grid: with exact marginals, and with counted."""
    sample = leakage_delay.sample(1000, seed)
    limits, truths = _grid(levels)
    values = np.column_stack(list(sample.values()))
    copula = fit_copulas(EmpiricalCopula.of(values))[0].copula
    counted = [np.mean(values[:, [k]] <= limits[k], axis=0) for k in range(2)]
    grids = (np.stack(np.meshgrid(*at, indexing="ij"), -1) for at in ((levels, levels), counted))
    return [copula.box(np.zeros_like(grid), grid) - truths for grid in grids]


@cache
def _grid(levels):
    limits = [np.quantile(values, levels) for values in leakage_delay.population().values()]
    return limits, np.array(
        [[leakage_delay.true_yield(a, b) for b in limits[1]] for a in limits[0]]
    )


def full_flow(measure, variables, maxima, seed, samples=2000):
    """The paper's flow on `measure`, which takes normals to a column for each upper limit."""
    limits = tuple(Limit(name, "max", value) for name, value in maxima.items())
    values = np.array(list(maxima.values()))

    def evaluate(points):
        return Outcomes(values - measure(points), np.zeros(len(points), dtype=bool))

    found = sample_marginals(Problem(variables, limits, evaluate, seed), samples)
    columns = dict(zip(maxima, (values - found.margins).T, strict=True))
    bounds = [
        Bound(name, "max", value, missed)
        for (name, value), missed in zip(maxima.items(), found.missed, strict=True)
    ]
    return joint_yield(columns, bounds, np.random.default_rng(seed))


def full_flow_on_formulas(leakage, delay, seed):
    def measure(points):
        return np.column_stack(list(leakage_delay.metrics(points).values()))

    return full_flow(measure, leakage_delay.VARIABLES, {"leakage": leakage, "delay": delay}, seed)
