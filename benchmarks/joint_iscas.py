"""The experiment of Li, Tang and Xiao on our ISCAS-85 models, against plain Monte Carlo.

References are kept under build/, as are the transistor-level rows, so a second run continues.
Transistors are slow, so c17 has a fifth of the reference and half the seeds.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.iscas import study_of
from benchmarks.joint import PAPER_LIMITS
from oracles.joint_cases import coverage, full_flow
from orchestrator.display.console import make_console, table
from orchestrator.methods.draws import normals
from orchestrator.sampling.function import open_problem

BUILD = Path("build/joint")
METRICS = ("leakage", "delay")
CIRCUITS = ("c432", "c499", "c1355", "c2670", "c5315", "c7552")
TRANSISTORS = "c17"
REFERENCE_SEED = 0


def reference(measure, about, samples):
    path = BUILD / f"{about.identity[:16]}-{samples}.npy"
    if not path.exists():
        names = [variable.name for variable in about.variables]
        starts = range(0, samples, 1024)
        draws = (normals(REFERENCE_SEED, names, at, min(at + 1024, samples)) for at in starts)
        BUILD.mkdir(parents=True, exist_ok=True)
        np.save(path, np.vstack([measure(points) for points in draws]))
    return np.load(path)


def experiment(name, samples=None, runs=None):
    samples = samples or (20_000 if name == TRANSISTORS else 100_000)
    seeds = range(1, (runs or (10 if name == TRANSISTORS else 20)) + 1)
    study = study_of(name, fidelity="transistor" if name == TRANSISTORS else "gates")
    with open_problem(study, out=BUILD / name) as circuit:
        about = circuit.about
        # A gate model evaluates a row faster than the store could look it up.
        simulate = circuit.measure if name == TRANSISTORS else circuit.model.simulate
        columns = [about.metrics.index(metric) for metric in METRICS]
        nominal = np.array([about.nominal[metric] for metric in METRICS])

        def measure(points):
            return simulate(points).values[:, columns] / nominal

        population = reference(measure, about, samples)
        for limits in PAPER_LIMITS if name == "c432" else PAPER_LIMITS[1:2]:
            passing = population <= limits
            truth, maxima = passing.all(axis=1).mean(), dict(zip(METRICS, limits, strict=True))
            results = [full_flow(measure, about.variables, maxima, seed) for seed in seeds]
            errors = [abs(result.estimate / truth - 1) for result in results]
            yield [
                name,
                f"{limits[0]}x, {limits[1]}x",
                f"{len(about.variables):,}",
                f"{truth:.2%}",
                f"{passing.mean(axis=0).prod():.2%}",
                f"{np.median(errors):.2%}",
                f"{max(errors):.2%}",
                f"{round(coverage(results, truth) * len(results))} of {len(results)}",
            ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=(*CIRCUITS, TRANSISTORS), default=CIRCUITS)
    parser.add_argument("--reference", type=int, metavar="SAMPLES")
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    if options.quick:
        options.only, options.reference, options.seeds = CIRCUITS[:1], 5000, 2
    sizes = options.reference, options.seeds
    rows = [row for name in options.only for row in experiment(name, *sizes)]
    headers = ["circuit", "leakage, delay", "variables", "Monte Carlo", "if independent"]
    make_console().print(table([*headers, "median error", "worst", "covered"], rows, left=2))


if __name__ == "__main__":
    main()
