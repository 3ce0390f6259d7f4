"""A fitted process model as tables."""

from itertools import combinations

from orchestrator.display.blocks import Block, Grid
from orchestrator.display.console import interval, quantity
from orchestrator.estimators.process import ProcessFit


def process_blocks(fit: ProcessFit) -> list[Block]:
    """Each parameter's sigma by level, and the correlations within each level."""
    return [_sigmas(fit), _correlations(fit)] if len(fit.parameters) > 1 else [_sigmas(fit)]


def _sigmas(fit: ProcessFit) -> Grid:
    rows = []
    for index, parameter in enumerate(fit.parameters):
        sigmas = {name: level.sigmas[index] for name, level in fit.levels.items()}
        total = sum(sigma.estimate**2 for sigma in sigmas.values())
        heading = f"{parameter.name} (mean {quantity(parameter.mean)})"
        for name, sigma in sigmas.items():
            limits = interval(sigma, lambda value: quantity(value, digits=3))
            share = f"{sigma.estimate**2 / total:.1%}"
            count = f"{fit.counts[name]:,}"
            rows.append([heading, name, count, quantity(sigma.estimate), limits, share])
            heading = ""
    return Grid(["parameter", "level", "count", "sigma", "95% interval", "of variance"], rows, 2)


def _correlations(fit: ProcessFit) -> Grid:
    names = [parameter.name for parameter in fit.parameters]
    matrices = [level.correlation for level in fit.levels.values()]
    rows = [
        [f"{names[row]}, {names[column]}", *(f"{matrix[row, column]:.2f}" for matrix in matrices)]
        for row, column in combinations(range(len(names)), 2)
    ]
    return Grid(["correlation", *fit.levels], rows)
