"""The part of the page that shows the method at work, and the checks on its estimate."""

from collections.abc import Iterator

import numpy as np

from orchestrator.display.blocks import Block, Grid, Line, Plot, Section
from orchestrator.report import method_plots
from orchestrator.report.diagnostics import cause_of, checks, prior_lines, regions_grid
from orchestrator.report.findings import ranked_metrics
from orchestrator.report.metric_sections import independent
from orchestrator.store import Run, Samples


def method_section(run: Run, samples: dict[str, Samples], units: dict[str, str]) -> Section:
    if run.plain:
        return Section("Convergence", list(_convergence(run, samples)))
    details, corner = run.summary.details, run.corner_named(None)
    blocks: list[Block] = []
    if len(run.corners) > 1:
        blocks.append(Line(f"At the worst corner, {corner}.", "muted"))
    blocks += prior_lines(details)
    if details.get("regions"):
        blocks.append(regions_grid(details, units, deviations=4))
    if rows := checks(details):
        blocks.append(Grid(("check", "value"), rows))
    return Section("The estimate", [*blocks, *_own_plots(run, corner, units)])


def _convergence(run: Run, samples: dict[str, Samples]) -> Iterator[Plot]:
    summary = run.summary
    count = min(map(len, samples.values()))
    if not run.study.method.traits.random or count < 20:
        return  # a grid's points come in no random order, so no part of it is an estimate
    if summary.failure:
        failed = ~np.logical_and.reduce([corner.passed[:count] for corner in samples.values()])
        yield method_plots.counted_convergence(
            failed, summary.failure, summary.target, independent=independent(run)
        )
    columns = samples[run.corner_named(None)].metrics
    chosen = {name: columns[name] for name in ranked_metrics(run)[:6]}
    if plot := method_plots.spread_convergence(chosen):
        yield plot


def _own_plots(run: Run, corner: str, units: dict[str, str]) -> Iterator[Plot]:
    details, target, final = run.summary.details, run.summary.target, run.summary.at(corner).failure
    if final and details.get("scales"):
        yield method_plots.scaled_sigma_plot(details, final, target)
    if final and details.get("levels"):
        yield method_plots.subset_plot(details["levels"], final, target)
    if len(details.get("trace", ())) > 1:
        yield method_plots.trace_plot(details["trace"], target)
    for region in details.get("regions", ())[:5]:
        if region.get("deviations"):
            yield method_plots.region_plot(region, cause_of(region, units))
