"""The size of report.html and the time to draw it, from a small run to a million samples."""

import argparse
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from oracles.formula_model import Formula, run_formula
from orchestrator import open_run
from orchestrator.display.console import make_console, table
from orchestrator.model import Rows
from orchestrator.report.html import write_report

CASES = ((100, 2, 1), (2000, 5, 3), (2000, 50, 1), (1000, 5, 45), (10**6, 5, 1), (10**6, 20, 1))
"""Samples, metrics and corners."""


@dataclass
class Metrics(Formula):
    """Normal and lognormal metrics in turn. The report cannot tell them from simulated ones."""

    count: int = 2
    seconds: float = 1e-6

    @property
    def about(self):
        return replace(super().about, nominal={f"m{i}": float(i % 2) for i in range(self.count)})

    def simulate(self, points):
        mixes = np.random.default_rng(0).standard_normal((points.shape[1], self.count))
        values = points @ (mixes / np.linalg.norm(mixes, axis=0)) + self.shift
        values[:, 1::2] = np.exp(values[:, 1::2] / 2)
        return Rows(values, np.zeros(len(points), np.int8))


def measure(samples: int, metrics: int, corners: int) -> tuple[float, int]:
    """The seconds from the run directory to the page, and the page's bytes."""
    models = {f"c{i}": Metrics(shift=i / 100, count=metrics) for i in range(corners)}
    specs = {f"m{i}": {"max": 3} for i in range(metrics)}
    with tempfile.TemporaryDirectory() as folder:
        circuit = models if corners > 1 else models["c0"]
        run_formula(Path(folder), circuit, specs=specs, method={"samples": samples})
        start = time.perf_counter()
        page = write_report(open_run(folder))
        return time.perf_counter() - start, page.stat().st_size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the small runs")
    rows = []
    for case in CASES[:2] if parser.parse_args().quick else CASES:
        seconds, size = measure(*case)
        rows.append([*(f"{count:,}" for count in case), f"{size / 1e6:.2f}", f"{seconds:.2f}"])
    make_console().print(table(("samples", "metrics", "corners", "MB", "seconds"), rows, left=0))


if __name__ == "__main__":
    main()
