"""The answer that `run` prints."""

from rich.console import Console

from orchestrator.display.blocks import Block, Line, files_read, print_blocks, print_headline
from orchestrator.display.units import units_of
from orchestrator.report.diagnostics import checks, fused_blocks, prior_lines, regions_grid
from orchestrator.report.summary import (
    at_worst,
    attribution_grid,
    corners_grid,
    metrics_blocks,
    ranked_corners,
    ranked_metrics,
    specs_grid,
)
from orchestrator.report.verdict import headline, qualifiers, recipe
from orchestrator.store import Run

_MOST_CORNERS, _MOST_ATTRIBUTED = 12, 6


def print_summary(run: Run, console: Console) -> None:
    """The verdict, then the tables behind it. Warnings are left to the caller."""
    print_headline(console, headline(run))
    print_blocks(console, [*remarks(run), *tables(run, units_of(run))])


def remarks(run: Run) -> list[Line]:
    lines = [*qualifiers(run), *prior_lines(run.summary.details), recipe(run)]
    if found := checks(run.summary.details):
        lines.append(Line(" · ".join(f"{title} {value}" for title, value in found), "muted"))
    return lines + files_read(run.summary.files)


def tables(run: Run, units: dict[str, str]) -> list[Block]:
    summary, corners = run.summary, ranked_corners(run)
    blocks: list[Block] = []
    if summary.corners and summary.specs:
        blocks.append(corners_grid(run, corners[:_MOST_CORNERS]))
        if (more := len(corners) - _MOST_CORNERS) > 0:
            blocks.append(Line(f"The report has the other {more:,}, which do no worse.", "muted"))
    if summary.specs:
        blocks.append(specs_grid(run, units, every_corner=False))
    if summary.details.get("regions"):
        blocks.append(regions_grid(run, units, deviations=3))
    few = len(corners) * len(summary.metrics) <= _MOST_CORNERS
    blocks += metrics_blocks(run, units, run.corners if few else corners[:1])
    if summary.attribution:
        names = [name for name in ranked_metrics(run) if name in summary.attribution]
        blocks.append(
            attribution_grid(summary.attribution, names[:_MOST_ATTRIBUTED], at_worst(run))
        )
    return blocks + fused_blocks(run)
