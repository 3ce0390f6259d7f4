"""A nested process model as fitted to test structures: as tables, and as a `variation` block."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import yaml

from orchestrator.arrays import Floats
from orchestrator.display.blocks import Block, Grid
from orchestrator.display.console import interval, quantity
from orchestrator.estimators.nested_anova import Component
from orchestrator.model import LEVELS

REPEAT = "repeat"
"""The level of repeated measurements of one device: the tester's noise, not the process's."""


@dataclass(frozen=True, slots=True)
class FittedParameter:
    """One parameter of the test structures."""

    name: str
    mean: float
    relative: bool
    """Whether the block states its sigmas as percentages."""


@dataclass(frozen=True, slots=True)
class ProcessFit:
    """The covariance of `parameters` at each level, from the widest down.

    Example:
        >>> print(spiceyield.fit_process(wafers).to_yaml().splitlines()[0])
        variation:
    """

    parameters: tuple[FittedParameter, ...]
    levels: dict[str, Component]
    counts: dict[str, int]
    """How many lots, wafers and so on were measured."""
    match: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    def variation(self) -> dict[str, Any]:
        """The value of a study's `variation` key."""
        spreads = {name: self._spread(self.levels[name]) for name in LEVELS if name in self.levels}
        levels = {name: spread for name, spread in spreads.items() if spread["sigma"]}
        return {"devices": [{"match": list(self.match), "levels": levels}]}

    def to_yaml(self) -> str:
        block = {"variation": self.variation()}
        return yaml.safe_dump(block, sort_keys=False, default_flow_style=None, width=1000)

    def to_json(self) -> dict[str, Any]:
        names = [parameter.name for parameter in self.parameters]
        levels = {
            name: {
                "count": self.counts[name],
                "sigma": {
                    key: {"estimate": sigma.estimate, "low": sigma.low, "high": sigma.high}
                    for key, sigma in zip(names, level.sigmas, strict=True)
                },
                "covariance": level.covariance.tolist(),
                "clipped": level.clipped,
            }
            for name, level in self.levels.items()
        }
        return {
            "parameters": names,
            "means": [parameter.mean for parameter in self.parameters],
            "levels": levels,
            "variation": self.variation(),
            "warnings": list(self.warnings),
        }

    def _spread(self, level: Component) -> dict[str, Any]:
        kept = [index for index, sigma in enumerate(level.sigmas) if sigma.estimate > 0]
        names = [self.parameters[index].name for index in kept]
        amounts = [_amount(level.sigmas[index].estimate, self.parameters[index]) for index in kept]
        matrix = _rounded(level.correlation[np.ix_(kept, kept)])
        pairs = [
            [names[row], names[column], float(matrix[row, column])]
            for row, column in combinations(range(len(kept)), 2)
            if matrix[row, column]
        ]
        spread = {"sigma": dict(zip(names, amounts, strict=True))}
        return spread | {"correlation": pairs} if pairs else spread


def _amount(sigma: float, parameter: FittedParameter) -> float | str:
    if parameter.relative:
        return f"{100 * sigma / abs(parameter.mean):.4g}%"
    return float(f"{sigma:.4g}")


def _rounded(correlation: Floats) -> Floats:
    """To three decimals, shrunk as far as it takes for the rounding to leave it a correlation."""
    identity = np.eye(len(correlation))
    while True:
        rounded: Floats = np.round(correlation, 3)
        if np.linalg.eigvalsh(rounded).min(initial=0) >= 0:
            return rounded
        correlation = 0.999 * correlation + 0.001 * identity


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
