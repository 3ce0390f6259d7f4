"""What Sobol and Latin hypercube sampling save at equal error, and whether intervals cover."""

import argparse

import numpy as np

from oracles.designs import bad_lots, by_lot, exact_outcomes, linear, offset, repeat
from orchestrator.display.console import make_console, table
from orchestrator.methods.monte_carlo import MonteCarlo
from orchestrator.methods.stopping import StoppingRule
from orchestrator.study.methods import Target
from orchestrator.study.variation import Plan

EVENTS = {
    "2 variables, P = 10%": linear(2, 0.1),
    "4 variables, P = 10%": linear(4, 0.1),
    "4 variables, P = 0.3%": linear(4, 0.003),
    "30 of falling weight, P = 10%": linear(30, 0.1, decay=0.7),
    "30 of equal weight, P = 10%": linear(30, 0.1),
    "two-sided, last 2 of 30, P = 5%": offset(30, 0.05),
}
LOTS = {
    "10% of variance by lot": by_lot(0.1, 0.05),
    "90% of variance by lot": by_lot(0.9, 0.05),
    "3% of lots fail whole": bad_lots(0.03, 0.01),
}
TARGET = Target.model_validate({"yield": "99%", "stop_early": True})


def savings(runs: int):
    """Plain sampling needs P(1 - P) / error² samples for the same root-mean-square error."""
    rows = []
    for name, event in EVENTS.items():
        for samples in (1000, 8192):
            row = [name, f"{samples:,}"]
            for method in ("sobol", "latin-hypercube"):
                record = repeat(event, runs, name=method, samples=samples)
                plain = event.truth * (1 - event.truth) / record.error**2
                row += [f"{plain / samples:.1f}×", f"{record.coverage:.3f}"]
            rows.append(row)
    return table(("event", "samples", "Sobol saves", "covers", "LHS saves", "covers"), rows)


def plans(runs: int):
    rows = []
    for name, event in LOTS.items():
        for lots in (5, 20, 200):
            record = repeat(event, runs, samples=50 * lots, plan=Plan(wafers=2, dies=25))
            naive = MonteCarlo((), 50 * lots, 1)
            ends = [
                naive.estimate(np.arange(naive.count) < p * naive.count - 0.5)
                for p in record.estimate
            ]
            ignored = np.mean([each.low <= event.truth <= each.high for each in ends])
            rows.append(
                [name, str(lots), f"{record.coverage:.3f}", f"{record.width:.1%}", f"{ignored:.3f}"]
            )
    return table(("failures", "lots", "covers", "width", "binomial covers"), rows)


def exact_stops(budget: int):
    rows, design = [], MonteCarlo((), budget, 1)
    truths = np.array([0.0001, 0.005, 0.01, 0.02, 0.1])
    found = exact_outcomes(StoppingRule(design, target=TARGET), truths)
    for truth, coverage, samples in zip(truths, found.coverage, found.samples, strict=True):
        rows.append(["target 99%", f"{truth:.2%}", f"{coverage:.3f}", f"{samples:,.0f}"])
    truths = np.geomspace(0.002, 0.99, 300)
    for precision in (0.3, 0.1):
        coverage = exact_outcomes(StoppingRule(design, precision), truths).coverage
        figures = f"{coverage.min():.3f} at worst, {coverage.mean():.3f} on average"
        rows.append([f"precision {precision:.0%}", "0.2% to 99%", figures, ""])
    return table(("monte-carlo, by enumeration", "P", "covers", "mean samples"), rows)


def replicated_stops(runs: int):
    rows = []
    rules = (("precision 5%", 0.1, {"precision": 0.05}), ("target 99%", 0.01, {"target": TARGET}))
    for method in ("sobol", "latin-hypercube"):
        for name, truth, rule in rules:
            record = repeat(linear(2, truth), runs, name=method, samples=10_000, **rule)
            spent = f"{record.samples.mean():,.0f}"
            rows.append([f"{method}, {name}", f"{truth:.0%}", f"{record.coverage:.3f}", spent])
    return table(("by simulation", "P", "covers", "mean samples"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few runs, to see that it works")
    quick = parser.parse_args().quick
    console, runs = make_console(), 5 if quick else 400
    for measure in (savings, plans, replicated_stops):
        console.print(measure(runs), "")
    console.print(exact_stops(200 if quick else 20_000))


if __name__ == "__main__":
    main()
