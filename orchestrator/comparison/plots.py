"""The changes of a comparison, each with its interval."""

from orchestrator.comparison.result import Comparison
from orchestrator.display import style
from orchestrator.display.blocks import Chart
from orchestrator.estimators.estimate import Estimate

_COLOURS = {"worse": style.RED, "unsettled": style.ORANGE, "better": style.GREEN}
_MOST_ROWS = 24

_Row = tuple[str, Estimate, str]


def change_plots(comparison: Comparison) -> list[Chart]:
    margins: list[_Row] = []
    spreads: list[_Row] = []
    for corner, found in comparison.corners.items():
        for metric, change in found.metrics.items():
            name = f"{metric}, {corner}" if len(comparison.corners) > 1 else metric
            if change.margin.change and change.judgement:
                colour = _COLOURS.get(change.judgement.finding, style.BLUE)
                margins.append((name, change.margin.change, colour))
            if growth := change.std.change:
                in_percent = Estimate(100 * growth.estimate, 100 * growth.low, 100 * growth.high)
                spreads.append((name, in_percent, style.BLUE))
    margins.sort(key=lambda row: row[1].estimate)
    spreads.sort(key=lambda row: -row[1].estimate)
    plots = [(margins, "margin (σ)", -comparison.tolerance), (spreads, "spread (%)", None)]
    return [_intervals(rows[:_MOST_ROWS], what, limit) for rows, what, limit in plots if rows]


def _intervals(rows: list[_Row], what: str, limit: float | None) -> Chart:
    names = [style.label(name, 24) for name, *_ in rows]
    with style.figure(4.3, 1.3 + 0.22 * len(rows)) as fig:
        ax = style.axes(fig, xlabel=f"change in {what}", left=0.3 + 0.07 * max(map(len, names)))
        ax.axvline(0, color=style.MUTED, lw=0.8)
        if limit is not None:
            ax.axvline(limit, color=style.RED, ls="--", lw=1)
        for row, (_, change, colour) in enumerate(rows):
            ax.plot([change.low, change.high], [row, row], color=colour)
            ax.plot(change.estimate, row, "o", color=colour, ms=5)
        ax.set_yticks(range(len(rows)), names)
        ax.set_ylim(len(rows) - 0.4, -0.6)
        style.engineering_axis(ax.xaxis)
        dashed = " The dashed line is the tolerance." if limit is not None else ""
        return Chart(fig, f"New against base, with 95% intervals.{dashed}")
