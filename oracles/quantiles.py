"""Functions of standard normals whose distributions are known exactly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from orchestrator.design.quantile import QuantileSearch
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
        return float(stats.norm.isf(self.beyond(value)))

    def search(self, sigma, seed):
        """The quantile that is found, and the simulations that it took."""
        counts = []

        def evaluate(points):
            counts.append(len(points))
            return self.function(points)[:, None]

        variables = [Variable(f"x{n}", distribution=self.distribution) for n in range(self.size)]
        return QuantileSearch(evaluate, variables, sigma, seed).quantile(0, self.side), sum(counts)


def _sum(x):
    """A standard normal in which every variable has a part."""
    weights = np.cos(1 + np.arange(x.shape[1]))
    return x @ weights / np.linalg.norm(weights)


def _turned(x, count):
    """Independent standard normals, none of them along an axis."""
    return x @ stats.ortho_group.rvs(x.shape[1], random_state=0)[:, :count]


def _any_of(count):
    return lambda y: -np.expm1(count * stats.norm.logcdf(y))


def _over(function):
    """The mean of a function of one standard normal."""
    z = np.linspace(-9, 9, 3601)
    return float(function(z) @ stats.norm.pdf(z) * (z[1] - z[0]))


_SF = stats.norm.sf

CLOSED_FORMS = {
    "lognormal": ClosedForm(10, lambda x: 1e-9 * np.exp(_sum(x)), lambda y: _SF(np.log(y / 1e-9))),
    "lognormal on a floor": ClosedForm(
        6, lambda x: 5 + np.exp(0.8 * _sum(x)), lambda y: _SF(np.log(y - 5) / 0.8)
    ),
    "chi-square of 4": ClosedForm(4, lambda x: (x**2).sum(axis=1), stats.chi2(4).sf),
    "chi-square of 30": ClosedForm(30, lambda x: (x**2).sum(axis=1), stats.chi2(30).sf),
    "chi-square, low tail": ClosedForm(6, lambda x: (x**2).sum(axis=1), stats.chi2(6).cdf, "min"),
    "turned chi": ClosedForm(6, lambda x: np.linalg.norm(_turned(x, 3), axis=1), stats.chi(3).sf),
    "two-sided": ClosedForm(20, lambda x: np.abs(_sum(x)), lambda y: 2 * _SF(y)),
    "two-sided, off centre": ClosedForm(
        8, lambda x: np.abs(_sum(x) + 0.1), lambda y: _SF(y - 0.1) + _SF(y + 0.1)
    ),
    "maximum of 8": ClosedForm(8, lambda x: x.max(axis=1), _any_of(8)),
    "maximum of 16": ClosedForm(16, lambda x: x.max(axis=1), _any_of(16)),
    "turned maximum of 4": ClosedForm(12, lambda x: _turned(x, 4).max(axis=1), _any_of(4)),
    "maximum, low tail": ClosedForm(4, lambda x: x.max(axis=1), lambda y: _SF(-y) ** 4, "min"),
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
}
