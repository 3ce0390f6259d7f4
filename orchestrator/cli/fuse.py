"""`spiceyield fuse`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator.cli.options import JsonOption

if TYPE_CHECKING:
    from orchestrator.fusion.answers import Answer

app = typer.Typer(
    no_args_is_help=True,
    help="Answer for a late stage from a few samples, borrowing from an early stage's many.",
)


class Prior(StrEnum):
    VALUE = "value"
    MAGNITUDE = "magnitude"


class TermsChoice(StrEnum):
    LINEAR = "linear"
    SQUARES = "squares"
    QUADRATIC = "quadratic"


def _text(help: str, metavar: str, *names: str) -> object:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


Early = Annotated[str, _text("The early stage: a run or a table.", "X")]
Late = Annotated[str, _text("The late stage: a run or a table.", "Y")]
Metric = Annotated[str | None, _text("The metric or column, if there are several.", "NAME")]
Corner = Annotated[str | None, _text("Only this corner.", "NAME")]
EarlyCorner = Annotated[str | None, _text("The early corner to borrow from.", "NAME")]
Shift = Annotated[
    str | None,
    _text("What the late stage is known to add; for two runs, the change in the nominal.", "VALUE"),
]
PriorOption = Annotated[
    Prior | None,
    typer.Option(
        help="Trust the early coefficients' values, or only their sizes. Default: try both."
    ),
]
Plot = Annotated[Path | None, _text("Draw the answer to a .png, .svg or .pdf file.", "FILE")]


@app.command("yield")
def yield_(
    early: Annotated[str, _text("A run, a table, a yield (0.9, 90%) or a count (450/500).", "X")],
    late: Annotated[str, _text("A run, a table or a count of passes (16/20).", "Y")],
    lows: Annotated[list[str] | None, _text("A lower limit.", "NAME=VALUE", "--min")] = None,
    highs: Annotated[list[str] | None, _text("An upper limit.", "NAME=VALUE", "--max")] = None,
    column: Annotated[str | None, _text("A table's pass/fail column.", "NAME")] = None,
    corner: Corner = None,
    early_corner: EarlyCorner = None,
    plot: Plot = None,
    as_json: JsonOption = False,
) -> None:
    """The yield, from pass/fail results."""
    from orchestrator.cli.limits import specs_of
    from orchestrator.fusion import fuse_yield

    _check(plot)
    limits = specs_of(lows, highs)
    answer = fuse_yield(
        early, late, limits=limits, column=column, corner=corner, early_corner=early_corner
    )
    _show(answer, plot, as_json)


@app.command()
def mean(
    early: Early,
    late: Late,
    metrics: Annotated[
        list[str] | None, _text("A metric or column; by default, all.", "NAME", "--metric")
    ] = None,
    by: Annotated[str | None, _text("Group a table's rows by this column.", "NAME")] = None,
    shift: Shift = None,
    corner: Corner = None,
    early_corner: EarlyCorner = None,
    plot: Plot = None,
    as_json: JsonOption = False,
) -> None:
    """The mean and the variance, at one corner or many."""
    from orchestrator.files.numbers import parse_number
    from orchestrator.fusion import fuse_mean

    _check(plot)
    answer = fuse_mean(
        early,
        late,
        metrics=metrics or (),
        by=by,
        shift=None if shift is None else parse_number(shift),
        corner=corner,
        early_corner=early_corner,
    )
    _show(answer, plot, as_json)


@app.command()
def density(
    early: Early,
    late: Late,
    metric: Metric = None,
    low: Annotated[str | None, _text("A lower limit.", "[NAME=]VALUE", "--min")] = None,
    high: Annotated[str | None, _text("An upper limit.", "[NAME=]VALUE", "--max")] = None,
    quantiles: Annotated[
        list[str] | None, _text("A quantile to give, as 0.99 or 99%.", "SHARE", "--quantile")
    ] = None,
    shift: Shift = None,
    prior: PriorOption = None,
    cosines: Annotated[int | None, _text("How many; by default, what the data bear.", "N")] = None,
    corner: Corner = None,
    early_corner: EarlyCorner = None,
    plot: Plot = None,
    as_json: JsonOption = False,
) -> None:
    """The distribution, with its quantiles and its yield."""
    from orchestrator.cli.limits import one_spec
    from orchestrator.files.fields import read_number
    from orchestrator.files.numbers import parse_number
    from orchestrator.fusion.densities import QUANTILES, fuse_density

    _check(plot)
    metric, limits = one_spec(metric, low, high)
    answer = fuse_density(
        early,
        late,
        metric=metric,
        limits=limits,
        quantiles=[read_number(text, ".") for text in quantiles or ()] or QUANTILES,
        shift=None if shift is None else parse_number(shift),
        prior=prior.value if prior else None,
        terms=cosines,
        corner=corner,
        early_corner=early_corner,
    )
    _show(answer, plot, as_json)


@app.command()
def model(
    early: Early,
    late: Late,
    metric: Annotated[str | None, _text("What the model is to predict.", "NAME")] = None,
    inputs: Annotated[
        list[str] | None,
        _text(
            "An input or a glob; by default, a run's variables or all columns.", "NAME", "--input"
        ),
    ] = None,
    terms: Annotated[
        TermsChoice, typer.Option(help="The inputs; their squares too; or all products too.")
    ] = TermsChoice.LINEAR,
    prior: PriorOption = None,
    out: Annotated[Path | None, _text("Save the model as JSON.", "FILE", "--out", "-o")] = None,
    corner: Corner = None,
    early_corner: EarlyCorner = None,
    plot: Plot = None,
    as_json: JsonOption = False,
) -> None:
    """A performance model or a tuning policy, by regression."""
    from orchestrator.fusion import fuse_model, save_model

    _check(plot)
    answer = fuse_model(
        early,
        late,
        metric=metric,
        inputs=inputs or (),
        terms=terms.value,
        prior=prior.value if prior else None,
        corner=corner,
        early_corner=early_corner,
    )
    if out is not None:
        save_model(answer, out)
    _show(answer, plot, as_json)


@app.command()
def apply(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="Saved by `fuse model --out`.")],
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="A table of the model's inputs.")],
    out: Annotated[Path | None, _text("Write the CSV here.", "FILE", "--out", "-o")] = None,
) -> None:
    """Print a table as CSV, with a saved model's prediction added to each row."""
    from orchestrator.cli.progress import warn
    from orchestrator.files.atomic import write_atomic
    from orchestrator.fusion import apply_model

    predictions = apply_model(model, table)
    warn(*predictions.warnings)
    if out is None:
        typer.echo(predictions.to_csv(), nl=False)
    else:
        write_atomic(out, predictions.to_csv())


def _check(plot: Path | None) -> None:
    if plot is not None:
        from orchestrator.display.style import picture_format

        picture_format(plot)


def _show(answer: "Answer", plot: Path | None, as_json: bool) -> None:
    from orchestrator.cli.progress import warn
    from orchestrator.display.console import make_console
    from orchestrator.fusion.view import print_answer

    warn(*answer.warnings)
    if plot is not None:
        from orchestrator.display.style import save
        from orchestrator.fusion.plots import plot_fusion

        save(plot_fusion(answer), plot)
    if as_json:
        typer.echo(json.dumps(answer.to_json(), indent=2))
    else:
        print_answer(answer, make_console())
