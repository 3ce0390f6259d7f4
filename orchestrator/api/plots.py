"""The plots of the report and of the commands, as matplotlib figures.

The figures are not pyplot's, so they need no closing. A notebook shows them, and `savefig` writes
them.
"""

import numpy as np
from matplotlib.figure import Figure

from orchestrator.comparison.plots import change_plots
from orchestrator.comparison.result import Comparison
from orchestrator.display.units import units_of
from orchestrator.errors import InputError, Place, nearest_or_all
from orchestrator.report import metric_plots
from orchestrator.report.convergence import method_charts
from orchestrator.report.metric_plots import MetricSamples
from orchestrator.report.metric_sections import independent, metric_samples, scatter
from orchestrator.report.summary import ranked_metrics
from orchestrator.store import Run, RunLike, open_run


def plot_histogram(run: RunLike, metric: str | None = None, corner: str | None = None) -> Figure:
    """A metric's histogram, with its limits dashed and the failing samples in red.

    Args:
        run: A run of equally weighted samples, or its directory.
        metric: By default, the one that misses its spec most often.
        corner: By default, up to six of the worst, over each other.

    Example:
        >>> figure = spiceyield.plot_histogram(run, "out")
        >>> _ = figure.axes[0].set_title("Divider output")
        >>> figure.savefig("out.png")
    """
    return metric_plots.histogram(_distribution(open_run(run), metric, corner)).figure


def plot_quantiles(run: RunLike, metric: str | None = None, corner: str | None = None) -> Figure:
    """A metric against the normal quantiles: straight if it is Gaussian.

    Args:
        run: A run of equally weighted samples, or its directory.
        metric: By default, the one that misses its spec most often.
        corner: By default, up to six of the worst, over each other.

    Example:
        >>> spiceyield.plot_quantiles(run, "out").savefig("quantiles.svg")
    """
    return metric_plots.quantile_plot(_distribution(open_run(run), metric, corner)).figure


def plot_yield(run: RunLike, metric: str | None = None, corner: str | None = None) -> Figure:
    """The yield of one spec as each of its limits moves.

    Args:
        run: A run of equally weighted samples, or its directory.
        metric: By default, the one that misses its spec most often.
        corner: By default, the worst for that metric.

    Example:
        >>> spiceyield.plot_yield(run, "out").savefig("yield.svg")
    """
    run = open_run(run)
    samples = _distribution(run, metric, corner)
    return metric_plots.yield_curve(samples, independent=independent(run)).figure


def plot_scatter(run: RunLike, x: str, y: str, corner: str | None = None) -> Figure:
    """Two metrics against each other in the first 500 samples, with the failing ones in red.

    Args:
        run: A run, or its directory.
        x: The metric across.
        y: The metric upwards.
        corner: By default, the worst.

    Example:
        >>> spiceyield.plot_scatter(run, "out", "settled").savefig("scatter.svg")
    """
    run = open_run(run)
    return scatter(run.samples(corner), _metric(run, x), _metric(run, y), units_of(run)).figure


def plot_search(run: RunLike, metric: str | None = None, corner: str | None = None) -> Figure:
    """A metric in the order that it was simulated, which shows where a rare-event method looked.

    Args:
        run: A run, or its directory.
        metric: By default, the one that misses its spec most often.
        corner: By default, the worst.

    Example:
        >>> spiceyield.plot_search(run, "out").savefig("search.svg")
    """
    run = open_run(run)
    name = _metric(run, metric)
    values = run.samples(corner).metrics[name]
    if not np.isfinite(values).any():
        raise InputError(f"no sample has a value for {name}", Place(str(run.folder)))
    unit, spec = units_of(run)[name], run.study.specs.get(name)
    return metric_plots.search_plot(name, unit, spec, values).figure


def plot_method(run: RunLike) -> list[Figure]:
    """How the estimate was reached: its convergence, and a rare-event method's own plots.

    Args:
        run: A run, or its directory.

    Example:
        >>> estimate, spreads = spiceyield.plot_method(run)
        >>> estimate.axes[0].get_ylabel()
        'failure probability'
    """
    run = open_run(run)
    samples = {corner: run.samples(corner) for corner in run.corners}
    return [chart.figure for chart in method_charts(run, samples, units_of(run))]


def plot_comparison(comparison: Comparison) -> list[Figure]:
    """The changes in margin and in spread, each with its interval, where the samples give them.

    Args:
        comparison: From `compare`.

    Example:
        >>> margins, spreads = spiceyield.plot_comparison(spiceyield.compare(run, wider))
        >>> margins.axes[0].get_xlabel()
        'change in margin (σ)'
    """
    return [chart.figure for chart in change_plots(comparison)]


def _metric(run: Run, name: str | None) -> str:
    known = ranked_metrics(run)
    found = next((each for each in known if name is None or each.lower() == name.lower()), None)
    if found is None:
        cause = f"the run has no metric '{name}'{nearest_or_all(name or '', known)}"
        raise InputError(cause, Place(str(run.folder)))
    return found


def _distribution(run: Run, metric: str | None, corner: str | None) -> MetricSamples:
    place, name = Place(str(run.folder)), _metric(run, metric)
    if not run.plain:
        raise InputError(
            f"{run.summary.method} seeks failures out, so its samples are no distribution; "
            "see plot_search and plot_method",
            place,
        )
    corners = run.corners if corner is None else [run.corner_named(corner)]
    samples = {each: run.samples(each) for each in corners}
    if (found := metric_samples(run, samples, name, units_of(run)[name])) is None:
        raise InputError(f"no sample has a value for {name}", place)
    return found
