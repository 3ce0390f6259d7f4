"""`report.html`: a whole run on one page."""

import os
from pathlib import Path

import yaml

from orchestrator.display.blocks import Block, Grid, Line, PageSection
from orchestrator.display.console import by_level
from orchestrator.display.page import render_page
from orchestrator.display.units import units_of
from orchestrator.errors import InputError, Place
from orchestrator.files.atomic import write_atomic
from orchestrator.report.convergence import method_section
from orchestrator.report.diagnostics import fused_blocks
from orchestrator.report.extremes import errors_section, worst_section
from orchestrator.report.metric_sections import correlations, distributions
from orchestrator.report.summary import (
    at_worst,
    attribution_section,
    corners_grid,
    metrics_blocks,
    ranked_corners,
    ranked_metrics,
    specs_grid,
)
from orchestrator.report.verdict import headline, qualifiers, recipe
from orchestrator.store import Run, RunLike, layout, open_run

_OPEN_ROWS, _MOST_ROWS = 24, 3000
"""How long a table by corner may be in the open, and how long folded away."""


def redraw_report(run: RunLike, out: str | os.PathLike[str] | None = None) -> Path:
    """Draw a run's report again, and return where it is.

    Args:
        run: A run, or its directory.
        out: By default, the run's `report.html`.

    Example:
        >>> spiceyield.redraw_report(run, "divider.html").name
        'divider.html'
    """
    run = open_run(run)
    if out is None and open_run(run.folder).summary.to_json() != run.summary.to_json():
        cause = "this folder holds another run by now; give `out` for this one's report"
        raise InputError(cause, Place(str(run.folder)))
    return write_report(run, None if out is None else Path(out))


def write_report(run: Run, path: Path | None = None) -> Path:
    """Write the page to `path`, or into the run directory, and return where it is."""
    path = path or run.folder / layout.REPORT
    page = render_page(
        title=run.summary.name,
        headline=headline(run),
        lines=[*qualifiers(run), recipe(run)],
        warnings=run.summary.warnings,
        sections=_sections(run),
    )
    write_atomic(path, page)
    return path


def _sections(run: Run) -> list[PageSection]:
    samples, units = {corner: run.samples(corner) for corner in run.corners}, units_of(run)
    method = method_section(run, samples, units)
    return [
        *_specs(run, units),
        *([] if run.plain else [method]),
        *_metrics(run, units),
        PageSection("With the prior", fused_blocks(run)),
        distributions(run, samples, units),
        *([method] if run.plain else []),
        correlations(run, samples[run.corner_named(None)], units),
        attribution_section(run.summary.attribution or {}, ranked_metrics(run), at_worst(run)),
        worst_section(run, samples, units),
        errors_section(run, samples),
        *_provenance(run),
    ]


def _specs(run: Run, units: dict[str, str]) -> list[PageSection]:
    if not run.summary.specs:
        return []
    blocks: list[Block] = [corners_grid(run, ranked_corners(run))] if run.summary.corners else []
    whole = specs_grid(run, units, every_corner=True)
    if len(whole.rows) <= _OPEN_ROWS or len(run.corners) == 1:
        return [PageSection("Specs", [*blocks, whole])]
    brief = PageSection("Specs", [*blocks, specs_grid(run, units, every_corner=False)])
    return [brief, _folded("Every spec at every corner", [whole], len(whole.rows))]


def _metrics(run: Run, units: dict[str, str]) -> list[PageSection]:
    rows = len(run.corners) * len(run.summary.metrics)
    whole = metrics_blocks(run, units, run.corners)
    if rows <= _OPEN_ROWS or len(run.corners) == 1:
        return [PageSection("Metrics", whole)]
    brief = PageSection("Metrics", metrics_blocks(run, units, [run.corner_named(None)]))
    return [brief, _folded("Every metric at every corner", whole, rows)]


def _folded(title: str, blocks: list[Block], rows: int) -> PageSection:
    if rows > _MOST_ROWS:
        blocks = [Line(f"Its {rows:,} rows are in summary.json, under 'corners'.", "muted")]
    return PageSection(title, blocks, folded=True)


def _provenance(run: Run) -> list[PageSection]:
    summary = run.summary
    facts = {
        "run directory": str(run.folder),
        "method": f"{summary.method}, seed {summary.seed}",
        "simulations": f"{summary.simulations:,}, on the {summary.engine} engine",
        "variables": by_level(run.variables),
        "circuit digest": run.about().identity[:16],
        **run.versions,
        **summary.files,
    }
    study = yaml.safe_dump(
        run.study.to_json(), sort_keys=False, allow_unicode=True, default_flow_style=None
    )
    return [
        PageSection("Provenance", [Grid(("what", "was"), list(facts.items()), left=2)]),
        PageSection(
            "The study, as resolved",
            [Line(line[:400], "code") for line in study.splitlines()[:2000]],
            folded=True,
        ),
    ]
