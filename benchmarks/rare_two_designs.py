"""Table 1 of Sun and Li (2015) on our two sense amplifiers: the first is the second's prior.

The paper has 6,000 to 10,000 simulations; by default this runs the last. Simulations are kept
under build/, so a second run continues.
"""

import argparse

from benchmarks.rare_circuits import opened, shown
from orchestrator.files.bundled import bundled
from orchestrator.methods.dispatch import run_adaptive
from orchestrator.study import load_study
from orchestrator.study.methods import Method

FIRST, SECOND = "sense_amp_large", "sense_amp_large_tuned"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, nargs="+", default=[10_000], help="one row each")
    parser.add_argument("--lumped", action="store_true", help="68 variables, not 536 and 552")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--quick", action="store_true", help="lumped, and one small budget")
    arguments = parser.parse_args()
    options = {"lumped": arguments.lumped or arguments.quick, "jobs": arguments.jobs}
    budgets = [2000] if arguments.quick else arguments.samples
    most = max(budgets)
    scales = load_study(bundled("configs") / f"{FIRST}.yaml").method.scales

    def estimate(design, name, samples, *, precision=1e-3, variant=None):
        keys = {"scales": scales} if name == "scaled-sigma" else {}
        keys |= {"prior": "earlier", "variant": variant} if variant else {}
        method = Method(name=name, samples=samples, precision=precision, **keys)
        # Opened anew each time, since a store finds only the rows that it was opened with.
        with opened(design, **options) as circuit:
            return run_adaptive(method, circuit.problem, prior=earlier.details if variant else None)

    def cell(result, variant=None):
        dropped = variant and not result.details["prior"]["used"]
        doubted = not result.details["trusted"] and variant != "paper"
        return shown(result.failure) + " prior dropped" * bool(dropped) + " warns" * doubted

    def reference(design):
        result = estimate(design, "high-sigma", most, precision=0.07)
        return f"high-sigma to 7%: {cell(result)} in {len(result.weights):,}"

    earlier = estimate(FIRST, "scaled-sigma", most)
    print(f"First design, scaled-sigma: {cell(earlier)}; {reference(FIRST)}", flush=True)
    print(f"Second design, {reference(SECOND)}")
    print("\n| Simulations | min-norm | scaled-sigma | Bayesian | Bayesian, `paper` |")
    print("|--:|---|---|---|---|", flush=True)
    for samples in budgets:
        cells = [cell(estimate(SECOND, "min-norm", samples))]
        cells += [
            cell(estimate(SECOND, "scaled-sigma", samples, variant=variant), variant)
            for variant in (None, "robust", "paper")
        ]
        print(f"| {samples:,} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
