"""The part of the page that shows the metrics: each by itself, and how they go together.

Metrics with specs come first, the most often missed at the head. The first 10 get all three plots
and the next 50 a histogram, each at its six worst corners. Correlations use the first 20,000
samples.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.display import style
from orchestrator.display.blocks import Block, Chart, Grid, Line, PageSection
from orchestrator.display.console import counted, quantity
from orchestrator.estimators.sigma import mid_ranks
from orchestrator.report import metric_plots
from orchestrator.report.metric_plots import MetricSamples
from orchestrator.report.summary import at_worst, ranked_corners, ranked_metrics
from orchestrator.store import Run, Samples

_IN_FULL, _DRAWN, _OVERLAID = 10, 60, 6
"""How many metrics get all three plots, how many get any, and how many corners share one."""

_MATRIX, _PAIRS, _ROWS = 8, 15, 20_000


def distributions(run: Run, samples: dict[str, Samples], units: dict[str, str]) -> PageSection:
    """The plots of each metric, or a line on why it has none."""
    names = ranked_metrics(run)
    drawn = _DRAWN if run.plain else _IN_FULL
    blocks: list[Block] = []
    for rank, name in enumerate(names[:drawn]):
        blocks += _metric(run, samples, name, units[name], in_full=rank < _IN_FULL)
    blocks.sort(key=lambda block: isinstance(block, Line))
    if len(names) > drawn:
        blocks.append(Line(f"The other {len(names) - drawn:,} are in the table only.", "muted"))
    if run.plain and len(run.corners) > _OVERLAID:
        blocks.append(Line(f"Each metric is drawn at its {_OVERLAID} worst corners.", "muted"))
    return PageSection("Distributions" if run.plain else "Simulated points", blocks)


def metric_samples(
    run: Run, samples: dict[str, Samples], name: str, unit: str
) -> MetricSamples | None:
    """At the worst few of these corners; None if it was never measured."""
    columns = {
        corner: samples[corner].metrics[name]
        for corner in ranked_corners(run, name)
        if corner in samples and np.isfinite(samples[corner].metrics.get(name, np.nan)).any()
    }
    worst = list(columns.items())[: _OVERLAID if run.plain else 1]
    ordered = {corner: np.sort(values[np.isfinite(values)]) for corner, values in worst}
    spec = run.study.specs.get(name)
    return (
        MetricSamples(name, unit, spec, ordered, len(worst[0][1]), run.corners) if worst else None
    )


def _metric(
    run: Run, samples: dict[str, Samples], name: str, unit: str, *, in_full: bool
) -> Iterator[Block]:
    if (spread := metric_samples(run, samples, name, unit)) is None:
        yield Line(f"No sample has a value for {name}.", "bad")
        return
    ordered = spread.ordered
    low, high = spread.extent
    corner = next(iter(ordered))
    where = f" at {corner}" if len(run.corners) > 1 else ""
    if high - low <= 1e-12 * abs(high):
        yield Line(f"{name} is {quantity(high, unit)} wherever it was measured.", "muted")
    elif all(np.isin(values, (low, high)).all() for values in ordered.values()):
        noun = "sample" if run.plain else "search point"
        lows = int((spread.first == low).sum())
        levels = ((low, lows), (high, len(spread.first) - lows))
        told = (f"{quantity(value, unit)} in {counted(count, noun)}" for value, count in levels)
        yield Line(f"{name}{where} is {' and '.join(told)}.", "muted")
    elif not run.plain:
        yield metric_plots.search_plot(
            name, unit, spread.spec, samples[corner].metrics[name], where
        )
    else:
        yield metric_plots.histogram(spread)
        if in_full:
            yield metric_plots.quantile_plot(spread)
            yield metric_plots.yield_curve(spread, independent=independent(run))


def independent(run: Run) -> bool:
    """Whether a binomial interval on any count of the run's samples is right."""
    return run.study.method.traits.independent and run.study.variation.plan is None


def correlations(run: Run, samples: Samples, units: dict[str, str]) -> PageSection:
    """Rank correlations: a matrix of a few metrics, or the strongest pairs of many."""
    columns = _comparable(samples) if run.plain else {}
    if len(columns) < 2:
        return PageSection("Correlations", [])
    names = list(columns)
    matrix = np.asarray(np.corrcoef([mid_ranks(values) for values in columns.values()]))
    pairs = sorted(combinations(range(len(names)), 2), key=lambda ij: -abs(matrix[ij]))

    def cell(i: int, j: int) -> Line | str:
        return "" if i == j else Line(f"{matrix[i, j]:+.2f}", fill=float(matrix[i, j]))

    if len(names) <= _MATRIX:
        rows = [[name, *(cell(i, j) for j in range(len(names)))] for i, name in enumerate(names)]
        grid = Grid(["", *names], rows)
    else:
        rows = [[names[i], names[j], cell(i, j)] for i, j in pairs[:_PAIRS]]
        grid = Grid(["metric", "and", "correlation"], rows, left=2)
    count = len(columns[names[0]])
    note = Line(f"Spearman's rank correlation{at_worst(run)}, over {count:,} samples.", "muted")
    graded = [len(np.unique(values)) > 2 for values in columns.values()]
    drawn = [(i, j) for i, j in pairs if graded[i] and graded[j]][:3]
    plots = [scatter(samples, names[i], names[j], units) for i, j in drawn]
    return PageSection("Correlations", [note, grid, *plots])


def _comparable(samples: Samples) -> dict[str, Floats]:
    """The metrics that vary, in the rows where all of them were measured."""
    columns = {name: values[:_ROWS] for name, values in samples.metrics.items()}
    columns = {name: v for name, v in columns.items() if 2 * np.isfinite(v).sum() > len(v)}
    whole = np.isfinite(list(columns.values())).all(axis=0)
    if not columns or whole.sum() < 3:
        return {}
    columns = {name: values[whole] for name, values in columns.items()}
    return {name: v for name, v in columns.items() if np.ptp(v) > 1e-12 * np.abs(v).max()}


def scatter(samples: Samples, across: str, up: str, units: dict[str, str]) -> Chart:
    x, y, passed = samples.metrics[across][:500], samples.metrics[up][:500], samples.passed[:500]
    with style.figure(*metric_plots.SIZE) as fig:
        ax = style.axes(fig, xlabel=across, ylabel=up, left=0.9)
        for chosen, colour in ((passed, style.BLUE), (~passed, style.RED)):
            ax.plot(x[chosen], y[chosen], "o", color=colour, ms=2.6, mew=0, alpha=0.65)
        style.engineering_axis(ax.xaxis, units[across], ticks=4)
        style.engineering_axis(ax.yaxis, units[up])
        red = "; those in red fail" if not passed.all() else ""
        return Chart(fig, f"The first {len(x):,} samples{red}.")
