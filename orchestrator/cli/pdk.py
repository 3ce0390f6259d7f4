"""`spiceyield pdk`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(no_args_is_help=True, help="Install the open PDKs, and see which are used.")


@app.command()
def install(
    names: Annotated[
        list[str], typer.Argument(metavar="NAME...", help="sky130, gf180, ihp or iscas85.")
    ],
    into: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="By default your data folder, which needs no PDK_ROOT."),
    ] = None,
) -> None:
    """Fetch PDKs from your package index, and prepare them."""
    from orchestrator.cli.progress import warn
    from orchestrator.display.console import make_console, say
    from orchestrator.files.paths import pdk_roots
    from orchestrator.pdk.catalog import IHP, pdk_named
    from orchestrator.pdk.install import install_pdks
    from orchestrator.pdk.inventory import list_pdks
    from orchestrator.spice.osdi import NO_OSDI, lacks_osdi

    console, steps = make_console(), make_console(stderr=True)
    for pdk in dict.fromkeys(map(pdk_named, names)):
        with steps.status(f"Installing {pdk.name}"):
            [done] = install_pdks(pdk.name, into, progress=lambda step: say(steps, step, "dim"))
        state = "installed" if done.changed else "was there already,"
        say(console, f"{done.name} {state} in {done.folder}")
        say(console, f"  Licence: {done.licence}")
        used = next(status.folder for status in list_pdks() if status.name == done.name)
        if done.folder.parent in pdk_roots() and used != done.folder:
            say(console, f"  Studies get {used}, which comes first")
        if pdk is IHP and lacks_osdi():
            warn(f"IHP's transistors and resistors are Verilog-A models, and {NO_OSDI}")
    if done.folder.parent not in pdk_roots():
        say(console, f"To use this folder: export PDK_ROOT={shlex.quote(str(done.folder.parent))}")


@app.command("list")
def show() -> None:
    """Show which copy of each PDK, and which generation of its models, studies get."""
    from orchestrator.display.console import make_console, say
    from orchestrator.pdk.inventory import list_pdks

    console = make_console()
    for pdk in list_pdks():
        if pdk.folder is None:
            say(console, f"{pdk.name:9}not installed: spiceyield pdk install {pdk.name}", "dim")
            continue
        say(console, f"{pdk.name:9}{pdk.folder}")
        say(console, f"{'':9}{pdk.generation}" + (pdk.release and f" ({pdk.release})"))
        for folder in pdk.unused:
            say(console, f"{'':9}not used: {folder}", "dim")
