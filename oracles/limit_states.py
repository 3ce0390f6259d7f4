"""Functions of normals whose failure probability is known exactly, for tests and benchmarks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, chdtri, k0, ndtr, ndtri
from scipy.stats import binom

from orchestrator.methods.problem import Limit, Outcomes, Problem
from orchestrator.model import Variable

SIX_SIGMA = float(ndtr(-6))
WEIGHTS = (-0.9) ** np.arange(20) / np.linalg.norm(0.9 ** np.arange(20))
_Z = np.linspace(-12, 12, 4801)
_MASS = np.exp(-(_Z**2) / 2) / np.exp(-(_Z**2) / 2).sum()


@dataclass(frozen=True)
class LimitState:
    """`margins` takes variates to a margin for each limit; -inf stands for a simulator error."""

    margins: Callable
    truth: float
    variables: tuple[Variable, ...]
    limits: tuple[Limit, ...] = (Limit("y", "max", 0.0),)

    def problem(self, seed=1, log=None):
        """`log`, a list, is given each batch of points."""
        bounded = [(i, v) for i, v in enumerate(self.variables) if v.bounded]

        def evaluate(points):
            if log is not None:
                log.append(points.copy())
            x = points.astype(np.float32).astype(float)
            for column, variable in bounded:
                x[:, column] = variable.variate(x[:, column])
            margins = np.reshape(self.margins(x), (len(x), -1)).astype(float)
            errored = np.isneginf(margins).any(axis=1)
            margins[errored] = np.nan
            return Outcomes(margins, errored)

        return Problem(self.variables, self.limits, evaluate, seed)


def variables(count, prefix="x", **kind):
    return tuple(Variable(f"{prefix}{i}", **kind) for i in range(count))


def exceeding(metric, tail, p, size):
    """The state that fails when `metric` passes the level where its `tail` function equals `p`."""
    level = brentq(lambda t: np.log(max(tail(t), 1e-300) / p), -5, 200)
    kinds = variables(size) if isinstance(size, int) else size
    return LimitState(lambda x: level - metric(x), p, kinds)


def u(x):
    return x[:, :20] @ WEIGHTS


def linear(p, size=552):
    return exceeding(u, lambda t: ndtr(-t), p, size)


def two_sided(p, size=552):
    return exceeding(lambda x: np.abs(u(x)), lambda t: 2 * ndtr(-t), p, size)


def union(p, size=552, count=16):
    def worst(x):
        return np.max(0.8 * x[:, 0 : 2 * count : 2] + 0.6 * x[:, 1 : 2 * count : 2], axis=1)

    return exceeding(worst, lambda t: -np.expm1(count * np.log1p(-ndtr(-t))), p, size)


def curved(p, size=552, bend=0.05, count=10):
    def tail(t):
        rest = np.maximum((t - _Z) / bend, 0)
        return _MASS @ (chdtrc(count, rest) if bend > 0 else 1 - chdtrc(count, rest))

    return exceeding(
        lambda x: u(x) + bend * np.sum(x[:, 20 : 20 + count] ** 2, axis=1), tail, p, size
    )


def rotated(state, used):
    """The same state with its first `used` variables spread evenly over all of them."""
    normals = np.random.default_rng(0).standard_normal((len(state.variables), used))
    turn = np.linalg.qr(normals)[0]
    return replace(state, margins=lambda x: state.margins(x @ turn))


def distorted(state, distortion):
    """`distortion` must keep the sign of a margin."""
    return replace(state, margins=lambda x: distortion(state.margins(x)))


def binary(state):
    return distorted(state, lambda m: np.where(m < 0, -1.0, 0.0))


def jitter(x):
    """A standard normal that is fixed by the point but unrelated to it, as solver noise is."""
    phase = np.sin(x @ np.linspace(1e5, 2e5, x.shape[1])) * 43758.5453
    return ndtri(np.clip(phase - np.floor(phase), 1e-12, 1 - 1e-12))


def noisy(p, size=552, noise=0.2):
    spread = np.hypot(1, noise)
    return exceeding(lambda x: u(x) + noise * jitter(x), lambda t: ndtr(-t / spread), p, size)


def many_weak(p, size=552):
    """Three strong variables, and half the variance in all the others."""
    weights = np.concatenate(
        [np.full(3, (1 / 6) ** 0.5), np.full(size - 3, (2 * size - 6) ** -0.5)]
    )
    return exceeding(lambda x: x @ weights, lambda t: ndtr(-t), p, size)


def cliff(p, size=552, beyond=-1.0):
    """Half the risk is beyond an edge in two variables that the metric otherwise ignores."""
    level = -ndtri(1 - np.sqrt(1 - p))

    def margins(x):
        return np.where(0.6 * x[:, 25] - 0.8 * x[:, 26] > level, beyond, level - u(x))

    return LimitState(margins, p, variables(size))


def several_specs(p, size=552):
    """Both sides of one metric, a leakage-like second, and a third that never fails."""
    a, b, c = -ndtri(np.array([0.5, 0.1, 0.4]) * p)

    def margins(x):
        leakage = 1e-9 * (np.exp(c / 2) - np.exp(0.3 * x[:, 21] + 0.4 * x[:, 22]))
        return np.column_stack([a - u(x), b + u(x), leakage, 50 + x[:, 23]])

    sides = ("y", "max"), ("y", "min"), ("leakage", "max"), ("slack", "min")
    limits = tuple(Limit(metric, side, 0.0) for metric, side in sides)
    return LimitState(margins, 1 - (1 - 0.6 * p) * (1 - 0.4 * p), variables(size), limits)


def column(p, size=552, cells=32):
    """The worst of many cells, which also share one variable."""

    def tail(t):
        return _MASS @ -np.expm1(cells * np.log(ndtr((t - 0.6 * _Z) / 0.8)))

    return exceeding(lambda x: 0.6 * x[:, 0] + 0.8 * x[:, 1 : cells + 1].max(axis=1), tail, p, size)


def wedge(p, size=552):
    """Fails only when two things go wrong at once."""
    return exceeding(lambda x: np.minimum(u(x), x[:, 20]), lambda t: ndtr(-t) ** 2, p, size)


def sphere(p, size=552, count=10):
    level = chdtri(count, p)
    return LimitState(lambda x: level - np.sum(x[:, :count] ** 2, axis=1), p, variables(size))


def product(p, size=552):
    def tail(t):
        steps = max(t, 0) + (np.arange(20_000) + 0.5) / 500
        return k0(steps).sum() / 500 / np.pi

    return exceeding(lambda x: x[:, 0] * x[:, 1], tail, p, size)


def parabola(p):
    """Two design points, on either side of a saddle."""
    return exceeding(
        lambda x: x[:, 0] + 0.25 * x[:, 1] ** 2, lambda t: _MASS @ ndtr(_Z**2 / 4 - t), p, 2
    )


def single(p):
    return exceeding(lambda x: x[:, 0], lambda t: ndtr(-t), p, 1)


def bounded_sum(p, count, **kind):
    """A sum of bounded variables, among as many normal ones that do nothing."""
    variable, step = Variable("b", **kind), 2e-3
    fine = np.linspace(-7, 7, 400_001)
    cells = np.rint(variable.variate(fine) / step).astype(int)
    one = np.bincount(cells - cells.min(), np.exp(-(fine**2) / 2))
    total = np.ones(1)
    for _ in range(count):
        total = np.convolve(total, one / one.sum())
    edges = (np.arange(len(total)) + count * cells.min() - 0.5) * step
    above = np.cumsum(total[::-1])[::-1]
    kinds = variables(count, "b", **kind) + variables(count)
    return exceeding(
        lambda x: x[:, :count].sum(axis=1), lambda t: np.interp(t, edges, above), p, kinds
    )


def switches(p, count=12):
    """Two-point variables beside one normal."""
    ups = np.arange(count + 1)
    kinds = variables(count, "b", distribution="two-point") + variables(1)

    def tail(t):
        return binom.pmf(ups, count, 0.5) @ ndtr(0.5 * (2 * ups - count) - t)

    return exceeding(lambda x: 0.5 * x[:, :count].sum(axis=1) + x[:, count], tail, p, kinds)


PUBLISHED = {"linear": linear, "two-sided": two_sided, "union": union, "curved": curved}

HARDER = {
    "rotated": lambda p: rotated(linear(p), 20),
    "rotated two-sided, exponential": lambda p: distorted(
        rotated(two_sided(p, 200), 20), lambda m: -np.expm1(-m / 2)
    ),
    "rotated union of 4": lambda p: rotated(union(p, 100, 4), 8),
    "rotated curved": lambda p: rotated(curved(p, 100), 30),
    "exponential curved": lambda p: distorted(curved(p, 100), lambda m: -np.expm1(-m / 2)),
    "saturating, 6 digits": lambda p: distorted(
        linear(p, 100), lambda m: np.floor(1e6 * np.tanh(2 * m)) / 1e6
    ),
    "coarse steps": lambda p: distorted(two_sided(p, 100), lambda m: np.floor(4 * m)),
    "many weak": lambda p: many_weak(p, 300),
    "many weak bends": lambda p: curved(p, 220, 0.005, 200),
    "bent away": lambda p: curved(p, 100, -0.05),
    "noisy": lambda p: noisy(p, 100),
    "missing on failure": lambda p: distorted(
        two_sided(p, 100), lambda m: np.where(m < 0, np.nan, m)
    ),
    "binary": lambda p: binary(two_sided(p, 100)),
    "binary curved": lambda p: binary(curved(p, 40)),
    "cliff": lambda p: cliff(p, 100),
    "cliff to missing": lambda p: cliff(p, 100, np.nan),
    "several specs": lambda p: several_specs(p, 100),
    "column of 32": lambda p: column(p, 100),
    "wedge": lambda p: wedge(p, 100),
    "sphere of 10": lambda p: sphere(p, 100),
    "ring": lambda p: sphere(p, 2, 2),
    "product": lambda p: product(p, 100),
    "parabola": parabola,
    "one variable": single,
    "6 truncated": lambda p: bounded_sum(p, 6, truncate=3.0),
    "12 uniform": lambda p: bounded_sum(p, 12, distribution="uniform"),
    "12 two-point": switches,
}


@cache
def named(name, p):
    return (PUBLISHED | HARDER)[name](p)
