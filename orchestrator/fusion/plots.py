"""Each fused answer drawn beside the plain one and its prior."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from orchestrator.display.style import (
    BLUE,
    INK,
    MUTED,
    ORANGE,
    RED,
    axes,
    engineering_axis,
    figure,
    label,
)
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.fusion.moments import FusedMoment
from orchestrator.fusion.answers import (
    Answer,
    Column,
    DensityAnswer,
    MeanAnswer,
    ModelAnswer,
    YieldAnswer,
)

_MOST_METRICS = 8
_MOST_TERMS = 12
_NAME_ROOM = 1.3


def plot_fusion(answer: Answer) -> Figure:
    """A fused answer beside the plain one and its prior.

    Args:
        answer: From `fuse_yield`, `fuse_mean`, `fuse_density` or `fuse_model`.

    Example:
        >>> spiceyield.plot_fusion(spiceyield.fuse_yield(0.9, (16, 20))).savefig("fused.svg")
    """
    match answer:
        case YieldAnswer():
            with figure(5.6, 2.2) as fig:
                _yield(fig, answer)
        case MeanAnswer():
            metrics = list(dict.fromkeys(column.metric for column, _ in answer.means))
            corners = len({column.corner for column, _ in answer.means})
            metrics = metrics[:_MOST_METRICS]
            with figure(10, len(metrics) * (1.6 + 0.4 * min(corners, 20))) as fig:
                _means(fig, answer, metrics)
        case DensityAnswer():
            with figure(10, 3.6) as fig:
                _density(fig, answer)
        case ModelAnswer():
            with figure(10, 4) as fig:
                _model(fig, answer)
    return fig


def _bar(ax: Axes, row: float, estimate: Estimate, colour: str, name: str = "") -> None:
    if math.isfinite(estimate.high):
        ax.plot([estimate.low, estimate.high], [row, row], color=colour)
    ax.plot(estimate.estimate, row, "o", color=colour, markersize=6, label=name)


def _yield(fig: Figure, answer: YieldAnswer) -> None:
    result = answer.result
    title = f"Yield and 95% interval; the prior got {result.prior_weight:.0%} of the weight"
    ax = axes(fig, title=title, xlabel="yield", left=0.9)
    _bar(ax, 2, result.fused, BLUE)
    _bar(ax, 1, result.plain, ORANGE)
    ax.plot(result.early, 0, "D", color=MUTED)
    ax.set_yticks([2, 1, 0], ["fused", "late alone", "early"])
    ax.set_ylim(-0.5, 2.5)
    ax.xaxis.set_major_formatter(PercentFormatter(1))


def _means(fig: Figure, answer: MeanAnswer, metrics: list[str]) -> None:
    for row, metric in enumerate(metrics):
        found = [(column, moments) for column, moments in answer.means if column.metric == metric]
        names = [label(column.corner or "", 16) for column, _ in found]
        for side, title in enumerate(("Mean", "Standard deviation")):
            cell, xlabel = (len(metrics), 2, 2 * row + side), _named(found[0][0])
            ax = axes(fig, cell, title=title, xlabel=xlabel, left=_NAME_ROOM if any(names) else 0.4)
            for index, (_, moments) in enumerate(found):
                _moment(ax, index, moments.std if side else moments.mean, named=not index)
            ax.set_yticks(range(len(found)), names)
            ax.set_ylim(len(found) - 0.5, -0.5)
            engineering_axis(ax.xaxis)
            if not row and not side:
                ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, columnspacing=0.5)


def _moment(ax: Axes, row: int, moment: FusedMoment, *, named: bool) -> None:
    _bar(ax, row - 0.22, moment.fused, BLUE, "fused" * named)
    if moment.plain:
        _bar(ax, row, moment.plain, ORANGE, "late alone" * named)
    ax.plot(moment.prior, row + 0.22, "D", color=MUTED, label="prior" * named)


def _density(fig: Figure, answer: DensityAnswer) -> None:
    result, late, name = answer.result, answer.column.late, _named(answer.column)
    left = axes(fig, (1, 2, 0), title="Density", xlabel=name, left=0.3)
    right = axes(fig, (1, 2, 1), title="Cumulative distribution", xlabel=name)
    for curve, text, colour, dashes in (
        (result.early, "prior", MUTED, "--"),
        (answer.kernel, "late alone (kernel)", ORANGE, "-"),
        (result.curve, "fused", BLUE, "-"),
    ):
        if curve:
            left.plot(curve.x, curve.pdf, dashes, color=colour, label=text)
            right.plot(curve.x, curve.cdf, dashes, color=colour)
    shown = late[:500]
    left.plot(shown, np.zeros(len(shown)), "|", color=INK, markersize=10, label="late samples")
    limits = (answer.within.limits.min, answer.within.limits.max) if answer.within else ()
    seen = [*map(result.curve.quantile, (0.001, 0.999)), late.min(), late.max()]
    seen += [limit for limit in limits if limit is not None]
    margin = 0.05 * (max(seen) - min(seen))
    for ax in (left, right):
        ax.set_xlim(min(seen) - margin, max(seen) + margin)
        for limit in limits:
            if limit is not None:
                ax.axvline(limit, color=RED, linewidth=1)
        engineering_axis(ax.xaxis)
    left.set_yticks([])
    left.legend(loc="best")
    right.yaxis.set_major_formatter(PercentFormatter(1))


def _model(fig: Figure, answer: ModelAnswer) -> None:
    result, late, name = answer.result, answer.column.late, _named(answer.column)
    fits = (
        (result.early, "early model", MUTED, "D"),
        (result.plain, "least squares", ORANGE, "s"),
        (result.fused, "fused", BLUE, "o"),
    )
    title = "Each late sample, predicted without it"
    left = axes(fig, (1, 2, 0), title=title, xlabel=f"measured {name}", ylabel="predicted")
    left.axline((late.mean(), late.mean()), slope=1, color=INK, linewidth=0.7)
    right = axes(fig, (1, 2, 1), title="Largest coefficients", xlabel=name, left=_NAME_ROOM)
    largest = np.argsort(-np.abs(result.fused.model.coefficients))[:_MOST_TERMS]
    for fit, text, colour, marker in fits:
        if fit.misses is not None:
            left.plot(late, late - fit.misses, marker, color=colour, alpha=0.8, label=text)
        coefficients = fit.model.coefficients[largest]
        right.plot(coefficients, range(len(largest)), marker, color=colour)
    if result.fused.misses is not None:
        left.legend(loc="upper left")
    terms = [result.fused.model.terms[index] for index in largest]
    names = [label("*".join(answer.inputs[index] for index in term), 17) for term in terms]
    right.set_yticks(range(len(largest)), names)
    right.set_ylim(len(largest) - 0.5, -0.5)
    for axis in (left.xaxis, left.yaxis, right.xaxis):
        engineering_axis(axis)


def _named(column: Column) -> str:
    return f"{column.metric} ({column.shown_unit})" if column.shown_unit else column.metric
