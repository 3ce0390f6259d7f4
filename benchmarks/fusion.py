"""What fusion saves, and loses, where the truth is known; and whether its intervals cover.

Means are compared at equal mean square error. A density has 5,000 early samples of Gamma(8), and
its error, the root mean square error of the CDF, is held against a Gaussian kernel estimate of
Silverman's width. With the shift known its prior is exactly right, so that row is a ceiling. A
model has 50 inputs with coefficients ±1/m of unit norm, noise of 0.05 and 1,000 early samples, and
is judged on fresh inputs.
"""

import argparse

import numpy as np

from oracles import fusion_problems as problems
from orchestrator.display.console import make_console, table

KERNEL_SIZES = (2, 5, 10, 20, 50, 100, 200, 500, 1000)
SHIFTS = (0.0, 0.3, 1.0)


def yields(runs):
    rows = []
    for truth, early in ((0.9066, 0.8988), (0.9025, 0.9063), (0.8, 0.8988), (0.99, 0.8988)):
        worth = problems.counted_samples_worth(truth, early)
        rows.append([f"{truth}", f"{early}", f"{worth}", f"{worth / 20:.2f}×"])
    return table(["true yield", "early", "counted samples to match 20", "saving"], rows, left=0)


def means(runs):
    shifts = (0.0, 0.1, 0.3, 0.5, 1.0, 3.0)
    row = [f"{problems.mean_saving(shift, 50 * runs):.2f}×" for shift in shifts]
    return table(["shift", *(f"{shift}σ" for shift in shifts)], [["mean, 5 samples", *row]])


def densities(runs):
    kernel = [problems.kernel_error(size, runs) for size in KERNEL_SIZES]
    published = {"as_published": True, "terms": 20}
    variants = {
        "as published, value prior": published | {"prior": "value"},
        "as published, magnitude prior": published | {"prior": "magnitude"},
        "default": {},
        "default, shift known": {"known": True},
    }
    rows = []
    for name, options in variants.items():
        errors = [problems.density_error(shift, runs, **options) for shift in SHIFTS]
        worth = [problems.samples_worth(error, KERNEL_SIZES, kernel) for error in errors]
        rows.append([name, *(f"{samples / 10:.2f}×" for samples in worth)])
    return table(["density, 10 samples", *(f"shift {shift}σ" for shift in SHIFTS)], rows)


def models(runs):
    cases = {
        "value prior": {"prior": "value"},
        "magnitude prior": {"prior": "magnitude"},
        "default": {},
        "default, offset of 3σ": {"offset": 3.0},
        "default, changed by 150%": {"change": 1.5},
    }
    rows = []
    for name, options in cases.items():
        errors = np.array([problems.model_errors(size, runs, **options) for size in (10, 20, 40)])
        rows.append([name, *(" ".join(f"{error:.3f}" for error in fit) for fit in errors.T)])
    return table(["rms error at 10 20 40", "fused", "least squares", "early model"], rows)


def yield_coverage(runs):
    truths = np.linspace(0.0005, 0.9995, 2000)
    sizes = (1, 5, 20, 100)
    rows = [
        [f"{early}", *(f"{problems.yield_coverage(early, n, truths).min():.4f}" for n in sizes)]
        for early in (0.0, 0.5, 0.8988, 0.99, 1.0)
    ]
    return table(["least coverage; early yield", *(f"{size} samples" for size in sizes)], rows)


def moment_coverage(runs):
    rows = []
    for shape in problems.SHAPES:
        for size in (5, 30):
            alike, apart = (
                problems.moment_coverage(shape, size, shift, stretch, 2 * runs)
                for shift, stretch in ((0.0, 1.0), (1.0, 1.5))
            )
            shares = [alike[0], apart[0], alike[2], alike[1], apart[1], alike[3]]
            rows.append([f"{shape}, {size}", *(f"{share:.3f}" for share in shares)])
    columns = [
        f"{moment} {case}" for moment in ("mean", "std") for case in ("alike", "apart", "plain")
    ]
    return table(["coverage", *columns], rows)


PARTS = {
    "yield": yields,
    "mean": means,
    "density": densities,
    "model": models,
    "yield-coverage": yield_coverage,
    "moment-coverage": moment_coverage,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--quick", action="store_true", help="10 runs of each in place of 200")
    arguments = parser.parse_args()
    console = make_console()
    for name in arguments.only or PARTS:
        console.print(PARTS[name](10 if arguments.quick else 200), "")


if __name__ == "__main__":
    main()
