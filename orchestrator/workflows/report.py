"""Draw a run's report again."""

import os
from pathlib import Path

from orchestrator.report.html import write_report
from orchestrator.store import Run, open_run


def redraw_report(
    run: Run | str | os.PathLike[str], out: str | os.PathLike[str] | None = None
) -> Path:
    """Write the page to `out`, by default the run's `report.html`, and return where it is."""
    opened = run if isinstance(run, Run) else open_run(run)
    return write_report(opened, None if out is None else Path(out))
