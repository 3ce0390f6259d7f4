"""The differential-pair experiments of Gibson et al. in ngspice, and fit-process on known data."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from oracles.fab import PROCESS, measure
from orchestrator import fit_process, load_study, run, what_if
from orchestrator.display.blocks import print_blocks
from orchestrator.display.console import make_console, percent, quantity, table
from orchestrator.display.style import axes, engineering_axis, figure, save
from orchestrator.files.bundled import bundled
from orchestrator.methods.dispatch import build_design
from orchestrator.process.scenarios import what_if_blocks
from orchestrator.sampling.function import open_problem
from orchestrator.study.methods import Method

SPLITS = ("shared_00", "shared_10", "shared_50", "shared_90", "cut_circuit", "cut_device")
GRIDS = ("grid_16", "grid_625", "grid_2401")
PICTURE = Path("build/diff_pair_grids.png")


def study(name: str):
    return load_study(bundled("configs") / f"diff_pair_{name}.yaml")


def spreads(runs):
    rows = [
        [
            name,
            quantity(each.summary.metrics["offset"].std, "V"),
            percent(1 - each.summary.failure.estimate),
        ]
        for name, each in runs.items()
    ]
    return table(("diff_pair_…", "σ of offset", "yield"), rows)


def yield_curves(runs):
    """The paper's figure 10: the yield against the least offset that passes."""
    offsets = {name: runs[name].samples().metrics["offset"] for name in (*GRIDS, "reference")}
    limits = np.linspace(-3, 3, 400) * offsets["reference"].std()
    curves = {name: (values[:, None] >= limits).mean(axis=0) for name, values in offsets.items()}
    PICTURE.parent.mkdir(exist_ok=True)
    with figure() as fig:
        ax = axes(fig, xlabel="least offset that passes (V)", ylabel="yield")
        for name, curve in curves.items():
            ax.plot(
                limits, curve, label=name, **({"color": "black"} if name == "reference" else {})
            )
        engineering_axis(ax.xaxis)
        ax.legend()
        save(fig, PICTURE)
    gaps = {name: np.abs(curves[name] - curves["reference"]) for name in GRIDS}
    rows = [[name, f"{gap.max():.1%}", f"{gap.mean():.2%}"] for name, gap in gaps.items()]
    return table(("yield curve against the reference", "largest gap", "mean gap"), rows)


def sobol_savings(seeds: int, samples: int = 1024):
    """The variance between seeds of the yield and of the sigma, against plain sampling's."""
    found = []
    with open_problem(study("shared_50"), jobs=1) as circuit:
        variables, limit = circuit.about.variables, circuit.study.specs["offset"].max
        for seed in range(1, seeds + 1):
            method = Method(name="sobol", samples=samples)
            design = build_design(method, variables, seed, realise=circuit.model.realise)
            found.append(circuit.measure(design.points(0, samples)).values[:, 0])
    offsets = np.array(found)
    figures = {"yield": np.abs(offsets) <= limit, "variance": (offsets - offsets.mean()) ** 2}
    rows = [
        [f"{name} of the offset", f"{each.var() / samples / each.mean(axis=1).var(ddof=1):.1f}×"]
        for name, each in figures.items()
    ]
    return table((f"{seeds} seeds of {samples:,} Sobol samples", "saves"), rows)


def recovery(tables: int, lots: int = 25):
    fits, rows = [fit_process(measure(seed, lots)) for seed in range(tables)], []
    for level, covariance in PROCESS.items():
        truth, found = np.sqrt(covariance[0, 0]), [fit.levels[level].sigmas[0] for fit in fits]
        mean = np.sqrt(np.mean([each.estimate**2 for each in found]))
        covers = np.mean([each.low <= truth <= each.high for each in found])
        rows.append([level, quantity(truth, "V"), quantity(mean, "V"), f"{covers:.3f}"])
    return table((f"vth, {tables} tables of {lots} lots", "true σ", "fitted, RMS", "covers"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few seeds and tables")
    quick, console = parser.parse_args().quick, make_console()
    with tempfile.TemporaryDirectory() as folder:
        names = (*SPLITS, *GRIDS, "reference")
        runs = {name: run(study(name), Path(folder, name), jobs=1) for name in names}
        console.print(spreads(runs), "", yield_curves(runs), "")
        print_blocks(console, what_if_blocks(what_if(runs["shared_50"], jobs=1)))
    console.print("", sobol_savings(3 if quick else 100), "", recovery(10 if quick else 1000))


if __name__ == "__main__":
    main()
