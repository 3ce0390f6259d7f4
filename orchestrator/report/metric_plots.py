"""One metric against its limits. Samples are binned or thinned first, so a million cost no more."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.special import ndtr, ndtri

from orchestrator.arrays import Floats, Ints
from orchestrator.display import style
from orchestrator.display.blocks import Chart
from orchestrator.display.console import counted, quantity
from orchestrator.estimators.binomial import clopper_pearson
from orchestrator.sampling.judging import bounds_of, inside
from orchestrator.study import Spec

SIZE = (4.3, 3.0)
_POINTS = 120


@dataclass(frozen=True, slots=True)
class MetricSamples:
    """A metric's equally weighted samples at some corners, worst first."""

    name: str
    unit: str
    spec: Spec | None
    ordered: dict[str, Floats]
    """By corner: the measured values, sorted. None is empty."""
    total: int
    """The samples of the first corner, measured or not."""
    corners: Sequence[str] = ()
    """All of the run's."""

    @property
    def colours(self) -> list[str]:
        """Of `ordered`. While the palette lasts, a corner has the same one for every metric."""
        fixed = len(self.ordered) > 1 and 0 < len(self.corners) <= len(style.PALETTE)
        names = self.corners if fixed else list(self.ordered)
        return [style.PALETTE[names.index(corner)] for corner in self.ordered]

    @property
    def first(self) -> Floats:
        return next(iter(self.ordered.values()))

    @property
    def extent(self) -> tuple[float, float]:
        columns = self.ordered.values()
        return min(values[0] for values in columns), max(values[-1] for values in columns)


def histogram(spread: MetricSamples) -> Chart:
    low, high = _bulk(spread)
    edges = _edges(spread, low, high)
    with style.figure(*SIZE) as fig:
        ax = style.axes(fig, title=spread.name, ylabel="samples")
        for (corner, values), colour in zip(spread.ordered.items(), spread.colours, strict=True):
            counts = np.histogram(values, edges)[0]
            if len(spread.ordered) > 1:
                ax.stairs(counts, edges, color=colour, linewidth=1.3, label=style.key(corner))
                continue
            ax.stairs(counts, edges, color=colour, fill=True, alpha=0.75)
            failing = np.histogram(values[~inside(values, spread.spec)], edges)[0]
            ax.stairs(failing, edges, color=style.RED, fill=True)
        ax.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda count, _: quantity(count)))
        ax.grid(axis="x", visible=False)
        notes = _frame(ax, spread, edges[0], edges[-1])
        outside = sum(int(((v < low) | (v > high)).sum()) for v in spread.ordered.values())
        notes += f" {counted(outside, 'outlier')} not drawn." if outside else ""
        return Chart(fig, f"Histogram{', with the limits dashed' if spread.spec else ''}.{notes}")


def _bulk(spread: MetricSamples) -> tuple[float, float]:
    """The range of the values, less any so far out that they would flatten the rest."""
    ends = np.array([v[[len(v) // 50, -1 - len(v) // 50]] for v in spread.ordered.values()])
    low, high = ends[:, 0].min(), ends[:, 1].max()
    reach = 2 * (high - low) if high > low else np.inf
    kept = [v[(v >= low - reach) & (v <= high + reach)] for v in spread.ordered.values()]
    return min(values[0] for values in kept), max(values[-1] for values in kept)


def _edges(spread: MetricSamples, low: float, high: float) -> Floats:
    """Bins that meet at the limits or, for a stepped metric, hold as many levels each."""
    if high - low <= 1e-12 * abs(high):
        return np.array([low - 0.01 * abs(low), low + 0.01 * abs(low) + (low == 0)])
    bins = np.clip(2 * spread.total ** (1 / 3), 12, 60) * min(2, len(spread.ordered))
    width, start = (high - low) / bins, low
    levels = np.unique(spread.first)
    step = float(np.median(np.diff(levels))) if 2 < len(levels) < len(spread.first) / 2 else 0.0
    if width / 20 < step < high - low:
        width, start = step * max(1, round(width / step)), low - step / 2
    elif limits := [limit for limit in bounds_of(spread.spec) if low < limit < high]:
        between = limits[-1] - limits[0]
        width = between / round(between / width) if between > width else width
        start = limits[0] - width * np.ceil((limits[0] - low) / width)
    return np.asarray(start + width * np.arange(int((high - start) / width) + 2), np.float64)


def quantile_plot(spread: MetricSamples) -> Chart:
    with style.figure(*SIZE) as fig:
        ax = style.axes(fig, title=spread.name, ylabel="normal quantile (σ)")
        reach = 1 - ndtri(0.5 / len(spread.first))
        for values, colour in zip(spread.ordered.values(), spread.colours, strict=True):
            ranks = _thinned_ranks(len(values))
            scores = ndtri((ranks + 0.5) / len(values))
            ends = np.array([-reach, reach])
            ax.plot(values.mean() + values.std() * ends, ends, color=colour, lw=0.7, alpha=0.6)
            ax.plot(values[ranks], scores, "o", color=colour, ms=2.4, mew=0)
        ax.set_ylim(-reach, reach)
        ax.yaxis.set_major_locator(MaxNLocator(7, integer=True))
        notes = _frame(ax, spread, *spread.extent)
        caption = "Normal quantiles: straight if Gaussian."
        return Chart(fig, caption + notes)


def _thinned_ranks(count: int) -> Ints:
    """Ranks evenly spaced in sigmas: all of the tails, and few of the middle."""
    reach = -ndtri(0.5 / count)
    ranks = np.round(ndtr(np.linspace(-reach, reach, _POINTS)) * count - 0.5).astype(np.int64)
    return np.unique(np.clip(ranks, 0, count - 1))


def yield_curve(spread: MetricSamples, *, independent: bool) -> Chart:
    """The yield of this spec as each limit moves. Only `independent` samples get a band."""
    values, total, colour = spread.first, spread.total, spread.colours[0]
    floor = 0.4 / total
    low, high = bounds_of(spread.spec)
    limits = np.unique(values[_thinned_ranks(len(values))])
    curves: dict[Literal["pre", "post"], Ints] = {}
    if spread.spec is None or np.isfinite(low):
        curves["pre"] = _passing(values, limits, high)
    if spread.spec is None or np.isfinite(high):
        curves["post"] = _passing(values, low, limits)
    with style.figure(*SIZE) as fig:
        ax = style.axes(fig, title=spread.name, ylabel="yield", left=0.85)
        for step, passing in curves.items():
            failing = [clopper_pearson(total - count, total) for count in passing.tolist()]
            best, least, most = np.maximum([(f.estimate, f.low, f.high) for f in failing], floor).T
            ax.step(limits, best, where=step, color=colour, lw=1.2)
            if independent:
                ax.fill_between(limits, least, most, step=step, color=colour, alpha=0.16, lw=0)
        style.log_axis(ax, ticks=6)
        ax.yaxis.set_major_formatter(FuncFormatter(lambda p, _: f"{100 * (1 - p):.10g}%"))
        ax.set_ylim(1, floor)
        notes = _frame(ax, spread, values[0], values[-1])
        where = f" at {next(iter(spread.ordered))}" if len(spread.ordered) > 1 else ""
        band = ", with its 95% interval" if independent else ""
        sides = "the minimum (left) and the maximum" if len(curves) > 1 else "the limit"
        return Chart(fig, f"Yield against {sides}{where}{band}.{notes}")


def _passing(ordered: Floats, low: float | Floats, high: float | Floats) -> Ints:
    within = np.searchsorted(ordered, high, "right") - np.searchsorted(ordered, low, "left")
    return np.asarray(np.maximum(within, 0), np.int64)


def search_plot(name: str, unit: str, spec: Spec | None, values: Floats, where: str = "") -> Chart:
    """What an adaptive method simulated, in order. Not a distribution, so never a histogram."""
    shown = np.flatnonzero(np.isfinite(values))
    stride = -(-len(shown) // 600)
    shown = shown[::stride]
    failing = ~inside(values[shown], spec)
    with style.figure(*SIZE) as fig:
        ax = style.axes(fig, title=name, xlabel="simulation")
        for chosen, colour in ((shown[~failing], style.BLUE), (shown[failing], style.RED)):
            ax.plot(chosen, values[chosen], "o", color=colour, ms=2.2, mew=0, alpha=0.7)
        for limit in filter(np.isfinite, bounds_of(spec)):
            ax.axhline(limit, color=style.RED, ls="--", lw=1)
        style.engineering_axis(ax.xaxis)
        style.engineering_axis(ax.yaxis, unit)
        thinned = f" One in {stride} is drawn." if stride > 1 else ""
        caption = "It seeks failures out: this is not the distribution."
        return Chart(fig, f"Where the method searched{where}. {caption}{thinned}")


def _frame(ax: Axes, spread: MetricSamples, low: float, high: float) -> str:
    """Lay out the metric's axis with the limits that are near, and tell of those that are not."""
    span, notes = (high - low) or abs(high) or 1.0, ""
    for limit in filter(np.isfinite, bounds_of(spread.spec)):
        if low - 2 * span <= limit <= high + 2 * span:
            ax.axvline(limit, color=style.RED, ls="--", lw=1)
            low, high = min(low, limit), max(high, limit)
        else:
            notes += f" The limit {quantity(limit, spread.unit)} is off the scale."
    margin = 0.06 * max(high - low, span, 1e-9 * abs(high))
    ax.set_xlim(low - margin, high + margin)
    style.engineering_axis(ax.xaxis, spread.unit, ticks=4 if span < 1e-3 * abs(high) else 5)
    if len(ax.get_legend_handles_labels()[0]) > 1:
        style.legend_below(ax)
    return notes
