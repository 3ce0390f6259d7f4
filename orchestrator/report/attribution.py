"""Where each metric's variance comes from."""

from collections.abc import Sequence
from typing import Any

from orchestrator.display.blocks import Block, Grid, Line, Row, Section
from orchestrator.display.console import ABSENT

_KINDS = ("levels", "devices", "parameters")
_NEGLIGIBLE = 0.005
_IN_FULL, _ROWS = 4, 8


def attribution_grid(attribution: dict[str, Any], metrics: Sequence[str], where: str) -> Grid:
    """A line for each of `metrics`, with its few largest shares."""
    rows: list[Row] = [
        [name, *(_largest(found[kind]) for kind in _KINDS), _fit(found)]
        for name in metrics
        if (found := attribution.get(name))
    ]
    return Grid(
        (f"variance{where} of", "by level", "by device", "by parameter", "R²"), rows, left=4
    )


def _fit(found: dict[str, Any]) -> Line:
    return Line(f"{found['r2']:.2f}", "unsure" if found["r2"] < 0.8 else "")


def _shown(shares: dict[str, float]) -> list[tuple[str, float]]:
    return [(name, share) for name, share in shares.items() if share >= _NEGLIGIBLE]


def _largest(shares: dict[str, float]) -> str:
    return ", ".join(f"{name} {share:.0%}" for name, share in _shown(shares)[:2]) or ABSENT


def attribution_section(attribution: dict[str, Any], metrics: Sequence[str], where: str) -> Section:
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
    return Section("Attribution", blocks)


def _in_full(found: dict[str, Any]) -> list[Grid]:
    columns = [_shown(found[kind])[:_ROWS] for kind in (*_KINDS, "variables")]
    return [
        Grid((title, "share"), [[name, Line(f"{share:.1%}", fill=share)] for name, share in column])
        for title, column in zip(("level", "device", "parameter", "variable"), columns, strict=True)
        if column
    ]
