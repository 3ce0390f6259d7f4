"""The rare-event methods on real circuits: against brute force, and against each other."""

import argparse
import os
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.files.bundled import bundled
from orchestrator.methods.dispatch import run_adaptive
from orchestrator.methods.draws import normals
from orchestrator.sampling.function import open_problem
from orchestrator.study import load_study
from orchestrator.study.methods import Method

STORE = Path("build/rare")
CONFIDENCE = 0.995
CIRCUITS = {
    "sram_bit_cell": "read_snm",
    "sense_amp_large_tuned": "margin",
    "sram_high_sigma": "margin",
    "gf180_ota": "offset",
}
"""Each study, and the metric whose limits are loosened."""
BUDGETS = {"high-sigma": 5000, "min-norm": 5000, "subset": 20_000, "scaled-sigma": 10_000}


def opened(name, *, lumped=True, jobs=None):
    """A bundled study. Its simulations are kept, so that no benchmark repeats another's.

    A `lumped` sense amplifier has each transistor's multipliers in one device: the same statistics
    from an eighth of the variables, in an eighth of the time.
    """
    study = load_study(bundled("configs") / f"{name}.yaml").revised(method="high-sigma")
    if lumped and name.startswith("sense_amp"):
        options = {**study.circuit.options, "multipliers": False}
        study = study.revised(circuit={"generator": "sense_amp", **options})
    STORE.mkdir(parents=True, exist_ok=True)
    return open_problem(study, out=STORE, jobs=jobs)


def shown(failure):
    return f"{failure.estimate:.2e} [{failure.low:.1e}, {failure.high:.1e}]"


def widened(failure):
    """From 95% to `CONFIDENCE`; every method's interval is about symmetric in the logarithm."""
    if not failure.low:
        return failure
    power = ndtri((1 + CONFIDENCE) / 2) / ndtri(0.975)
    low, high = (
        failure.estimate * (np.array([failure.low, failure.high]) / failure.estimate) ** power
    )
    return replace(failure, low=low, high=min(high, 1.0))


def overlap(first, second):
    return first.low <= second.high and second.low <= first.high


def loosened(problem, metric, samples):
    """The problem with `metric`'s limits moved in until 1.2% fail, and what brute force finds."""
    outcomes = problem.evaluate(normals(2, [v.name for v in problem.variables], 0, samples))
    moved = np.array([limit.metric == metric for limit in problem.limits])
    shift = float(f"{np.nanquantile(outcomes.margins[:, moved].min(axis=1), 0.012):.3g}")

    def loosen(found):
        return replace(found, margins=found.margins - shift * moved)

    failures = int(loosen(outcomes).failed.sum())
    brute = clopper_pearson(failures, samples, confidence=CONFIDENCE)
    print(
        f"| moved by {shift:g}: brute force | {samples:,} | {shown(brute)} | {failures} failures |"
    )
    return replace(problem, evaluate=lambda points: loosen(problem.evaluate(points))), brute


def compare(label, problem, budgets, brute=None):
    found = {}
    for name, samples in budgets.items():
        result = run_adaptive(Method(name=name, samples=samples), problem)
        found[name] = widened(result.failure)
        notes = [] if result.details["trusted"] else ["warns"]
        if brute:
            notes.append("overlaps" if overlap(found[name], brute) else "DOES NOT OVERLAP")
        row = [f"{label}: {name}", f"{len(result.weights):,}", shown(found[name]), ", ".join(notes)]
        print(f"| {' | '.join(row)} |", flush=True)
    return [(a, b) for a, b in combinations(found, 2) if not overlap(found[a], found[b])]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help="by default all; gf180_ota needs PDK_ROOT")
    parser.add_argument("--methods", nargs="+", choices=BUDGETS, default=list(BUDGETS))
    parser.add_argument("--plain", type=int, default=10_000, help="samples of brute force")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--quick", action="store_true", help="the bit cell, on small budgets")
    arguments = parser.parse_args()
    names = [name for name in CIRCUITS if "PDK_ROOT" in os.environ or not name.startswith("gf180")]
    budgets = {name: 2000 if arguments.quick else BUDGETS[name] for name in arguments.methods}
    plain = 2000 if arguments.quick else arguments.plain
    for name in ["sram_bit_cell"] if arguments.quick else arguments.studies or names:
        print(f"\n| {name} | Simulations | Failure, 99.5% interval | |\n|---|--:|---|---|")
        with opened(name, jobs=arguments.jobs) as circuit:
            loose, brute = loosened(circuit.problem, CIRCUITS[name], plain)
            compare("moved", loose, {name: min(n, 5000) for name, n in budgets.items()}, brute)
            apart = compare("real", circuit.problem, budgets)
        print(f"\nPairs that do not overlap at the real limits: {apart or 'none'}")


if __name__ == "__main__":
    main()
