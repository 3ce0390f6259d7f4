"""`spiceyield replay`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import RunArgument


def command(
    run: RunArgument,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The deck to write.")],
    sample: Annotated[
        int | None, typer.Option(metavar="N", help="The sample of this index, from 0.")
    ] = None,
    worst: Annotated[
        str | None, typer.Option(metavar="METRIC", help="The sample that is worst in this metric.")
    ] = None,
    most_likely: Annotated[
        bool, typer.Option("--most-likely", help="The failing sample nearest the nominal circuit.")
    ] = False,
    corner: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default, the worst corner.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw it over the nominal: .png, .svg or .pdf."),
    ] = None,
    signal: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A node or i(source) to draw; may be repeated."),
    ] = None,
) -> None:
    """Write one sample as a standalone deck."""
    from orchestrator.commands.replay import replay
    from orchestrator.display.console import make_console, say

    found = replay(
        run,
        out,
        sample=sample,
        worst=worst,
        most_likely=most_likely,
        corner=corner,
        plot=plot,
        signals=signal or (),
    )
    console = make_console()
    for line in found.header:
        say(console, line)
    say(console, f"Run it with: ngspice -b {shlex.quote(str(found.deck))}")
    if plot is not None:
        say(console, f"Waveforms: {plot}")
