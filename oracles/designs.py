"""Events of known probability, and how the fixed designs fare on them over many seeds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtri

from orchestrator.methods.dispatch import build_design
from orchestrator.methods.stopping import StoppingRule
from orchestrator.model import Variable
from orchestrator.study.methods import Method


def variables(count, level="device"):
    return tuple(Variable(f"x{index:04}", level) for index in range(count))


@dataclass(frozen=True)
class Event:
    variables: tuple[Variable, ...]
    happens: Callable
    truth: float


def linear(count, truth, *, decay=1.0):
    """A limit on a sum of variables, each `decay` times as heavy as the one before."""
    weights = decay ** np.arange(count)
    weights /= np.linalg.norm(weights)
    return Event(variables(count), lambda x: x @ weights > -ndtri(truth), truth)


def offset(count, truth):
    """Limits on both sides of the difference of the last two variables."""
    limit = -ndtri(truth / 2) * np.sqrt(2)
    return Event(variables(count), lambda x: np.abs(x[:, -1] - x[:, -2]) > limit, truth)


def by_lot(share, truth):
    """A limit on a metric that owes `share` of its variance to the lot."""
    weights = np.sqrt([share, 1 - share])
    pair = Variable("lot", "lot"), Variable("mismatch", "device")
    return Event(pair, lambda x: x @ weights > -ndtri(truth), truth)


def bad_lots(lots, dies):
    """A share of `lots` fails whole, and of the rest a share of `dies` fails another spec."""
    pair = Variable("lot", "lot"), Variable("mismatch", "device")
    limits = -ndtri([lots, dies])
    return Event(pair, lambda x: (x > limits).any(axis=1), 1 - (1 - lots) * (1 - dies))


@dataclass(frozen=True)
class Record:
    """Each seed's estimate, interval and samples spent."""

    truth: float
    estimate: np.ndarray
    low: np.ndarray
    high: np.ndarray
    samples: np.ndarray

    @property
    def coverage(self):
        return np.mean((self.low <= self.truth) & (self.truth <= self.high))

    @property
    def error(self):
        return np.sqrt(np.mean((self.estimate - self.truth) ** 2))

    @property
    def width(self):
        return np.median(self.high - self.low)


def repeat(event, runs, *, plan=None, target=None, **method):
    """Run a method as a study would, stopping rule included, under the seeds 1 to `runs`."""
    settings, found = Method(**method), []
    for seed in range(1, runs + 1):
        design = build_design(settings, event.variables, seed, plan=plan)
        rule = StoppingRule(design, settings.precision, target)
        failed = event.happens(design.points(0, design.count))
        spent = next((look for look in rule.looks if rule.reason(failed[:look])), design.count)
        result = rule.estimate(failed[:spent])
        found.append((result.estimate, result.low, result.high, spent))
    return Record(event.truth, *np.array(found).T)


@dataclass(frozen=True)
class Exact:
    """For each true probability."""

    coverage: np.ndarray
    samples: np.ndarray
    """The mean number spent."""


def exact_outcomes(rule, truths):
    """What a rule does to independent samples, summed over every count at every look."""
    truths = np.asarray(truths)[:, None]
    going = np.ones((len(truths), 1))
    coverage, samples, before = np.zeros(len(truths)), np.zeros(len(truths)), 0
    for look in rule.looks:
        steps = stats.binom.pmf(np.arange(look - before + 1), look - before, truths)
        going = np.array([np.convolve(*pair) for pair in zip(going, steps, strict=True)])
        for count in np.flatnonzero(going.max(axis=0) > 1e-10):
            failed = np.arange(look) < count
            if look == rule.looks[-1] or rule.reason(failed):
                found = rule.estimate(failed)
                coverage += going[:, count] * ((found.low <= truths) & (truths <= found.high))[:, 0]
                samples += going[:, count] * look
                going[:, count] = 0
        before = look
    return Exact(coverage, samples)
