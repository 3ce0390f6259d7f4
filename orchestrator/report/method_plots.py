"""How each method came to its estimate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.display import style
from orchestrator.display.blocks import Plot
from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.estimators.estimate import Estimate
from orchestrator.report.diagnostics import estimate_in
from orchestrator.report.metric_plots import SIZE


def _checkpoints(count: int) -> Ints:
    return np.unique(np.geomspace(min(10, count), count, 80).round().astype(np.int64))


def counted_convergence(
    failed: Bools, final: Estimate, target: float | None, *, independent: bool
) -> Plot:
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
        return Plot(style.svg(fig), "The running estimate, with its 95% interval.")


def spread_convergence(metrics: dict[str, Floats]) -> Plot | None:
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
        return Plot(style.svg(fig), "Each σ against the number of samples.")


def trace_plot(trace: Sequence[dict[str, Any]], target: float | None) -> Plot:
    counts, estimates = [step["simulations"] for step in trace], list(map(estimate_in, trace))
    with style.figure(*SIZE) as fig:
        ax = style.axes(fig, xlabel="simulations", ylabel="failure probability")
        _band(ax, counts, estimates)
        _points(ax, counts[-1:], estimates[-1:], style.INK)
        ax.set_xlim(0, 1.05 * counts[-1])
        style.engineering_axis(ax.xaxis)
        _probability_axis(ax, estimates, target)
        return Plot(style.svg(fig), "The estimate and its 95% interval after each batch.")


def scaled_sigma_plot(details: dict[str, Any], final: Estimate, target: float | None) -> Plot:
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
        return Plot(style.svg(fig), caption)


def subset_plot(levels: Sequence[dict[str, Any]], final: Estimate, target: float | None) -> Plot:
    reached = [Estimate(*[level["probability"]] * 3) for level in levels]
    numbers = list(range(1, len(levels) + 1))
    with style.figure(*SIZE) as fig:
        ax = style.axes(fig, xlabel="level", ylabel="probability")
        ax.plot(numbers, [level.estimate or np.nan for level in reached], "o-")
        _points(ax, numbers[-1:], [final], style.INK)
        ax.set_xticks(numbers[:: 1 + len(numbers) // 12])
        _probability_axis(ax, [*reached, final], target)
        return Plot(style.svg(fig), "The probability of each level on the way to the failures.")


def region_plot(region: dict[str, Any], cause: str) -> Plot:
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
        return Plot(style.svg(fig), caption)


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
