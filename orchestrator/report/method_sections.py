"""The part of the page that shows the method at work, and the checks on its estimate."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from orchestrator.report import method_plots
from orchestrator.report.blocks import Block, Grid, Line, Plot, Section
from orchestrator.report.console import probability, with_interval
from orchestrator.report.findings import estimate_in, ranked_metrics, regions_grid
from orchestrator.report.metric_sections import independent
from orchestrator.store import Run, Samples

_DIAGNOSTICS = {
    "relative_error": ("relative standard error", "{:.1%}"),
    "failures": ("failing simulations", "{:,}"),
    "effective_samples": ("effective sample size", "{:,.0f}"),
    "unexplained_failures": ("failures that the surrogate did not explain", "{:,}"),
    "error_share": ("share of the risk from simulator errors", "{:.1%}"),
    "missing_share": ("share of the risk from missing measurements", "{:.1%}"),
    "batches": ("batches", "{:,}"),
    "p_value": ("p-value of the fit", "{:.2g}"),
}


def method_section(run: Run, samples: dict[str, Samples]) -> Section:
    if run.plain:
        return Section("Convergence", list(_convergence(run, samples)))
    details, corner = run.summary.details, run.corner_named(None)
    blocks: list[Block] = []
    if len(run.corners) > 1:
        blocks.append(Line(f"At the worst corner, {corner}.", "muted"))
    if details.get("regions"):
        blocks.append(regions_grid(details, deviations=4))
    blocks += [*_own_plots(run, corner), *_prior(details.get("prior")), *_checks(details)]
    return Section("Convergence and checks", blocks)


def _convergence(run: Run, samples: dict[str, Samples]) -> Iterator[Plot]:
    summary = run.summary
    count = min(map(len, samples.values()))
    if run.study.method.name == "grid" or count < 20:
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


def _own_plots(run: Run, corner: str) -> Iterator[Plot]:
    details, target, final = run.summary.details, run.summary.target, run.summary.at(corner).failure
    if final and details.get("scales"):
        yield method_plots.scaled_sigma_plot(details, final, target)
    if final and details.get("levels"):
        yield method_plots.subset_plot(details["levels"], final, target)
    if details.get("trace"):
        yield method_plots.trace_plot(details["trace"], target)
    for region in details.get("regions", ())[:5]:
        if region.get("deviations"):
            yield method_plots.region_plot(region)


def _prior(prior: dict[str, Any] | None) -> Iterator[Line]:
    if prior and not prior["used"]:
        yield Line("The earlier design's fit disagrees with this one, and was not used.", "unsure")
    elif prior and prior.get("without"):
        alone = with_interval(estimate_in(prior["without"]), probability)
        yield Line(f"Without the earlier design's fit as a prior, the estimate is {alone}.")


def _checks(details: dict[str, Any]) -> Iterator[Grid]:
    known = details | (details.get("diagnostics") or {}) | (details.get("fit") or {})
    rows = [
        [title, form.format(known[key])]
        for key, (title, form) in _DIAGNOSTICS.items()
        if known.get(key) is not None
    ]
    if rows:
        yield Grid(("check", "value"), rows)
