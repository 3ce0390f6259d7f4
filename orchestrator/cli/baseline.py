"""`spiceyield baseline`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import JobsOption


def command(
    source: Annotated[Path, typer.Argument(metavar="RUN", help="A run, or a study to run first.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Such as amp.baseline.json.")],
    jobs: JobsOption = None,
) -> None:
    """Save a run as one small file, for compare."""
    from orchestrator.cli.progress import terminal_progress, warn
    from orchestrator.comparison.baseline import read_baseline
    from orchestrator.comparison.compare import save_baseline
    from orchestrator.display.console import make_console, say

    with terminal_progress() as progress:
        path = save_baseline(source, file, jobs=jobs, progress=progress)
    if not (saved := read_baseline(path)).columns:
        warn(
            f"a {saved.header.method} run has no plain samples, so `compare` cannot test margins "
            "against it; a baseline of a monte-carlo run catches smaller changes"
        )
    say(make_console(), f"Wrote {path} ({path.stat().st_size / 1000:,.0f} kB)")
