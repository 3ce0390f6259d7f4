"""Functions of standard normals whose distributions are known exactly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import log_ndtr, ndtri

from oracles.reliability_problems import scatter
from orchestrator.design.audit import AuditedQuantiles
from orchestrator.model import Variable


@dataclass(frozen=True)
class ClosedForm:
    size: int
    function: Callable
    beyond: Callable
    """The probability of a value worse than this one."""
    side: str = "max"
    distribution: str = "normal"

    def sigma_of(self, value):
        return float(stats.norm.isf(np.clip(self.beyond(value), 0, 1)))

    def span_of(self, value):
        """The least and the most sigmas at which `value` is the quantile: a range, on a step."""
        nudge = 1e-9 * abs(value) + 1e-30
        return sorted(self.sigma_of(value + way * nudge) for way in (-1, 1))

    def error(self, value, sigma):
        """By how many sigmas `value` is not the quantile at `sigma`."""
        least, most = self.span_of(value)
        return max(least - sigma, sigma - most, 0.0)

    def covers(self, found, sigma):
        ends = [*self.span_of(found.low), *self.span_of(found.high)]
        return min(ends) <= sigma <= max(ends)

    def search(self, sigma, seed):
        """The quantile that is found, and the simulations that it took."""
        counts = []

        def evaluate(points):
            counts.append(len(points))
            return self.function(points)[:, None]

        variables = [Variable(f"x{n}", distribution=self.distribution) for n in range(self.size)]
        found = AuditedQuantiles(evaluate, variables, sigma, seed).quantile(0, self.side)
        return found, sum(counts)


def _sum(x):
    """A standard normal in which every variable has a part."""
    weights = np.cos(1 + np.arange(x.shape[1]))
    return x @ weights / np.linalg.norm(weights)


def _turned(x, count):
    """Independent standard normals, none of them along an axis."""
    return x @ stats.ortho_group.rvs(x.shape[1], random_state=0)[:, :count]


def _any_of(count):
    return lambda y: -np.expm1(count * stats.norm.logcdf(y))


def _either(first, second):
    return first + second - first * second


def _exponential(x):
    return -log_ndtr(-x)


def _over(function):
    """The mean of a function of one standard normal."""
    z = np.linspace(-9, 9, 3601)
    return float(function(z) @ stats.norm.pdf(z) * (z[1] - z[0]))


_SF = stats.norm.sf
_MEANS, _SPREADS = np.array([[0, -1, -4, 0.5, -8], [1, 1.3, 2, 0.8, 2.5]])

CLOSED_FORMS = {
    "lognormal": ClosedForm(10, lambda x: 1e-9 * np.exp(_sum(x)), lambda y: _SF(np.log(y / 1e-9))),
    "lognormal on a floor": ClosedForm(
        6, lambda x: 5 + np.exp(0.8 * _sum(x)), lambda y: _SF(np.log(y - 5) / 0.8)
    ),
    "chi-square of 4": ClosedForm(4, lambda x: (x**2).sum(axis=1), stats.chi2(4).sf),
    "chi-square of 30": ClosedForm(30, lambda x: (x**2).sum(axis=1), stats.chi2(30).sf),
    "chi-square, low tail": ClosedForm(6, lambda x: (x**2).sum(axis=1), stats.chi2(6).cdf, "min"),
    "chi-square of 6 differences": ClosedForm(
        12, lambda x: ((x[:, ::2] - x[:, 1::2]) ** 2).sum(axis=1) / 2, stats.chi2(6).sf
    ),
    "turned chi": ClosedForm(6, lambda x: np.linalg.norm(_turned(x, 3), axis=1), stats.chi(3).sf),
    "two-sided": ClosedForm(20, lambda x: np.abs(_sum(x)), lambda y: 2 * _SF(y)),
    "two-sided, off centre": ClosedForm(
        8, lambda x: np.abs(_sum(x) + 0.1), lambda y: _SF(y - 0.1) + _SF(y + 0.1)
    ),
    "wide lognormal, low tail": ClosedForm(
        6, lambda x: np.exp(3 * _sum(x)), lambda y: _SF(-np.log(y) / 3), "min"
    ),
    "maximum of 4 lognormals": ClosedForm(
        20, lambda x: np.exp(0.3 * x[:, :4]).max(axis=1), lambda y: _any_of(4)(np.log(y) / 0.3)
    ),
    "maximum of 6 magnitudes": ClosedForm(
        6, lambda x: np.abs(x).max(axis=1), lambda y: -np.expm1(6 * np.log1p(-2 * _SF(y)))
    ),
    "uneven maximum": ClosedForm(
        5,
        lambda x: (_MEANS + _SPREADS * x).max(axis=1),
        lambda y: -np.expm1(log_ndtr((y - _MEANS) / _SPREADS).sum()),
    ),
    "maximum of 30": ClosedForm(30, lambda x: x.max(axis=1), _any_of(30)),
    "turned maximum, low tail": ClosedForm(
        12, lambda x: _turned(x, 4).max(axis=1), lambda y: _SF(-y) ** 4, "min"
    ),
    "maximum of 8": ClosedForm(8, lambda x: x.max(axis=1), _any_of(8)),
    "maximum of 16": ClosedForm(16, lambda x: x.max(axis=1), _any_of(16)),
    "turned maximum of 4": ClosedForm(12, lambda x: _turned(x, 4).max(axis=1), _any_of(4)),
    "maximum, low tail": ClosedForm(4, lambda x: x.max(axis=1), lambda y: _SF(-y) ** 4, "min"),
    "maximum of 8, low tail": ClosedForm(8, lambda x: x.max(axis=1), lambda y: _SF(-y) ** 8, "min"),
}
"""Shapes that the model of a metric can take."""

AWKWARD_FORMS = {
    "cubic": ClosedForm(
        10,
        lambda x: _sum(x[:, 1:]) + 0.03 * x[:, 0] ** 3 + 0.3 * np.sin(x[:, 0]),
        lambda y: _over(lambda z: _SF(y - 0.03 * z**3 - 0.3 * np.sin(z))),
    ),
    "normal plus uniform": ClosedForm(
        2,
        lambda x: x[:, 0] + 3 * (2 * stats.norm.cdf(x[:, 1]) - 1),
        lambda y: _over(lambda z: _SF(y - 3 * (2 * stats.norm.cdf(z) - 1))),
    ),
    "quartic": ClosedForm(
        6,
        lambda x: _sum(x[:, 1:]) + 0.004 * x[:, 0] ** 4,
        lambda y: _over(lambda z: _SF(y - 0.004 * z**4)),
    ),
    "cosh": ClosedForm(6, lambda x: np.cosh(_sum(x)), lambda y: 2 * _SF(np.arccosh(y))),
    "hidden plane": ClosedForm(
        12,
        lambda x: np.maximum(_sum(x[:, :6]), 4 * _sum(x[:, 6:]) - 9),
        lambda y: _either(_SF(y), _SF((y + 9) / 4)),
    ),
    "jump": ClosedForm(
        12,
        lambda x: _sum(x[:, :6]) + 1.5 * (_sum(x[:, 6:]) > 2),
        lambda y: _SF(-2) * _SF(y) + _SF(2) * _SF(y - 1.5),
    ),
    "tanh": ClosedForm(6, lambda x: np.tanh(_sum(x) / 3), lambda y: _SF(3 * np.arctanh(y))),
    "clipped": ClosedForm(6, lambda x: np.minimum(_sum(x), 4), lambda y: _SF(y) * (y < 4)),
    "steps": ClosedForm(
        6, lambda x: np.floor(_sum(x) / 0.7), lambda y: _SF(0.7 * (np.floor(y) + 1))
    ),
    "pass or fail": ClosedForm(
        6, lambda x: 1.0 * (_sum(x) > 4.5), lambda y: 1.0 if y < 0 else _SF(4.5) * (y < 1)
    ),
    "sinh": ClosedForm(8, lambda x: np.sinh(_sum(x)), lambda y: _SF(np.arcsinh(y))),
    "normal plus lognormal": ClosedForm(
        5,
        lambda x: _sum(x[:, 1:]) + 0.1 * np.exp(x[:, 0]),
        lambda y: _over(lambda z: _SF(y - 0.1 * np.exp(z))),
    ),
    "gamma of 10": ClosedForm(10, lambda x: _exponential(x).sum(axis=1), stats.gamma(10).sf),
    "noisy": ClosedForm(
        8, lambda x: _sum(x) + 0.2 * ndtri(scatter(x)), lambda y: _SF(y / np.hypot(1, 0.2))
    ),
    "lognormal of 150": ClosedForm(
        150, lambda x: np.exp(_sum(x) / 2), lambda y: _SF(2 * np.log(y))
    ),
}
"""Shapes that it cannot take, or not at little cost."""

BOUNDED_FORMS = {
    "magnitude": ClosedForm(6, lambda x: np.abs(_sum(x)), stats.halfnorm.cdf, "min"),
    "magnitude, off centre": ClosedForm(
        6, lambda x: np.abs(_sum(x) + 2), lambda y: _SF(2 - y) - _SF(2 + y), "min"
    ),
    "uniform": ClosedForm(2, lambda x: stats.norm.cdf(x[:, 0]), lambda y: 1 - y),
}
"""Tails that end at a bound, where many sigmas lie within the last digits of a value."""
