"""`spiceyield joint`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import JobsOption, JsonOption, SeedOption
from orchestrator.errors import InputError


def command(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="RUN_OR_TABLE", help="A run or a table; or a study, which is then simulated."
        ),
    ],
    highs: Annotated[
        list[str] | None,
        typer.Option(
            "--max",
            metavar="NAME=VALUE",
            help="An upper limit, such as delay=1.2n or delay=1.09x. By default, the specs.",
        ),
    ] = None,
    lows: Annotated[
        list[str] | None, typer.Option("--min", metavar="NAME=VALUE", help="A lower limit.")
    ] = None,
    nominal: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="What 1x means; for a table, else its median."),
    ] = None,
    corner: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default, a run's worst.")
    ] = None,
    family: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use this copula, such as gumbel-90.")
    ] = None,
    surface: Annotated[
        bool, typer.Option("--surface", help="Show the yield over the first two limits.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw that surface (.png, .svg or .pdf).")
    ] = None,
    wanted: Annotated[
        str | None,
        typer.Option("--yield", metavar="SHARE", help="Find limits that reach it, such as 90%."),
    ] = None,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="For a study: simulations; by default, 2000.")
    ] = None,
    seed: SeedOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For a study: keep and reuse its rows here.")
    ] = None,
    jobs: JobsOption = None,
    as_json: JsonOption = False,
) -> None:
    """The yield at any limits on several metrics, through a copula."""
    from orchestrator.cli.limits import pairs_of
    from orchestrator.cli.progress import terminal_progress, warn
    from orchestrator.display.console import make_console
    from orchestrator.joint_yield.analyse import joint
    from orchestrator.joint_yield.view import print_joint

    if plot:
        from orchestrator.display.style import picture_format

        picture_format(plot)
    with terminal_progress() as progress:
        result = joint(
            source,
            maximum=pairs_of("--max", highs),
            minimum=pairs_of("--min", lows),
            nominal=pairs_of("--nominal", nominal),
            corner=corner,
            family=family,
            surface=surface or plot is not None,
            wanted=None if wanted is None else _share(wanted),
            samples=samples,
            seed=seed,
            out=out,
            jobs=jobs,
            progress=progress,
        )
    warn(*result.warnings)
    if plot:
        from orchestrator.display.style import save
        from orchestrator.joint_yield.plots import plot_joint

        save(plot_joint(result), plot)
    if as_json:
        print(json.dumps(result.to_json(), indent=2, allow_nan=False))
    else:
        print_joint(result, make_console(), surface=surface)


def _share(text: str) -> float:
    try:
        share = float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        share = -1
    if not 0 < share < 1:
        raise InputError(f"--yield {text}: write a share under 100%, such as 90% or 0.9")
    return share
