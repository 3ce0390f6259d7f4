"""Copulas and line sampling where the truth is known: errors, and whether intervals cover."""

import argparse
import time
from functools import partial

import numpy as np

from oracles import joint_cases as cases, leakage_delay, limit_states
from oracles.calibration import calibrate
from orchestrator.display.console import make_console, table
from orchestrator.methods import line_sampling
from orchestrator.sampling.prepare import one_blas_thread

PAPER_LIMITS = ((0.82, 1.03), (1.01, 1.09), (1.71, 1.11))


def families(runs):
    medians = [np.median(values) for values in leakage_delay.population().values()]
    result = cases.analyse(leakage_delay.sample(100_000, 1).values(), medians)
    rows = [[c.family, f"{c.parameter:.3f}", f"{c.estimate:.2%}"] for c in result.candidates]
    rows.append(["truth", "", f"{leakage_delay.true_yield(*medians):.2%}"])
    return table([f"τ = {result.kendall_tau:.3f}", "parameter", "yield at both medians"], rows)


def errors(runs):
    levels = (0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95)
    found = 100 * np.array([cases.errors_of_one_fit(seed, levels) for seed in range(1, runs + 1)])
    rows = []
    for name, points in zip(("exact", "counted"), found.swapaxes(0, 1), strict=True):
        worst, rms = np.abs(points).max(axis=(1, 2)), np.sqrt(np.mean(points**2, axis=0))
        rows.append(
            [name, f"{np.median(worst):.2f}", f"{np.mean(worst < 1):.0%}", f"{rms.max():.2f}"]
        )
    headers = ["marginals", "worst error, median", "runs within 1 point", "RMS at the worst limits"]
    return table(headers, rows)


def coverage(runs):
    rows = []
    for case in cases.CASES:
        for size, levels in ((50, (0.6, 0.7)), (1000, (0.6, 0.7)), (1000, (0.99, 0.995))):
            results, truth = cases.repeat(case, levels, size, runs)
            error = np.sqrt(np.mean([(result.estimate - truth) ** 2 for result in results]))
            counted = np.sqrt(np.mean([(result.count.estimate - truth) ** 2 for result in results]))
            width = np.median([(r.high - r.low) / (r.count.high - r.count.low) for r in results])
            warned = np.mean([bool(result.warnings) for result in results])
            figures = cases.coverage(results, truth), width, error / counted, warned
            rows.append([case, f"{size}", f"{truth:.1%}", *(f"{x:.2f}" for x in figures)])
    return table(
        ["case", "rows", "yield", "coverage", "width/count's", "RMS/count's", "warned"], rows
    )


def full_flow(runs):
    rows = []
    for limits in (*PAPER_LIMITS, (1.0, 1.0), (1.5, 1.1)):
        truth = leakage_delay.exact_yield(*limits)
        results = [cases.full_flow_on_formulas(*limits, seed) for seed in range(1, runs + 1)]
        error = np.median([abs(result.estimate / truth - 1) for result in results])
        rows.append(
            [f"{limits}", f"{truth:.2%}", f"{error:.2%}", f"{cases.coverage(results, truth):.2f}"]
        )
    return table(["leakage, delay", "yield", "median error", "coverage"], rows)


def _calibrated(states, runs, **options):
    rows = []
    for name, state in states.items():
        found = calibrate(partial(line_sampling.run, **options), state, runs)
        shares = (f"{share:.2f}" for share in (found.coverage, found.doubted, found.silent))
        rows.append(
            [
                name,
                f"{state.truth:.2g}",
                f"{found.cost:.0f}",
                f"{found.bias:+.2%}",
                f"{found.width:.2f}",
                *shares,
            ]
        )
    headers = ["P", "simulations", "bias", "high/low", "coverage", "doubted", "silent misses"]
    return table(["line sampling", *headers], rows)


def lines(runs):
    limits = (("min", 0.72), ("max", 1.65), ("max", 1.9))
    states = {f"leakage {s} {v}": leakage_delay.leakage_state(s, v) for s, v in limits}
    return _calibrated(states, 2 * runs, samples=218, precision=0.001)


def rare(runs):
    states = {name: make(7e-6) for name, make in limit_states.PUBLISHED.items()}
    return _calibrated(states, runs, samples=10_000, precision=0.1)


def harder(runs):
    states = {name: limit_states.named(name, 7e-6) for name in limit_states.HARDER}
    return _calibrated(states, max(runs // 10, 1), samples=10_000, precision=0.1)


def speed(runs):
    pair, seconds = tuple(leakage_delay.sample(100_000, 1).values()), []
    for options in ({}, {"surface": True, "wanted": 0.9}):
        start = time.perf_counter()
        cases.analyse(pair, (1.01, 1.09), **options)
        seconds.append(f"{time.perf_counter() - start:.2f} s")
    return table(["rows", "fits and interval", "with surface and inverse"], [["100,000", *seconds]])


def main():
    parts = {
        f.__name__: f for f in (families, errors, coverage, full_flow, lines, rare, harder, speed)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--quick", action="store_true")
    options, console = parser.parse_args(), make_console()
    with one_blas_thread():
        for name in options.only:
            console.print(parts[name](3 if options.quick else 200), "")


if __name__ == "__main__":
    main()
