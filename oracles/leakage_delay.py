"""The leakage and delay models of Li, Tang and Xiao, as numpy functions with known answers."""

from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from oracles.limit_states import LimitState
from orchestrator.methods.problem import Limit
from orchestrator.model import Variable

VARIABLES = tuple(Variable(name, truncate=3.0) for name in ("l", "vth", "tox", "vdd", "t"))


def metrics(normals):
    return of_variates(VARIABLES[0].variate(normals))


def of_variates(x):
    length, vth, tox, vdd, t = x.T
    subthreshold = np.exp(-0.11 * length - 0.13 * vth - 0.02 * tox + 0.05 * vdd + 0.07 * t)
    return {
        "leakage": 0.8 * subthreshold + 0.2 * np.exp(-0.15 * tox + 0.07 * vdd),
        "delay": 1 + 0.030 * length + 0.015 * vth + 0.008 * tox - 0.018 * vdd + 0.008 * t,
    }


def sample(rows, seed):
    return metrics(np.random.default_rng(seed).standard_normal((rows, 5)))


@cache
def population():
    return metrics(ndtri(qmc.Sobol(5, rng=0).random_base2(18)))


def true_yield(leakage, delay):
    return np.mean((population()["leakage"] <= leakage) & (population()["delay"] <= delay))


@cache
def exact_yield(leakage, delay=np.inf):
    """Exact in Vth, for which both limits can be solved, and Gauss-Legendre over the other four.

    Far slower than `true_yield`, whose error of about 1e-4 is too much for a yield near 1.
    """
    nodes, weights = np.polynomial.legendre.leggauss(32)
    weights = weights * np.exp(-4.5 * nodes**2)
    weights /= weights.sum()
    length, tox, vdd, t = np.meshgrid(*[3 * nodes] * 4, indexing="ij", sparse=True)
    rest = np.log((leakage - 0.2 * np.exp(-0.15 * tox + 0.07 * vdd)) / 0.8)
    least = (-0.11 * length - 0.02 * tox + 0.05 * vdd + 0.07 * t - rest) / 0.13
    most = (delay - 1 - 0.030 * length - 0.008 * tox + 0.018 * vdd - 0.008 * t) / 0.015
    between = np.maximum(ndtr(np.clip(most, -3, 3)) - ndtr(np.clip(least, -3, 3)), 0)
    return float(between @ weights @ weights @ weights @ weights / (1 - 2 * ndtr(-3)))


def leakage_state(side, limit):
    """The limit state that fails when leakage is above a `max`, or below a `min`."""
    sign, above = (1 if side == "max" else -1), 1 - exact_yield(limit)
    return LimitState(
        lambda x: sign * (limit - of_variates(x)["leakage"]),
        above if side == "max" else 1 - above,
        VARIABLES,
        (Limit("leakage", side, limit),),
    )
