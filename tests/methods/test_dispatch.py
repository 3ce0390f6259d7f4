import ast
import json
from pathlib import Path

import numpy as np
import pytest

import orchestrator
from oracles import limit_states as states
from oracles.limit_states import LimitState, variables
from orchestrator.errors import InputError
from orchestrator.methods.dispatch import check_prior, run_adaptive, validate
from orchestrator.methods.problem import Limit
from orchestrator.model import Variable
from orchestrator.study.methods import METHODS, Method

SMALLEST = {name: traits.least for name, traits in METHODS.items() if traits.adaptive}
VARIABLES = (Variable("die.vth"), Variable("m1.vth", "device"), Variable("m2.vth", "device"))
LIMITS = (Limit("y", "max", 1.0),)
AWKWARD = {
    "many regions": states.union(1e-9, 60),
    "pass or fail": states.binary(states.parabola(1e-6)),
    "never varies": LimitState(lambda x: np.zeros(len(x)), 0, variables(3)),
    "never measured": LimitState(lambda x: np.full(len(x), np.nan), 1, variables(3)),
    "never simulated": LimitState(lambda x: np.full(len(x), -np.inf), 1, variables(3)),
    "infinite": LimitState(lambda x: np.where(x[:, 0] < -1, np.inf, 4 - x[:, 0]), 0, variables(3)),
    "bounded": states.bounded_sum(1e-4, 2, distribution="uniform"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SMALLEST)
@pytest.mark.parametrize("state", AWKWARD)
def test_every_method_keeps_its_contract_on_its_smallest_budget(name, state):
    method, log, again = Method(name=name, samples=SMALLEST[name]), [], []
    result = run_adaptive(method, AWKWARD[state].problem(log=log))
    failure = result.failure
    assert len(result.weights) == sum(map(len, log)) <= method.samples
    assert 0 <= failure.low <= failure.estimate <= failure.high <= 1
    assert failure.high > 0
    assert result.details["trusted"] or result.warnings
    json.dumps(result.details, allow_nan=False)
    run_adaptive(method, AWKWARD[state].problem(log=again))
    np.testing.assert_array_equal(np.vstack(log), np.vstack(again))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(({"name": n, "samples": least - 1}, "needs at least") for n, least in SMALLEST.items()),
        ({"name": "scaled-sigma", "scales": [2, 2, 3]}, "different factors"),
        ({"name": "scaled-sigma", "scales": [0.5, 2, 3]}, "from 1 to"),
        ({"name": "scaled-sigma", "scaled": ["devise"]}, "did you mean 'device'"),
        ({"name": "scaled-sigma", "variant": "paper"}, "no 'prior'"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        validate(Method(**options), VARIABLES, LIMITS)


def test_a_study_without_specs_is_refused():
    with pytest.raises(InputError, match="no 'specs'"):
        validate(Method(name="high-sigma"), VARIABLES, ())


@pytest.mark.parametrize("scaled", [["device"], ["M?.vth"], ["m1.vth", "m2.*"]])
def test_scaled_variables_are_named_by_level_or_glob(scaled):
    log, method = [], Method(name="scaled-sigma", samples=1000, scales=[4, 5, 6], scaled=scaled)
    run_adaptive(method, LimitState(lambda x: 5 - x[:, 1], 0, VARIABLES).problem(log=log))
    assert list(log[-1].std(axis=0) > 2) == [False, True, True]


def test_only_a_sound_scaled_sigma_fit_is_a_prior():
    problem = states.single(1e-4).problem()
    details = json.loads(json.dumps(run_adaptive(Method(name="scaled-sigma"), problem).details))
    informed = run_adaptive(Method(name="scaled-sigma"), problem, prior=details)
    assert informed.details["prior"]["used"]
    assert not informed.warnings
    doubtful = run_adaptive(
        Method(name="scaled-sigma"), problem, prior=details | {"trusted": False}
    )
    assert "prior run's own estimate" in doubtful.warnings[0]
    with pytest.raises(InputError, match="scaled-sigma run"):
        check_prior(
            Method(name="scaled-sigma"), run_adaptive(Method(name="high-sigma"), problem).details
        )
    with pytest.raises(InputError, match="damaged"):
        check_prior(
            Method(name="scaled-sigma"), {"fit": {**details["fit"], "covariance": [[0] * 3] * 3}}
        )


def test_no_code_tests_a_methods_name():
    compared = [
        f"{file}:{node.lineno}"
        for file in Path(orchestrator.__file__).parent.rglob("*.py")
        if file.parent.name != "control"  # where "monte-carlo" is a kind of loop in a deck
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.Compare | ast.MatchValue)
        and any(isinstance(part, ast.Constant) and part.value in METHODS for part in ast.walk(node))
    ]
    assert compared == []
