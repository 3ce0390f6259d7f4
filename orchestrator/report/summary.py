"""The tables of a run's summary, which the terminal and the page share."""

from collections.abc import Sequence
from typing import Final

from orchestrator.display.blocks import Block, Grid, Line, PageSection, Row
from orchestrator.display.console import ABSENT, interval, percent, probability_form, quantity
from orchestrator.report.verdict import interval_name, sigmas
from orchestrator.sampling.summarise import cpk_of
from orchestrator.store import Run
from orchestrator.store.summary import Findings, MetricSummary, SpecSummary, VarianceShares

_FEWEST_EFFECTIVE = 30
_KINDS: Final = ("levels", "devices", "parameters")
_NEGLIGIBLE = 0.005
_IN_FULL, _ROWS = 4, 8


def limits_text(least: float | None, most: float | None, unit: str = "") -> str:
    """`-10m to 10m`, `≥ 0` or `≤ 1.2n`."""
    low, high = (quantity(limit, unit, 6) for limit in (least, most))
    if most is None:
        return f"≥ {low}"
    return f"≤ {high}" if least is None else f"{low} to {high}"


def at_worst(run: Run) -> str:
    """Words that name the worst corner, if there is more than one."""
    return f" at {run.corner_named(None)}" if len(run.corners) > 1 else ""


def ranked_corners(run: Run, metric: str | None = None) -> list[str]:
    """The corners, worst first: over all specs, or for the spec of one metric."""

    def badness(corner: str) -> tuple[float, ...]:
        found = run.summary.at(corner)
        overall = found.failure.estimate if found.failure else 0.0
        if metric is None or metric not in found.specs:
            return (corner == run.summary.worst_corner, overall)
        spec = found.specs[metric]
        missed = spec.failure.estimate if spec.failure else overall * (spec.share or 0.0)
        cpk = cpk_of(run.study.specs[metric], found.metrics[metric])
        return missed, -(cpk if cpk is not None else 1e300)

    return sorted(run.corners, key=badness, reverse=True)


def ranked_metrics(run: Run) -> list[str]:
    """Those with specs first, the most often missed at the head."""
    missed = {
        name: max(run.summary.at(corner).specs[name].failures for corner in run.corners)
        for name in run.summary.specs
    }
    return sorted(run.summary.metrics, key=lambda name: -missed.get(name, -1))


def specs_grid(run: Run, units: dict[str, str], *, every_corner: bool) -> Grid:
    """Each spec with its yield and Cpk: at every corner, or at the one where it does worst."""
    rows = []
    for metric in run.study.specs:
        corners = run.corners if every_corner else ranked_corners(run, metric)[:1]
        for corner in corners:
            if spec := run.summary.at(corner).specs.get(metric):
                limits = limits_text(spec.min, spec.max, units.get(metric, ""))
                rows.append([metric, limits, corner, *_spec_cells(spec)])
    where = "corner" if every_corner else "worst at"
    span = interval_name(run)
    headers = ("spec", "limits", where, "failures", "yield", span, "share of risk", "Cpk")
    unused = ["share of risk"] if run.plain else ["failures", "yield", span, "Cpk"]
    unused += [] if run.summary.corners else [where]
    return Grid(headers, rows, left=3).without(*unused).without_empty()


def _spec_cells(spec: SpecSummary) -> list[str | Line]:
    passing = spec.failure.complement() if spec.failure else None
    return [
        Line(f"{spec.failures:,}", "bad" if spec.failures else ""),
        percent(passing.estimate) if passing else ABSENT,
        interval(passing) if passing else ABSENT,
        ABSENT if spec.share is None else Line(f"{spec.share:.0%}", fill=spec.share),
        ABSENT
        if spec.cpk is None
        else f"{spec.cpk:.2f}"
        if abs(spec.cpk) < 1e3
        else f"{spec.cpk:.3g}",
    ]


def corners_grid(run: Run, corners: Sequence[str]) -> Grid:
    """The yield at each of `corners`."""
    rows: list[Row] = []
    for corner in corners:
        found = run.summary.at(corner)
        worst = corner == run.summary.worst_corner and found.failures > 0
        figures = _corner_figures(found, plain=run.plain)
        rows.append([Line(corner, "bad" if worst else ""), *figures, f"{found.errors:,}"])
    counts, measure = ("failures", "yield") if run.plain else ("simulations", "failure probability")
    grid = Grid(("corner", counts, measure, interval_name(run), "sigma", "errors"), rows)
    return grid if run.summary.errors else grid.without("errors")


def _corner_figures(found: Findings, *, plain: bool) -> list[str]:
    count, failure = f"{found.failures if plain else found.simulations:,}", found.failure
    if failure is None:
        return [count, ABSENT, ABSENT, ABSENT]
    shown, show = (failure.complement(), percent) if plain else (failure, probability_form(failure))
    return [count, show(shown.estimate), interval(shown, show), sigmas(failure)]


def metrics_blocks(run: Run, units: dict[str, str], corners: Sequence[str]) -> list[Block]:
    """Each metric's statistics at each of `corners`, and what weights do to them."""
    found = [
        (name, corner, metric)
        for name in run.summary.metrics
        for corner in corners
        if (metric := run.summary.at(corner).metrics.get(name))
    ]
    rows = [
        [name, corner, *_metric_cells(metric, units.get(name, ""))]
        for name, corner, metric in found
    ]
    grid = Grid(("metric", "corner", "nominal", "mean", "σ", "min", "max", "missing"), rows, left=2)
    if not run.summary.corners:
        grid = grid.without("corner")
    if not any(metric.missing for *_, metric in found):
        grid = grid.without("missing")
    if run.plain:
        return [grid]
    worth = min((metric.effective for *_, metric in found if metric.effective), default=0.0)
    note = f"Mean and σ are weighted to the true process, and worth {worth:,.0f} plain samples"
    if worth < _FEWEST_EFFECTIVE:
        note += ": too few to rely on; monte-carlo measures them"
    return [grid.without("min", "max"), Line(f"{note}.", "muted")]


def _metric_cells(metric: MetricSummary, unit: str) -> list[str | Line]:
    values = (metric.nominal, metric.mean, metric.min, metric.max)
    nominal, mean, least, most = (resolved(value, metric.std, unit) for value in values)
    missing = Line(f"{metric.missing:,}", "bad" if metric.missing else "")
    return [nominal, mean, quantity(metric.std, unit, 3), least, most, missing]


def resolved(value: float | None, spread: float | None, unit: str = "") -> str:
    """`value` with digits enough to show a change of a tenth of `spread`, and no solver noise."""
    if not value or not spread or spread < 1e-12 * abs(value):
        return quantity(value, unit)
    if abs(value) < 1e-6 * spread:
        return quantity(0.0, unit)
    digits = next((digits for digits in range(4, 9) if abs(value) / spread < 10 ** (digits - 2)), 9)
    return quantity(value, unit, digits)


def attribution_grid(
    attribution: dict[str, VarianceShares], metrics: Sequence[str], where: str
) -> Grid:
    """A line for each of `metrics`, with its few largest shares."""
    rows: list[Row] = [
        [name, *(_largest(found[kind]) for kind in _KINDS), _fit(found)]
        for name in metrics
        if (found := attribution.get(name))
    ]
    return Grid(
        (f"variance{where} of", "by level", "by device", "by parameter", "R²"), rows, left=4
    )


def _fit(found: VarianceShares) -> Line:
    return Line(f"{found['r2']:.2f}", "unsure" if found["r2"] < 0.8 else "")


def _shown(shares: dict[str, float]) -> list[tuple[str, float]]:
    return [(name, share) for name, share in shares.items() if share >= _NEGLIGIBLE]


def _largest(shares: dict[str, float]) -> str:
    return ", ".join(f"{name} {share:.0%}" for name, share in _shown(shares)[:2]) or ABSENT


def attribution_section(
    attribution: dict[str, VarianceShares], metrics: Sequence[str], where: str
) -> PageSection:
    """The first few of `metrics` in full, and the rest in a line each."""
    names = [name for name in metrics if name in attribution]
    blocks: list[Block] = []
    for name in names[:_IN_FULL]:
        found = attribution[name]
        fit = f"A {found['fit']} fit to {found['samples']:,} samples{where}"
        text = f"{fit} explains {found['r2']:.1%} (R²) of the variance of {name}."
        notes = [Line(f"Note: {found['note']}.", "muted")] if found["note"] else []
        blocks += [Line(text), *notes, *_in_full(found)]
    if names[_IN_FULL:]:
        blocks.append(attribution_grid(attribution, names[_IN_FULL:], where))
    return PageSection("Attribution", blocks)


def _in_full(found: VarianceShares) -> list[Grid]:
    columns = [
        _shown(shares)[:_ROWS] for shares in (*(found[kind] for kind in _KINDS), found["variables"])
    ]
    return [
        Grid((title, "share"), [[name, Line(f"{share:.1%}", fill=share)] for name, share in column])
        for title, column in zip(("level", "device", "parameter", "variable"), columns, strict=True)
        if column
    ]
