"""How often a rare-event method is trusted, and how often it is then wrong, through `estimate`.

Each function's runs are saved as they end, so a benchmark that is stopped continues.
"""

import argparse
import json
import time
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

import orchestrator
from oracles.reliability_problems import CASES
from oracles.variants import VARIANTS

HEADER = (
    "| Function | σ | Runs | Trusted | Covered | Missed | Bias | Simulations | Batches | Seconds |"
)


def one_run(case, method, seed, target=None):
    def metrics(x):
        margins = np.reshape(case.function(x), (len(x), -1))
        return {f"m{number}": column for number, column in enumerate(margins.T)}

    specs = {name: {"min": 0} for name in metrics(np.zeros((1, case.dimension)))}
    began = time.process_time()
    with np.errstate(all="ignore"):
        found = orchestrator.estimate(metrics, case.dimension, specs, method, target, seed)
    failure, seconds = found.failure, time.process_time() - began
    counts = found.simulations, found.details["batches"]
    return [failure.estimate, failure.low, failure.high, found.trusted, *counts, seconds]


def row(case, runs):
    estimate, low, high, trusted, cost, batches, seconds = np.array(runs, dtype=float).T
    trusted = trusted > 0
    covered = (low <= case.truth) & (case.truth <= high)
    missed = trusted & (case.truth > 2 * high)
    bias = f"{estimate[trusted].mean() / case.truth - 1:+.0%}" if trusted.any() else ""
    return (
        f"| {case.name} | {case.sigma:.1f} | {len(runs)} | {trusted.sum()} "
        f"| {np.sum(covered & trusted)} | {missed.sum()} | {bias} | {np.median(cost):,.0f} "
        f"| {np.median(batches):.0f} | {seconds.mean():.2f} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("functions", nargs="*", default=["*"], help="globs on names or groups")
    parser.add_argument("--method", default="high-sigma")
    parser.add_argument("--samples", type=int, help="the budget; by default the method's")
    parser.add_argument("--target", type=float, help="in sigmas")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1001)
    parser.add_argument("--save", type=Path, help="a folder for the runs of each function")
    parser.add_argument("--quick", action="store_const", dest="runs", const=1, help="1 run")
    arguments = parser.parse_args()
    method = {"name": arguments.method} | (
        {"samples": arguments.samples} if arguments.samples else {}
    )
    target = arguments.target and {"sigma": arguments.target}
    seeds = [str(arguments.first_seed + run) for run in range(arguments.runs)]
    print(f"{HEADER}\n|---|{'--:|' * 9}")
    for case in (CASES | VARIANTS).values():
        if not any(fnmatchcase(n, g) for n in (case.name, case.group) for g in arguments.functions):
            continue
        path = arguments.save and arguments.save / f"{case.name}.json"
        runs = json.loads(path.read_text()) if path and path.exists() else {}
        runs |= {s: one_run(case, method, int(s), target) for s in seeds if s not in runs}
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(runs))
        print(row(case, [runs[seed] for seed in seeds]), flush=True)


if __name__ == "__main__":
    main()
