"""Worst cases, and a revision at their dies, in words and tables."""

from collections.abc import Iterator, Sequence

from orchestrator.design.recheck import Recheck
from orchestrator.design.worst_case import WorstCase, WorstCases
from orchestrator.display.blocks import Block, Grid, Line, Row
from orchestrator.display.console import ABSENT, counted, from_here, quantity
from orchestrator.errors import some
from orchestrator.study import NOMINAL

_LISTED = 3


def cases_headline(found: WorstCases) -> Line:
    cost = counted(found.simulations, "simulation")
    opening = f"{counted(len(found.cases), 'worst case')} at {found.sigma:.3g}σ, from {cost}"
    line = _judged(opening, [case.met for case in found.cases])
    if close := sum(case.trusted and _undecided(case) for case in found.cases):
        line = Line(f"{line} {close} too close to its limit to tell.", "unsure")
    if doubted := sum(not case.trusted for case in found.cases):
        return Line(f"{line} {doubted} cannot be trusted.", "unsure")
    return line


def cases_blocks(found: WorstCases) -> Iterator[Block]:
    at = f"at {found.sigma:.3g}σ"
    headers = ["corner", "metric", "side", "nominal", at, "95% interval", "limit", "spec"]
    yield _grid(headers, [_case_row(case) for case in found.cases])
    if dies := [row for case in found.cases if case.deviations for row in _die_rows(case)]:
        yield _grid([*headers[:3], "likeliest die, and the change in its devices"], dies, left=4)
    yield Line(f"Dies and decks: {from_here(found.folder)}")


def recheck_headline(found: Recheck) -> Line:
    opening = f"Simulated at {counted(len(found.cases), 'die')} of {found.sigma:.3g}σ"
    return _judged(opening, [case.met for case in found.cases])


def recheck_blocks(found: Recheck) -> Iterator[Block]:
    rows: list[Row] = []
    for case in found.cases:
        was = case.before
        figures = (quantity(it, was.unit) for it in (was.value, case.value, case.limit))
        rows.append([was.corner, was.metric, was.side, *figures, _verdict(case.met)])
    yield _grid(["corner", "metric", "side", "before", "now", "limit", "spec"], rows)
    if found.new:
        text = "New, and so held at nominal, which leaves out what they add"
        yield Line(f"{text}: {some(found.new)}.", "unsure")
    if found.gone:
        yield Line(f"No longer in the circuit: {some(found.gone)}.", "unsure")
    yield Line("An edit can move the worst die; run `worst-case` again to be sure.", "muted")


def _judged(opening: str, met: Sequence[bool | None]) -> Line:
    if missed := met.count(False):
        return Line(f"{opening}: {counted(missed, 'limit')} missed.", "bad")
    return (
        Line(f"{opening}: each is within its limit.", "good") if all(met) else Line(f"{opening}.")
    )


def _grid(headers: Sequence[str], rows: Sequence[Row], left: int = 3) -> Grid:
    grid = Grid(headers, rows, left).without_empty()
    return grid.without("corner") if all(row[0] in (NOMINAL, "") for row in rows) else grid


def _case_row(case: WorstCase) -> Row:
    nominal, value, limit = (
        quantity(it, case.unit) for it in (case.nominal, case.value, case.limit)
    )
    ends = [
        [quantity(it, case.unit, digits) for it in (case.low, case.high)] for digits in (4, 5, 6)
    ]
    low, high = next((pair for pair in ends if pair[0] != pair[1]), ends[0])
    interval = f"{low} to {high}" if case.trusted else Line("not trusted", "unsure")
    return [
        case.corner,
        case.metric,
        case.side,
        nominal,
        value,
        interval,
        limit,
        Line("unsure", "unsure") if _undecided(case) else _verdict(case.met),
    ]


def _undecided(case: WorstCase) -> bool:
    return case.limit is not None and case.met is None


def _verdict(met: bool | None) -> str | Line:
    return ABSENT if met is None else "met" if met else Line("MISSED", "bad")


def _die_rows(case: WorstCase) -> Iterator[Row]:
    yield [case.corner, case.metric, case.side, _deviations(case)]
    if devices := _devices(case):
        yield ["", "", "", Line(devices, "muted")]


def _deviations(case: WorstCase) -> str:
    return some((f"{name} {z:+.2f}σ" for name, z in case.deviations), _LISTED)


def _devices(case: WorstCase) -> str:
    changes = list(case.devices.items())[: min(_LISTED, len(case.deviations))]
    return ", ".join(f"{name} {'+' * (by > 0)}{quantity(by, digits=3)}" for name, by in changes)
