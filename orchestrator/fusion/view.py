"""Fused answers in words and tables. Made from their JSON, which is all that a run keeps."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from rich.console import Console

from orchestrator.display.blocks import Block, Grid, Line, print_blocks, print_headline
from orchestrator.display.console import ABSENT, counted, percent, quantity
from orchestrator.files.fields import unit_scale
from orchestrator.store.summary import Fused

if TYPE_CHECKING:
    from orchestrator.fusion.answers import Answer

Json = Mapping[str, Any]

_LARGEST_TERMS = 10
_PRIORS = {
    "value": "each coefficient near its early value",
    "magnitude": "each coefficient of its early size",
}


def print_answer(answer: "Answer", console: Console) -> None:
    data = answer.to_json()
    kinds = {"yield": _yield, "mean": _mean, "density": _density, "model": _model}
    headline, *rest = kinds[data["kind"]](data)
    assert isinstance(headline, Line)
    print_headline(console, headline)
    console.print()
    print_blocks(console, rest)


def run_blocks(fused: Fused) -> list[Block]:
    """The part of a run's summary that its `prior` adds."""
    blocks: list[Block] = [Line(f"Fused with the prior {fused['prior']}:")]
    if fused["yield"]:
        blocks += _yield(fused["yield"])[1:]
    return blocks + (_mean(fused)[1:] if fused["means"] else [])


def _yield(answer: Json) -> list[Block]:
    early, late = answer["early_samples"], answer["late_samples"]
    rows = [
        ["fused", percent(answer["estimate"]), _interval(answer, percent), ""],
        [
            "late alone",
            percent(answer["plain"]["estimate"]),
            _interval(answer["plain"], percent),
            f"{answer['passed']:,} of {late:,}",
        ],
        ["early", percent(answer["early"]), "", f"{early:,}" if early else ""],
    ]
    return [
        Line(f"Fused yield {answer['estimate']:.2%} ({_interval(answer, percent)})"),
        Grid(["", "yield", "95% interval", "samples"], rows),
        Line(f"The prior got {_weight(answer)} of the weight (a = {answer['a']:,.2f})."),
    ]


def _mean(answer: Json) -> list[Block]:
    means = answer["means"]
    blocks: list[Block] = [Line("Fused mean and standard deviation")]
    for title, parts in (("mean", means), ("std", [row["std"] for row in means])):
        headers = ["metric", "corner", "late", f"fused {title}", "95% interval", "late alone"]
        rows = [
            [
                _named(row),
                row["corner"] or "",
                f"{row['late_samples']:,}",
                *_moment(part, _form(row)),
            ]
            for row, part in zip(means, parts, strict=True)
        ]
        grid = Grid([*headers, "prior", "its weight"], rows, left=2)
        blocks.append(grid if any(row["corner"] for row in means) else grid.without("corner"))
    if any(row["shift"] for row in means):
        blocks.append(Line("The prior mean is the early one plus the known shift.", "muted"))
    return blocks


def _density(answer: Json) -> list[Block]:
    blocks: list[Block] = [Line(f"Fused distribution of {_subject(answer)}")]
    show = _form(answer)
    rows = [
        [
            f"{100 * row['level']:g}% quantile",
            show(row["estimate"]),
            _interval(row, show),
            show(row["plain"]),
        ]
        for row in answer["quantiles"]
    ]
    if within := answer["yield"]:
        limits = [(sign, within[side]) for sign, side in (("≥", "min"), ("≤", "max"))]
        stated = ", ".join(f"{sign} {show(at)}" for sign, at in limits if at is not None)
        figures = percent(within["estimate"]), _interval(within, percent)
        rows.append([f"yield at {stated}", *figures, percent(within["plain"]["estimate"])])
    blocks.append(Grid(["", "fused", "95% interval", "late alone"], rows))
    blocks.append(_prior_line(answer, counted(answer["terms"], "cosine")))
    if answer["moved"] or answer["stretched"] != 1:
        known = "the known shift of " if math.isclose(answer["moved"], answer["shift"] or 0) else ""
        stretch = f" and stretched {answer['stretched']:.3g}×" * (answer["stretched"] != 1)
        moved = show(answer["moved"])
        blocks.append(Line(f"The early samples were first moved by {known}{moved}{stretch}."))
    return blocks


def _model(answer: Json) -> list[Block]:
    fits, show = ("fused", "plain", "early"), _form(answer)
    terms = sorted(answer["coefficients"], key=lambda term: -abs(term["fused"]))
    rows = [
        ["rms error, held out", *(show(answer["error"][fit], digits=3) for fit in fits)],
        ["intercept", *(show(answer["intercept"][fit]) for fit in fits)],
        *([t["term"], *(show(t[fit]) for fit in fits)] for t in terms[:_LARGEST_TERMS]),
    ]
    shown = f"The {_LARGEST_TERMS} largest are shown. " * (len(terms) > _LARGEST_TERMS)
    return [
        Line(f"Fused model of {_subject(answer)}"),
        Grid(["", "fused", "least squares", "early model"], rows),
        Line(
            f"Coefficients are per early standard deviation of an input. {shown}".strip(), "muted"
        ),
        _prior_line(answer, counted(len(terms), "term")),
    ]


def _prior_line(answer: Json, size: str) -> Line:
    return Line(
        f"The prior got {_weight(answer)} of the weight: {size}, {_PRIORS[answer['prior']]} "
        f"(λ = {answer['width']:.2g})."
    )


def _moment(moment: Json, show: Callable[[float], str]) -> list[str]:
    return [
        show(moment["estimate"]),
        _interval(moment, show),
        show(moment["plain"]["estimate"]) if moment["plain"] else ABSENT,
        show(moment["prior"]),
        _weight(moment),
    ]


def _interval(estimate: Json, show: Callable[[float], str]) -> str:
    low, high = estimate["low"], estimate["high"]
    if low is None:
        return ABSENT if high is None else f"{show(high)} or less"
    return f"{show(low)} or more" if high is None else f"{show(low)} to {show(high)}"


def _weight(answer: Json) -> str:
    return f"{answer['prior_weight']:.0%}"


def _base_unit(row: Json) -> str:
    """A unit without a prefix can follow each value. One such as `ns` follows the name."""
    return str(row["unit"]) if unit_scale(row["unit"]) == 1 else ""


def _form(row: Json) -> Callable[..., str]:
    return partial(quantity, unit=_base_unit(row))


def _named(row: Json) -> str:
    apart = row["unit"] and not _base_unit(row)
    return f"{row['metric']} ({row['unit']})" if apart else str(row["metric"])


def _subject(answer: Json) -> str:
    corner = f" at {answer['corner']}" if answer["corner"] else ""
    late = counted(answer["late_samples"], "late sample")
    return f"{_named(answer)}{corner}, from {late} and {answer['early_samples']:,} early ones"
