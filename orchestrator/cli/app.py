"""The commands put together, and what becomes of errors and signals."""

import gc
import io
import os
import re
import signal
import sys
import time
import traceback
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from orchestrator.errors import InputError, SpiceYieldError

COMMANDS = (
    "run",
    "check",
    "init",
    "examples",
    "pdk",
    "report",
    "export",
    "replay",
    "worst-case",
    "size",
    "compare",
    "baseline",
    "what-if",
    "fit-process",
    "fuse",
    "joint",
    "submit",
    "status",
    "cancel",
    "job",
)
INTERRUPTED = 130
DEFECT = 70
"""Not Python's 1, which scripts would take for a missed target."""
GRACE_SECONDS = 5
YOUNG_OBJECTS = 50_000
"""Between collections. With Python's 700, a short run spends a tenth of its time on them."""


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except SpiceYieldError as error:
            _complain(str(error))
            raise typer.Exit(error.exit_status) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            cause = error.strerror or str(error)
            name = re.sub(r"\.\w+\.tmp$", "", str(error.filename))  # a draft stands for its folder
            _complain(f"{name or '.'}: {cause}" if error.filename else cause)
            raise typer.Exit(InputError.exit_status) from None
        except MemoryError:
            _complain("out of memory")
            raise typer.Exit(InputError.exit_status) from None
        except KeyboardInterrupt:
            keeps_its_work = ctx.invoked_subcommand in ("worst-case", "size")
            advice = "; the same command continues from here" * keeps_its_work
            print(f"interrupted{advice}", file=sys.stderr)
            raise typer.Exit(INTERRUPTED) from None


def _complain(message: str) -> None:
    from orchestrator.display.console import make_console, say

    console = make_console(stderr=True)
    first, *others = message.split("\n")
    say(console, f"error: {first}", "red")
    for line in others:
        say(console, f"       {line}")


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,  # rich would double the time that --help takes
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"spiceyield {version('spiceyield')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Yield estimation for ngspice decks.

    Exit status: 0 done; 1 target not shown to be met, or a regression found; 2 bad input;
    3 nothing could be simulated; 70 a defect of spiceyield; 130 interrupted.
    """


for _name in COMMANDS:
    _module = import_module(f"orchestrator.cli.{_name.replace('-', '_')}")
    if hasattr(_module, "app"):
        app.add_typer(_module.app, name=_name)
    else:
        app.command(_name, hidden=_name == "job")(_module.command)


def _interrupt_on_signals() -> None:
    """Signals that come in a burst count once, so that the second does not cut the saving short."""
    last = -float("inf")

    def interrupt(*_: object) -> None:
        nonlocal last
        if time.monotonic() - last > GRACE_SECONDS:
            last = time.monotonic()
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    signal.signal(signal.SIGTERM, interrupt)
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, interrupt)


def main() -> None:
    _interrupt_on_signals()
    gc.set_threshold(YOUNG_OBJECTS)
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # Arrow's own keeps 60 MB more
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # µ and σ on an ASCII terminal
    try:
        app(prog_name="spiceyield")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except Exception:
        traceback.print_exc()
        print("This is a defect of spiceyield, not of your input.", file=sys.stderr)
        sys.exit(DEFECT)
    finally:
        gc.freeze()  # or Python searches every module for garbage as it ends
