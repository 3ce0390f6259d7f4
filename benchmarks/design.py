"""Worst cases and sizing against known answers, and beside differential evolution.

python -m benchmarks.design quantiles|margins|optima|examples [--runs N]
"""

import argparse
import tempfile

import numpy as np
from scipy.optimize import differential_evolution

import spiceyield
from oracles.quantiles import AWKWARD_FORMS, CLOSED_FORMS, ClosedForm
from oracles.reliability_problems import CASES
from oracles.sizing import KNOWN_OPTIMA, TARGET
from orchestrator.display.console import probability, with_interval
from orchestrator.files.bundled import bundled

SAMPLES = 10_000
"""For each design that the evolution tries: about 13 failures at the target."""
BRUTE_FORCE = 200_000
"""About 270 failures at the target, which tells it from a fifth fewer."""
FIRST_SEED = 1001
MOST_VARIABLES = 200


def quantiles(runs):
    print("| Metric | σ | Within | Covered | Untrusted | Worst error | Median simulations | Most |")
    for name, form in (CLOSED_FORMS | AWKWARD_FORMS).items():
        for sigma, tolerance in ((3, 0.1), (6, 0.15)):
            searches = (form.search(sigma, FIRST_SEED + n) for n in range(runs))
            found, counts = zip(*searches, strict=True)
            errors = np.array([form.error(it.value, sigma) for it in found])
            covered = sum(form.covers(it, sigma) for it in found)
            doubted = sum(bool(it.doubts) for it in found)
            print(
                f"| {name} | {sigma} | {np.sum(errors <= tolerance)} | {covered} | {doubted} "
                f"| {errors.max():.3f} | {np.median(counts):,.0f} | {max(counts):,} |",
                flush=True,
            )


def margins(runs):
    """At the sigma of its failure probability, a limit state's least margin is exactly 0."""
    print("| Function | σ | Trusted | Covered | Worst, in half-widths | Most simulations |")
    for case in (it for it in CASES.values() if it.sigma > 1 and it.dimension <= MOST_VARIABLES):

        def least(points, case=case):
            return np.reshape(case.function(points), (len(points), -1)).min(axis=1)

        form = ClosedForm(case.dimension, least, None, "min")
        with np.errstate(all="ignore"):
            searches = [form.search(case.sigma, FIRST_SEED + n) for n in range(runs)]
        trusted = [it for it, _ in searches if not it.doubts]
        covered = sum(it.low <= 0 <= it.high for it in trusted)
        gaps = [abs(it.value) / ((it.high - it.low) / 2 or np.nan) for it in trusted]
        print(
            f"| {case.name} | {case.sigma:.1f} | {len(trusted)} | {covered} "
            f"| {max(gaps, default=np.nan):.1f} | {max(count for _, count in searches):,} |",
            flush=True,
        )


def evolved(known, seed):
    """The simulations until the best member is truly good enough; None if it never is.

    The evolution is stopped by the true answer, which it could not know, and verifies nothing.
    """
    ranges, rng, good = known.study["design"]["parameters"], np.random.default_rng(seed), []

    def sizes(shares):
        return {
            name: it["min"] * (it["max"] / it["min"]) ** at if it["min"] else it["max"] * at
            for (name, it), at in zip(ranges.items(), shares, strict=True)
        }

    def penalised(shares):
        # A count of failures among plain samples is binomial, so it is drawn as one.
        failed = rng.binomial(SAMPLES, min(known.failure(**sizes(shares)), 1)) / SAMPLES
        return known.cost(**sizes(shares)) if failed <= TARGET / 2 else 1e6 * (1 + failed)

    def done(intermediate_result):
        best = sizes(intermediate_result.x)
        good.append(known.failure(**best) <= TARGET and known.cost(**best) <= 1.1 * known.least)
        return good[-1]

    bounds = [(0, 1)] * len(ranges)
    found = differential_evolution(
        penalised, bounds, maxiter=100, tol=0, polish=False, callback=done, rng=seed
    )
    return found.nfev * SAMPLES if good[-1] else None


def optima(runs):
    print("| Problem | Verdict | Cost / least | Failure / target | Simulations | Evolution |")
    for name, known in KNOWN_OPTIMA.items():
        counts = [count for seed in range(20) if (count := evolved(known, seed))]
        evolution = f"{np.median(counts):,.0f} ({len(counts)} of 20)" if counts else "never"
        for seed in range(1, runs + 1):
            with tempfile.TemporaryDirectory() as folder:
                sized = spiceyield.size(known.study | {"seed": seed}, folder)
            cost, failure = sized.cost / known.least, known.failure(**sized.parameters) / TARGET
            print(
                f"| {name} | {sized.verdict} | {cost:.3f} | {failure:.2f} "
                f"| {sized.simulations:,} | {evolution} |",
                flush=True,
            )


def examples(_):
    with tempfile.TemporaryDirectory() as folder:
        for name in ("sram_bit_cell", "gf180_ota"):
            sized = spiceyield.size(bundled("configs") / f"{name}_sizing.yaml", f"{folder}/{name}")
            print(sized, flush=True)
        plain = sized.verification.study.revised(method={"samples": BRUTE_FORCE}, seed=1)
        summary = spiceyield.run(plain, f"{folder}/brute").summary
        print("Brute force:", with_interval(summary.failure, probability), summary.verdict)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (quantiles, margins, optima, examples)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--runs", type=int, default=10)
    arguments = parser.parse_args()
    parts[arguments.part](arguments.runs)
