"""A process with less variance at one level: its draws, and what a what-if finds, as a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import erf, erfinv

from orchestrator.arrays import Floats
from orchestrator.display.blocks import Block, Grid, Line
from orchestrator.display.console import ABSENT, counted, quantity, with_interval
from orchestrator.estimators.estimate import Estimate
from orchestrator.model import Variable


@dataclass(frozen=True, slots=True)
class Performance:
    """A circuit's spread and failures under one process."""

    std: dict[str, float | None]
    """By metric, at the run's worst corner."""
    failure: Estimate | None
    """In any corner; None without specs. The interval does not allow for a fit's error."""


@dataclass(frozen=True, slots=True)
class Scenario:
    """The process with one level's variance cut."""

    level: str
    predicted: Performance
    simulated: Performance | None


@dataclass(frozen=True, slots=True)
class WhatIf:
    """A run as it is, and with `cut` of the variance taken from each level in turn.

    Example:
        >>> found = spiceyield.what_if(run, simulate=False)
        >>> found.scenarios[0].predicted.failure.estimate < found.baseline.failure.estimate
        True
    """

    cut: float
    samples: int
    baseline: Performance
    scenarios: tuple[Scenario, ...]
    warnings: tuple[str, ...] = ()
    units: dict[str, str] = field(default_factory=dict)
    """By metric; empty where the deck leaves it in doubt."""


def narrowed(variables: Sequence[Variable], points: Floats, level: str, cut: float) -> Floats:
    """`points`, moved so that what the circuit sees at `level` loses `cut` of its variance."""
    moved = points.copy()
    for column, variable in enumerate(variables):
        if variable.level == level:
            moved[:, column] = _narrow(variable, points[:, column], cut)
    return moved


def _narrow(variable: Variable, z: Floats, cut: float) -> Floats:
    """Scaling `z` would leave a bounded variable its bounds, so its variate is scaled instead."""
    if variable.distribution == "two-point":
        # It has no values in between, so that share of its draws goes back to the nominal.
        return np.where(erf(np.abs(z) / np.sqrt(2)) <= cut, 0.0, z)
    wanted: Floats = np.sqrt(1 - cut) * variable.variate(z)
    if not variable.bounded:
        return wanted
    if variable.truncate is not None:
        wanted = erf(wanted / np.sqrt(2)) / erf(variable.truncate / np.sqrt(2))
    normal: Floats = np.sqrt(2) * erfinv(wanted)
    return normal


def what_if_blocks(result: WhatIf) -> list[Block]:
    """The yield and each metric's sigma: now, predicted and simulated."""
    baseline, units, rows = result.baseline, result.units, []
    before = _figures(baseline, None, units)
    for scenario in result.scenarios:
        after = _figures(scenario.predicted, baseline, units)
        checked = _figures(scenario.simulated, baseline, units) if scenario.simulated else {}
        for index, name in enumerate(before):
            level = "" if index else scenario.level
            rows.append([level, name, before[name], after[name], checked.get(name, ABSENT)])
    grid = Grid(["level", "", "now", "predicted", "simulated"], rows, left=2)
    heading = (
        f"With {100 * result.cut:g}% less variance at one level, "
        f"on the same {counted(result.samples, 'sample')}:"
    )
    simulated = any(scenario.simulated for scenario in result.scenarios)
    return [Line(heading), grid if simulated else grid.without("simulated")]


def _figures(
    outlook: Performance, baseline: Performance | None, units: dict[str, str]
) -> dict[str, str]:
    figures = {"yield": with_interval(outlook.failure.complement())} if outlook.failure else {}
    for name, std in outlook.std.items():
        before = baseline.std[name] if baseline else None
        change = f" ({round(100 * (std / before - 1)):+}%)" if before and std is not None else ""
        figures[f"σ of {name}"] = quantity(std, units.get(name, "")) + change
    return figures
