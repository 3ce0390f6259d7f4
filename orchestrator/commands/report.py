"""Draw a run's report again."""

import os
from pathlib import Path

from orchestrator.report.html import write_report
from orchestrator.store import RunLike, open_run


def redraw_report(run: RunLike, out: str | os.PathLike[str] | None = None) -> Path:
    """Write the page to `out`, by default the run's `report.html`, and return where it is."""
    return write_report(open_run(run), None if out is None else Path(out))
