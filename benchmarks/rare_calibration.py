"""Coverage, bias, width and cost of the rare-event methods, on functions with exact answers."""

import argparse
from functools import partial

from oracles.calibration import calibrate, informed_by
from oracles.limit_states import HARDER, PUBLISHED, SIX_SIGMA, named
from orchestrator.methods import high_sigma, min_norm, scaled_sigma, subset

# Scaled-sigma and subset treat every variable alike, so those that do nothing cost time and change
# no statistic. They are left out.
ACTIVE = 32


def cases(part):
    """(label, method, limit state) for each row of one part."""
    options = {"samples": 10_000, "precision": 0.1}
    if part == "harder":
        for name in HARDER:
            yield name, partial(high_sigma.run, **options), named(name, SIX_SIGMA)
        return
    for name, state in PUBLISHED.items():
        small = state(7e-6, ACTIVE)
        if part == "high-sigma":
            yield f"{name}, 7e-6", partial(high_sigma.run, **options), state(7e-6)
            yield f"{name}, 6σ", partial(high_sigma.run, **options), state(SIX_SIGMA)
        elif part == "min-norm":
            yield name, partial(min_norm.run, **options), state(7e-6)
        elif part == "subset":
            yield name, partial(subset.run, samples=100_000, precision=0.1), small
        elif part == "scaled-sigma":
            yield name, partial(scaled_sigma.run, **options), small
        else:
            for variant in ("robust", "paper"):
                yield f"{name}, {variant}", informed_by(state(7e-5, ACTIVE), variant), small


def main():
    parts = ["high-sigma", "harder", "scaled-sigma", "bayesian", "subset", "min-norm"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--quick", action="store_const", dest="runs", const=3, help="3 runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part '{unknown.pop()}'")
    for part in arguments.parts or parts:
        print(f"\n| {part} | Coverage | Silent | Doubted | Bias | High/low | Cost | Batches |")
        print("|---|" + "--:|" * 7)
        for label, method, state in cases(part):
            found = calibrate(method, state, arguments.runs)
            print(
                f"| {label} | {found.coverage:.3f} | {found.silent:.3f} | {found.doubted:.3f} "
                f"| {found.bias:+.1%} | {found.width:.3g} | {found.cost:,.0f} "
                f"| {found.batches:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
