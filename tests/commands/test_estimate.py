import json

import numpy as np
import pytest
from scipy.special import ndtr

from orchestrator import InputError, estimate
from orchestrator.study.methods import METHODS

SPECS = {"y": {"max": 2.5}}


def line(x):
    return {"y": 0.6 * x[:, 0] + 0.8 * x[:, 1], "other": 7 + x[:, 1]}


@pytest.mark.parametrize("name", METHODS)
def test_every_method_holds_the_closed_form(name):
    summary = estimate(line, 2, SPECS, {"name": name, "samples": 4096}, {"sigma": 2})
    assert summary.failure.low / 1.2 <= ndtr(-2.5) <= 1.2 * summary.failure.high
    assert (summary.method, summary.variables, summary.trusted) == (name, 2, True)
    assert summary.verdict == ("inconclusive" if name == "grid" else "met")
    assert summary.metrics["other"].nominal == 7
    json.dumps(summary.to_json(), allow_nan=False)


def test_the_calls_are_the_batches_and_nothing_is_stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sizes = []

    def spoiling(x):
        sizes.append(len(x))
        found = line(x)
        x[:] = 0
        return found

    summary = estimate(spoiling, ["a", "b"], {"Y": {"max": "5000m"}})
    assert (sum(sizes), len(sizes)) == (summary.simulations, summary.details["batches"])
    assert summary.failure == estimate(line, 2, {"y": {"max": 5}}).failure
    assert summary.details["regions"][0]["deviations"][0]["variable"] == "b"
    assert not list(tmp_path.iterdir())


def test_a_missing_value_fails_and_a_fixed_design_stops_early():
    method = {"name": "monte-carlo", "samples": 10**6, "precision": "5%"}
    summary = estimate(lambda x: {"y": np.where(x[:, 0] > 0, np.nan, 0)}, 1, SPECS, method)
    assert summary.failure.low < 0.5 < summary.failure.high
    assert (summary.missing, summary.stopped_early) == (summary.failures, "precision")


def test_an_untrusted_estimate_is_never_met():
    summary = estimate(
        lambda x: {"y": abs(x[:, 1:].max(axis=1))}, 9, {"y": {"max": 5}}, "min-norm", {"sigma": 3}
    )
    assert summary.failure.high < summary.target
    assert (summary.trusted, summary.verdict) == (False, "inconclusive")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((line, 0, SPECS), "count of 1 or more"),
        ((line, ["a", ""], SPECS), "list of names"),
        ((line, ["a", "a"], SPECS), "'a' more than once"),
        ((None, 2, SPECS), "callable"),
        ((line, 2, {"othr": {"max": 1}}), "did you mean 'other'"),
        ((line, 2, {}), "no 'specs'"),
        ((line, 2, SPECS, "high-sigmaa"), "high-sigma"),
        ((lambda x: x[:, 0], 2, SPECS), "mapping of metrics"),
        ((lambda x: {"y": x}, 2, SPECS), "a value for each"),
        ((lambda x: {"y": x[:, 0] * 1j}, 2, SPECS), "real numbers"),
    ],
)
def test_mistakes_are_named(arguments, words):
    with pytest.raises(InputError, match=words):
        estimate(*arguments)
