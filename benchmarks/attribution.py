"""How long attribution takes, drawing the inputs again included, and how close its shares come."""

import argparse
import time

import numpy as np

from orchestrator.display.console import make_console, table
from orchestrator.estimators.attribution import attribute_variance
from orchestrator.estimators.response_surface import fit_surfaces
from orchestrator.methods.draws import normals
from orchestrator.model import Variable


def linear(x):
    """All the variables matter."""
    return x[:, 0] + x[:, 1:].sum(axis=1) * np.sqrt(3 / (x.shape[1] - 1))


def curved(x):
    """A few matter, through a square and a product."""
    return x[:, 0] ** 2 + np.sqrt(3) * x[:, 1] * x[:, 2] + np.sqrt(3) * x[:, 3]


def mixed(x):
    return (x[:, 0] ** 2 - 1) / np.sqrt(2) + linear(x) - x[:, 0]


def measure(samples: int, count: int, metric) -> list[str]:
    """In each metric, the one die-level variable is to blame for a quarter of the variance."""
    variables = [Variable(f"m{i}.vth", "device" if i else "die", f"m{i}") for i in range(count)]
    start = time.perf_counter()
    points = normals(1, [variable.name for variable in variables], 0, samples)
    (surface,) = fit_surfaces(points, metric(points)[:, None])
    found = attribute_variance(surface, variables)
    seconds = time.perf_counter() - start
    figures = (f"{found.r2:.3f}", f"{found.levels.get('die', 0):.3f}", f"{seconds:.3f}")
    return [metric.__name__, f"{samples:,}", f"{count:,}", found.fit, *figures]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the smallest size")
    sizes = [(1000, 12)] + ([] if parser.parse_args().quick else [(10_000, 1000), (1000, 20_000)])
    rows = [measure(*size, metric) for size in sizes for metric in (linear, curved, mixed)]
    headers = ("metric", "samples", "variables", "fit", "R²", "die share (0.25)", "seconds")
    make_console().print(table(headers, rows))


if __name__ == "__main__":
    main()
