"""A comparison in words and tables, which every format of it shares."""

import math
from collections.abc import Callable
from functools import partial

from orchestrator.comparison.result import Comparison, Flip, Verdict, urgency
from orchestrator.display.blocks import Block, Grid, Line, PageSection, Row, Tone
from orchestrator.display.console import (
    ABSENT,
    counted,
    quantity,
    with_interval,
)
from orchestrator.estimators.change import Finding, Judgement
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.metric_change import MetricChange, Shift
from orchestrator.estimators.yield_change import YieldChange
from orchestrator.report.extremes import replay_command
from orchestrator.report.summary import resolved

_TONES: dict[Finding, Tone] = {"worse": "bad", "unsettled": "unsure", "held": "", "better": "good"}
_VERDICTS: dict[Verdict, Tone] = {
    "regression": "bad",
    "inconclusive": "unsure",
    "no regression": "good",
}


def headline(comparison: Comparison) -> Line:
    return Line(comparison.headline, _VERDICTS[comparison.verdict])


def basis(comparison: Comparison) -> list[Line]:
    """What was compared with what, and how."""
    base, new = comparison.base, comparison.new
    how = {
        "paired": f"in pairs, on {counted(new.samples, 'shared sample')}",
        "independent": f"unpaired, by intervals, on {base.samples:,} and {new.samples:,} samples",
        "intervals": "unpaired, by the intervals of their failure probabilities",
    }[comparison.basis]
    level = f"False alarms are held at 5% over {counted(comparison.tests, 'test')}"
    if comparison.basis != "intervals":
        level += f"; a margin may shrink by {comparison.tolerance:g}σ"
    other = "its earlier revision" if base.name == new.name else base.name
    return [
        Line(f"{new.name} is compared with {other} {how}."),
        *([Line(f"{level}.", "muted")] if comparison.tests else []),
    ]


def sections(comparison: Comparison, *, rows: int) -> list[PageSection]:
    """The tables, each with its most urgent `rows`."""
    tables = {
        "Yield": _yields(comparison),
        "Margin to the spec": _margins(comparison),
        "Mean and spread": _moments(comparison),
        "Samples that flipped": _flips(comparison),
        "What changed": Grid(
            ("changed", "base", "new"),
            [[e.what, e.base or ABSENT, e.new or ABSENT] for e in comparison.edits],
            left=3,
        ),
    }
    found = []
    for title, grid in tables.items():
        blocks: list[Block] = [Grid(grid.headers, grid.rows[:rows], grid.left)]
        if len(grid.rows) > rows:
            blocks.append(Line(f"And {len(grid.rows) - rows:,} more; --json has all.", "muted"))
        if title == "Samples that flipped":
            blocks += _replays(comparison)
        if grid.rows:
            found.append(PageSection(title, blocks))
    return found


def _by_corner(comparison: Comparison, grid: Grid) -> Grid:
    return grid if len(comparison.corners) > 1 else grid.without("corner")


def _finding(judgement: Judgement) -> list[str | Line]:
    p_value = f"{judgement.p_value:.2g}" if judgement.p_value >= 1e-4 else "< 0.0001"
    return [p_value, Line(judgement.finding, _TONES[judgement.finding])]


def _yields(comparison: Comparison) -> Grid:
    rows = []
    for check in sorted(comparison.checks(), key=lambda check: check.judgement.urgency):
        if isinstance(change := check.change, YieldChange):
            base, new = map(comparison.shown, (change.base, change.new))
            gain = Estimate(-change.change.estimate, -change.change.high, -change.change.low)
            decimals = max(1, -1 - math.floor(math.log10(gain.high - gain.low or 1)))
            points = _change(gain, partial(_points, decimals=decimals))
            flips = [f"{change.broke or 0:,}", f"{change.fixed or 0:,}"]
            rows.append(
                [check.corner or "(all)", base, new, points, *flips, *_finding(check.judgement)]
            )
    noun = "failure" if comparison.basis == "intervals" else "yield"
    headers = (
        "corner",
        f"base {noun}",
        f"new {noun}",
        "change (points)",
        "broke",
        "fixed",
        "p",
        "",
    )
    unused = {"paired": (), "independent": headers[4:6], "intervals": headers[3:6]}
    return _by_corner(comparison, Grid(headers, rows).without(*unused[comparison.basis]))


def _points(share: float, *, decimals: int) -> str:
    return f"{100 * share + 0.0:+.{decimals}f}"


def _metrics(comparison: Comparison) -> list[tuple[str, str, MetricChange]]:
    found = [
        (name, corner, change)
        for corner, changes in comparison.corners.items()
        for name, change in changes.metrics.items()
    ]
    return sorted(found, key=lambda entry: urgency(entry[2]))


def _margins(comparison: Comparison) -> Grid:
    rows = [
        [
            name,
            corner,
            *(ABSENT if side is None else f"{side:.2f}σ" for side in _sides(change.margin)),
            _change(change.margin.change, "{:+z.2f}".format),
            *_finding(change.judgement),
        ]
        for name, corner, change in _metrics(comparison)
        if change.judgement
    ]
    headers = ("spec", "corner", "base margin", "new margin", "change (σ)", "p", "")
    return _by_corner(comparison, Grid(headers, rows, left=2))


def _moments(comparison: Comparison) -> Grid:
    rows = []
    for name, corner, change in _metrics(comparison):
        unit, spread = comparison.units.get(name, ""), change.std.base

        def signed(value: float, unit: str = unit, spread: float | None = spread) -> str:
            value = 0.0 if abs(value) < 1e-9 * (spread or 0.0) else value
            return "+" * (value > 0) + quantity(value, unit, 3)

        means = (resolved(side, spread, unit) for side in _sides(change.mean))
        spreads = (quantity(side, unit, 3) for side in _sides(change.std))
        rows.append([name, corner, "mean", *means, _change(change.mean.change, signed)])
        rows.append(["", "", "σ", *spreads, _change(change.std.change, "{:+z.1%}".format)])
    grid = Grid(("metric", "corner", "", "base", "new", "change"), rows, left=3)
    return _by_corner(
        comparison, grid.without("change") if comparison.basis == "intervals" else grid
    )


def _sides(shift: Shift) -> tuple[float | None, float | None]:
    return shift.base, shift.new


def _change(change: Estimate | None, show: Callable[[float], str]) -> str:
    if change is None:
        return ABSENT
    return "none" if change.low == change.high == 0 else with_interval(change, show)


def _flipped(comparison: Comparison) -> list[tuple[str, Flip]]:
    flips = [(corner, flip) for corner, found in comparison.corners.items() for flip in found.flips]
    return sorted(flips, key=lambda entry: not entry[1].broke)


def _flips(comparison: Comparison) -> Grid:
    rows: list[Row] = []
    for corner, flip in _flipped(comparison):
        unit = comparison.units.get(flip.metric or "", "")
        now = Line("fails", "bad") if flip.broke else Line("passes", "good")
        values = quantity(flip.base, unit), quantity(flip.new, unit)
        rows.append([str(flip.sample), corner, now, flip.metric or "(not simulated)", *values])
    return _by_corner(
        comparison, Grid(("sample", "corner", "now", "by", "base", "new"), rows, left=4)
    )


def _replays(comparison: Comparison) -> list[Line]:
    """The corner is always named: the run may have worse ones than those compared."""
    return [
        replay_command(comparison.new.run, flip.sample, corner)
        for corner, flip in _flipped(comparison)[:1]
        if comparison.new.run
    ]
