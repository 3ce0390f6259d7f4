"""A sizing, before and after, in words, tables and a page."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from orchestrator.design.size import PARAMETERS, SizedLimit, Sizing
from orchestrator.display.blocks import Block, Grid, Line, PageSection, Row
from orchestrator.display.console import counted, quantity
from orchestrator.display.units import units_of
from orchestrator.errors import some
from orchestrator.files.atomic import write_atomic
from orchestrator.report.verdict import headline
from orchestrator.store.layout import REPORT

_FAR = 20
"""More sigmas than this are a long extrapolation."""


def sizing_headline(sized: Sizing) -> Line:
    return headline(sized.verification)


def sizing_blocks(sized: Sizing) -> Iterator[Block]:
    yield from _remarks(sized)
    yield from (_sizes(sized), _limits(sized))
    yield from _paste(sized)


def write_page(sized: Sizing, path: Path) -> None:
    from orchestrator.display.page import render_page

    note = Line("The sigmas are the search's estimates; only the verification counts.", "muted")
    report = f"{sized.verification.folder.name}/{REPORT}"
    page = render_page(
        title=f"Sizing of {sized.name}",
        headline=sizing_headline(sized),
        lines=list(_remarks(sized)),
        warnings=sized.warnings,
        sections=[
            PageSection("Sizes", [_sizes(sized)]),
            PageSection("Limits", [_limits(sized), note]),
            PageSection("To paste", list(_paste(sized))),
            PageSection("Verification", [Line(f"Its own report is {report}.", link=report)]),
        ],
    )
    write_atomic(path, page)


def _remarks(sized: Sizing) -> Iterator[Line]:
    if sized.out_of_reach:
        yield Line("The target is out of reach: these are the safest sizes that were found.", "bad")
    if sized.verdict in ("missed", "inconclusive"):
        ranked = sorted(sized.limits, key=lambda it: -it.share)
        units = units_of(sized.verification)
        held = [_name(sized, it, units) for it in ranked if it.share > 0.02]
        yield Line(f"Held back by: {some(held)}.")
        if rivals := [_name(sized, it, units) for it in ranked if it.in_conflict]:
            yield Line(f"Limits in conflict: {some(rivals)}.")
    if sized.bounds:
        ends = (f"{name} at its {side}" for name, side in sized.bounds.items())
        yield Line(f"Bounds that bind: {some(ends)}.")
    work = f"{counted(sized.simulations, 'simulation')} of {counted(sized.designs, 'design')}"
    yield Line(f"{work}; verified by {sized.verification.summary.method} on fresh draws.", "muted")


def _name(sized: Sizing, limit: SizedLimit, units: Mapping[str, str]) -> str:
    where = f" at {limit.corner}" * bool(sized.verification.study.corners)
    value = quantity(limit.limit, units[limit.metric])
    return f"{limit.metric} {'≥' if limit.side == 'min' else '≤'} {value}{where}"


def _sizes(sized: Sizing) -> Grid:
    figures = [(name, sized.start[name], value) for name, value in sized.parameters.items()]
    rows: list[Row] = [[name, quantity(old), quantity(new, digits=6)] for name, old, new in figures]
    if sized.cost is not None:
        rows.append(["(minimize)", quantity(sized.start_cost), quantity(sized.cost)])
    return Grid(["parameter", "before", "after"], rows)


def _limits(sized: Sizing) -> Grid:
    units = units_of(sized.verification)
    rows: list[Row] = [
        [
            _name(sized, it, units),
            *(quantity(value, units[it.metric]) for value in (it.nominal_before, it.nominal_after)),
            *map(_distance, (it.sigma_before, it.sigma_after)),
            Line(f"{it.share:.0%}", fill=it.share),
        ]
        for it in sized.limits
    ]
    headers = ["nominal before", "after", "distance before", "after", "share of failures"]
    return Grid(["limit", *headers], rows)


def _distance(sigma: float) -> str | Line:
    if sigma < 0:
        return Line("most fail", "bad")
    return f"over {_FAR}σ" if sigma > _FAR else f"{sigma:.2f}σ"


def _paste(sized: Sizing) -> Iterator[Line]:
    yield Line(f"For the study, also in {PARAMETERS}:")
    yield from (Line(line, "code") for line in sized.paste.splitlines())
