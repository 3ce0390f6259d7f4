"""`spiceyield fit-process`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import JsonOption
from orchestrator.errors import InputError


def command(
    table: Annotated[
        Path,
        typer.Argument(
            metavar="TABLE",
            help="CSV or Parquet, a row for each device: lot, wafer, die, vth, and so on.",
        ),
    ],
    level: Annotated[
        list[str] | None,
        typer.Option(metavar="LEVEL=COLUMN", help="The column of a level, as in lot=BATCH."),
    ] = None,
    parameter: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[=COLUMN]", help="Fit only these, as in vth=VT_LIN."),
    ] = None,
    relative: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="State this parameter's sigmas in % of its mean."),
    ] = None,
    match: Annotated[
        list[str] | None,
        typer.Option(metavar="GLOB", help="The devices that the block is for; by default, m*."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a nested process model to test-structure measurements."""
    import json

    from orchestrator.cli.progress import warn
    from orchestrator.display.blocks import print_blocks
    from orchestrator.display.console import make_console
    from orchestrator.process.fit import fit_process
    from orchestrator.process.fitted import process_blocks

    fit = fit_process(
        table,
        levels=_columns(level or []),
        parameters=_columns(parameter or []),
        relative=relative or (),
        match=match or (),
    )
    warn(*fit.warnings)
    if as_json:
        typer.echo(json.dumps(fit.to_json(), indent=2))
    else:
        print_blocks(make_console(), process_blocks(fit))
        typer.echo(f"\n{fit.to_yaml()}", nl=False)


def _columns(options: list[str]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for option in options:
        name, _, column = (part.strip() for part in option.partition("="))
        if not name or name.lower() in columns:
            raise InputError(f"'{option}' must be NAME=COLUMN, with a name not given before")
        columns[name.lower()] = column or name
    return columns
