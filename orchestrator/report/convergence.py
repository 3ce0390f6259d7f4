"""The part of the page that shows how the method came to its estimate, and the checks on it."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.display import style
from orchestrator.display.blocks import Block, Chart, Grid, Line, PageSection
from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.details import Details, RegionDetails, SubsetLevel, TraceStep
from orchestrator.estimators.estimate import Estimate
from orchestrator.report.diagnostics import cause_of, checks, estimate_in, prior_lines, regions_grid
from orchestrator.report.metric_plots import SIZE
from orchestrator.report.metric_sections import independent
from orchestrator.report.summary import ranked_metrics
from orchestrator.store import Run, Samples


def method_section(run: Run, samples: dict[str, Samples], units: dict[str, str]) -> PageSection:
    if run.plain:
        return PageSection("Convergence", list(_convergence(run, samples)))
    details, corner = run.summary.details, run.corner_named(None)
    blocks: list[Block] = []
    if len(run.corners) > 1:
        blocks.append(Line(f"At the worst corner, {corner}.", "muted"))
    blocks += prior_lines(details)
    if details.get("regions"):
        blocks.append(regions_grid(run, units, deviations=4))
    if rows := checks(details):
        blocks.append(Grid(("check", "value"), rows))
    return PageSection("The estimate", [*blocks, *_own_plots(run, corner, units)])


def method_charts(run: Run, samples: dict[str, Samples], units: dict[str, str]) -> list[Chart]:
    blocks = method_section(run, samples, units).blocks
    return [block for block in blocks if isinstance(block, Chart)]


def _convergence(run: Run, samples: dict[str, Samples]) -> Iterator[Chart]:
    summary = run.summary
    count = min(map(len, samples.values()))
    if not run.study.method.traits.random or count < 20:
        return  # a grid's points come in no random order, so no part of it is an estimate
    if summary.failure:
        failed = ~np.logical_and.reduce([corner.passed[:count] for corner in samples.values()])
        yield counted_convergence(
            failed, summary.failure, summary.target, independent=independent(run)
        )
    columns = samples[run.corner_named(None)].metrics
    chosen = {name: columns[name] for name in ranked_metrics(run)[:6]}
    if plot := spread_convergence(chosen):
        yield plot


def _own_plots(run: Run, corner: str, units: dict[str, str]) -> Iterator[Chart]:
    details, target, final = run.summary.details, run.summary.target, run.summary.at(corner).failure
    if final and details.get("scales"):
        yield scaled_sigma_plot(details, final, target)
    if final and details.get("levels"):
        yield subset_plot(details["levels"], final, target)
    if len(details.get("trace", ())) > 1:
        yield trace_plot(details["trace"], target)
    for region in details.get("regions", ())[:5]:
        if region.get("deviations"):
            yield region_plot(region, cause_of(region, run, units))


def _checkpoints(count: int) -> Ints:
    return np.unique(np.geomspace(min(10, count), count, 80).round().astype(np.int64))


def counted_convergence(
    failed: Bools, final: Estimate, target: float | None, *, independent: bool
) -> Chart:
    """The failure rate as samples came in. Only `independent` ones get a running interval."""
    counts = _checkpoints(len(failed))
    failures = np.cumsum(failed)[counts - 1]
    running = [clopper_pearson(*pair) for pair in zip(failures, counts, strict=True)]
    with style.figure(*SIZE) as fig:
        ax = style.axes(fig, xlabel="samples", ylabel="failure probability")
        _band(ax, counts.tolist(), running, shaded=independent)
        _points(ax, [len(failed)], [final], style.INK)
        style.log_axis(ax, "x", ticks=5)
        _probability_axis(ax, [*running, final], target)
        return Chart(fig, "The running estimate, with its 95% interval.")


def spread_convergence(metrics: dict[str, Floats]) -> Chart | None:
    """Each metric's standard deviation as samples came in, against its last value."""
    with style.figure(*SIZE) as fig:
        ax = style.axes(fig, ylabel="σ so far / σ of all")
        for name, values in metrics.items():
            values = values[np.isfinite(values)]
            if len(values) < 20 or values.std() <= 1e-12 * abs(values.mean()):
                continue
            counts, scores = _checkpoints(len(values)), (values - values.mean()) / values.std()
            first, second = (np.cumsum(scores**power)[counts - 1] / counts for power in (1, 2))
            spreads = np.sqrt(np.maximum(second - first**2, 0))
            ax.plot(counts, spreads, lw=1.2, label=style.key(name))
        if not ax.lines:
            return None
        style.log_axis(ax, "x", ticks=5)
        style.engineering_axis(ax.yaxis)
        style.legend_below(ax)
        return Chart(fig, "Each σ against the number of samples.")


def trace_plot(trace: Sequence[TraceStep], target: float | None) -> Chart:
    counts, estimates = [step["simulations"] for step in trace], list(map(estimate_in, trace))
    with style.figure(*SIZE) as fig:
        ax = style.axes(fig, xlabel="simulations", ylabel="failure probability")
        _band(ax, counts, estimates)
        _points(ax, counts[-1:], estimates[-1:], style.INK)
        ax.set_xlim(0, 1.05 * counts[-1])
        style.engineering_axis(ax.xaxis)
        _probability_axis(ax, estimates, target)
        return Chart(fig, "The estimate and its 95% interval after each batch.")


def scaled_sigma_plot(details: Details, final: Estimate, target: float | None) -> Chart:
    curve, scales = details.get("curve") or [], details["scales"]
    fitted, counted = list(map(estimate_in, curve)), list(map(estimate_in, scales))
    with style.figure(*SIZE) as fig:
        ax = style.axes(fig, xlabel="scale on σ", ylabel="failure probability")
        _band(ax, [point["scale"] for point in curve], fitted)
        _points(ax, [point["scale"] for point in scales], counted, style.ORANGE)
        _points(ax, [1.0], [final], style.INK)
        style.engineering_axis(ax.xaxis)
        _probability_axis(ax, [*fitted, *counted, final], target)
        caption = "Failures counted at each scale, and the fit that carries them back to scale 1."
        return Chart(fig, caption)


def subset_plot(levels: Sequence[SubsetLevel], final: Estimate, target: float | None) -> Chart:
    reached = [Estimate(*[level["probability"]] * 3) for level in levels]
    numbers = list(range(1, len(levels) + 1))
    with style.figure(*SIZE) as fig:
        ax = style.axes(fig, xlabel="level", ylabel="probability")
        ax.plot(numbers, [level.estimate or np.nan for level in reached], "o-")
        _points(ax, numbers[-1:], [final], style.INK)
        ax.set_xticks(numbers[:: 1 + len(numbers) // 12])
        _probability_axis(ax, [*reached, final], target)
        return Chart(fig, "The probability of each level on the way to the failures.")


def region_plot(region: RegionDetails, cause: str) -> Chart:
    names = [style.label(one["variable"], 22) for one in region["deviations"]]
    sigmas = [one["sigmas"] for one in region["deviations"]]
    with style.figure(*SIZE) as fig:
        left = 0.3 + 0.07 * max(map(len, names))
        ax = style.axes(fig, title=cause, xlabel="deviation (σ)", left=left)
        colours = [style.BLUE if sigma > 0 else style.ORANGE for sigma in sigmas]
        ax.barh(range(len(names)), sigmas, 0.65, color=colours)
        ax.set_yticks(range(len(names)), names)
        ax.set_ylim(max(len(names), 5) - 0.4, -0.6)
        ax.axvline(0, color=style.MUTED, lw=0.7)
        ax.grid(axis="y", visible=False)
        style.engineering_axis(ax.xaxis)
        caption = f"The most likely failure of the region ({region['share']:.0%} of risk)."
        return Chart(fig, caption)


def _band(
    ax: Axes, xs: Sequence[float], estimates: Sequence[Estimate], *, shaded: bool = True
) -> None:
    ax.plot(xs, [one.estimate or np.nan for one in estimates], color=style.BLUE)
    if shaded:
        low, high = [one.low for one in estimates], [one.high for one in estimates]
        ax.fill_between(xs, low, high, color=style.BLUE, alpha=0.16, lw=0)


def _points(ax: Axes, xs: Sequence[float], estimates: Sequence[Estimate], colour: str) -> None:
    ax.vlines(xs, [one.low for one in estimates], [one.high for one in estimates], colour, lw=1.2)
    ax.plot(xs, [one.estimate or np.nan for one in estimates], "o", color=colour)


def _probability_axis(ax: Axes, estimates: Sequence[Estimate], target: float | None) -> None:
    shown = [value for one in estimates for value in (one.estimate, one.high) if value > 0]
    shown += [value for value in (estimates[-1].low, target) if value]
    ax.set_ylim(min(shown, default=1e-3) / 3, min(1.2, max(shown, default=1.0) * 2))
    style.log_axis(ax)
    if target:
        ax.axhline(target, color=style.RED, ls="--", lw=1)
        place = ax.get_yaxis_transform()
        ax.text(0.45, target, "target", color=style.RED, size=8, va="bottom", transform=place)
