"""Table 1 of Sun and Li (2015) on our two sense amplifiers: the first is the second's prior."""

import argparse

from benchmarks.rare_circuits import opened, shown
from orchestrator.methods.dispatch import run_adaptive
from orchestrator.study.methods import Method


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lumped", action="store_true", help="68 variables, not 536 and 552")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--quick", action="store_true", help="lumped, and one small budget")
    arguments = parser.parse_args()
    options = {"lumped": arguments.lumped or arguments.quick, "jobs": arguments.jobs}
    budgets = [2000] if arguments.quick else [6000, 7000, 8000, 9000, 10_000]
    with opened("sense_amp_large", **options) as first:
        earlier = run_adaptive(Method(name="scaled-sigma", samples=budgets[-1]), first.problem)
    print(f"First design, scaled-sigma: {shown(earlier.failure)}")
    with opened("sense_amp_large_tuned", **options) as second:

        def cell(name, samples, *, precision=1e-3, variant=None):
            prior = {"prior": "earlier", "variant": variant} if variant else {}
            method = Method(name=name, samples=samples, precision=precision, **prior)
            result = run_adaptive(
                method, second.problem, prior=earlier.details if variant else None
            )
            dropped = variant and not result.details["prior"]["used"]
            doubted = not result.details["trusted"] and variant != "paper"
            return shown(result.failure) + " prior dropped" * bool(dropped) + " warns" * doubted

        print(f"Second design, high-sigma to 5%: {cell('high-sigma', budgets[-1], precision=0.05)}")
        print("\n| Simulations | min-norm | scaled-sigma | Bayesian | Bayesian, `paper` |")
        print("|--:|---|---|---|---|")
        for samples in budgets:
            cells = [cell("min-norm", samples)]
            cells += [cell("scaled-sigma", samples, variant=v) for v in (None, "robust", "paper")]
            print(f"| {samples:,} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
