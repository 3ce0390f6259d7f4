"""Fusion on ngspice data: from the SRAM read path's schematic to its layout view.

The layout run is the population. Its own yield, mean and distribution are the truth, and late
samples are drawn from it with replacement. The two runs have different seeds.
"""

import argparse
from pathlib import Path

import numpy as np

from oracles.fusion_problems import samples_worth
from orchestrator import run
from orchestrator.display import style
from orchestrator.display.console import make_console, percent, quantity, table
from orchestrator.estimators.fusion.bernoulli import fuse_verdicts
from orchestrator.estimators.fusion.curves import kernel_density
from orchestrator.estimators.fusion.density import fuse_density
from orchestrator.estimators.fusion.moments import fuse_moments
from orchestrator.files.bundled import bundled

SIZES = (5, 10, 20, 50, 100)
PLAIN_SIZES = (2, *SIZES, 200, 500)
FOLDER = Path("build/fusion_sram")


class Stage:
    def __init__(self, view, samples, seed, jobs):
        study, out = bundled("configs") / f"sram_{view}.yaml", FOLDER / f"{view}-{samples}"
        found = run(study, out, samples=samples, seed=seed, jobs=jobs)
        rows = found.samples()
        self.passed = rows.passed
        self.delays = rows.metrics["delay"][np.isfinite(rows.metrics["delay"])]
        self.nominal = found.about().nominal["delay"]


def estimators(early, late):
    """For each quantity: the population, and by name a function from late samples to an error.

    Those that print an interval also say whether it held the truth.
    """
    shift, mean, sigma = late.nominal - early.nominal, late.delays.mean(), late.delays.std()
    grid = np.linspace(*np.quantile(late.delays, [0.001, 0.999]), 200)
    cdf = np.searchsorted(np.sort(late.delays), grid, "right") / len(late.delays)

    def judged(found, truth, unit):
        return abs(found.estimate - truth) / unit, found.low <= truth <= found.high

    def fused_yield(x):
        return judged(fuse_verdicts(early.passed, x).fused, late.passed.mean(), 0.01)

    def fused_mean(known):
        return lambda x: judged(fuse_moments(early.delays, x, shift=known).mean.fused, mean, sigma)

    def curve_error(curve):
        below = curve.below(grid) if curve else np.full(len(grid), 0.5)
        return (100 * np.sqrt(np.mean((below - cdf) ** 2)),)

    def fused_density(known):
        return lambda x: curve_error(fuse_density(early.delays, x, shift=known).curve)

    return {
        "Yield, error in points": (
            late.passed,
            {
                "counting": lambda x: (100 * abs(x.mean() - late.passed.mean()),),
                "fused": fused_yield,
            },
        ),
        "Mean delay, error in σ": (
            late.delays,
            {
                "sample mean": lambda x: (abs(x.mean() - mean) / sigma,),
                "fused, known shift": fused_mean(shift),
                "fused, no shift": fused_mean(0.0),
            },
        ),
        "Delay CDF, rms error in points": (
            late.delays,
            {
                "kernel": lambda x: curve_error(kernel_density(x)),
                "fused, known shift": fused_density(shift),
                "fused, no shift": fused_density(None),
            },
        ),
    }


def resample(population, error_of, sizes, runs):
    """Sizes by (mean error[, coverage]). Every estimator sees the same draws."""
    rngs = {size: np.random.default_rng(size) for size in sizes}
    draws = ([rngs[size].choice(population, size) for _ in range(runs)] for size in sizes)
    return np.array([np.mean([error_of(x) for x in each], axis=0) for each in draws])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=5000, help="simulations of each view")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--quick", action="store_true", help="100 simulations and 5 resamplings")
    arguments = parser.parse_args()
    samples, runs = (100, 5) if arguments.quick else (arguments.samples, 200)
    early, late = (
        Stage(view, samples, seed, arguments.jobs)
        for view, seed in (("schematic", 1), ("layout", 2))
    )
    console, rows = make_console(), []
    facts = [
        [
            name,
            percent(s.passed.mean()),
            *map(quantity, (s.nominal, s.delays.mean(), s.delays.std())),
        ]
        for name, s in (("schematic", early), ("layout", late))
    ]
    console.print(table(["view", "yield", "nominal delay", "mean", "σ"], facts), "")
    with style.figure(11, 3.4) as fig:
        for panel, (title, (population, methods)) in enumerate(estimators(early, late).items()):
            ax = style.axes(fig, (1, 3, panel), title=title, xlabel="late samples")
            (name, error_of), *fused = methods.items()
            plain = resample(population, error_of, PLAIN_SIZES, runs)[:, 0]
            ax.plot(PLAIN_SIZES[1:], plain[1:], "s-", color=style.ORANGE, label=name)
            for (name, error_of), colour in zip(fused, (style.BLUE, style.GREEN), strict=False):
                found = resample(population, error_of, SIZES, runs)
                ax.plot(SIZES, found[:, 0], "o-", color=colour, label=name)
                worth = np.array([samples_worth(e, PLAIN_SIZES, plain) for e in found[:, 0]])
                covered = f"{found[:, 1].min():.3f}" if found.shape[1] > 1 else ""
                savings = [f"{saving:.1f}×" for saving in worth / SIZES]
                rows.append([title.split(",")[0], name, *savings, covered])
            style.log_axis(ax, "x")
            style.log_axis(ax, "y")
            ax.legend()
        style.save(fig, FOLDER / "errors.png")
    console.print(table(["saving at", "", *map(str, SIZES), "least coverage"], rows, left=2))


if __name__ == "__main__":
    main()
