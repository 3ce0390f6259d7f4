"""A what-if as a table."""

from orchestrator.display.blocks import Block, Grid, Line
from orchestrator.display.console import ABSENT, counted, quantity, with_interval
from orchestrator.estimators.scenario import Outlook, WhatIf


def what_if_blocks(result: WhatIf) -> list[Block]:
    """The yield and each metric's sigma: now, predicted and simulated."""
    baseline, rows = result.baseline, []
    for scenario in result.scenarios:
        before, after = _figures(baseline, None), _figures(scenario.predicted, baseline)
        checked = _figures(scenario.simulated, baseline) if scenario.simulated else {}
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


def _figures(outlook: Outlook, baseline: Outlook | None) -> dict[str, str]:
    figures = {"yield": with_interval(outlook.failure.complement())} if outlook.failure else {}
    for name, std in outlook.std.items():
        before = baseline.std[name] if baseline else None
        change = f" ({round(100 * (std / before - 1)):+}%)" if before and std is not None else ""
        figures[f"σ of {name}"] = quantity(std) + change
    return figures
